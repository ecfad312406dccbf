"""Run a Gauss–Seidel sweep on several threads, in colours of lists that do not meet."""

from collections.abc import Callable
from functools import partial

import numpy as np

from cutdg._runtime.arrays import Floats, Ints
from cutdg._runtime.threads import slabs, thread_map

# Improves x for the load b, in one direction or the other.
Step = Callable[[Floats, Floats, bool], None]


def by_colours(work: Callable[..., None], colours: list[list[Ints]], items: Ints) -> Step:
    """The lists in a colour do not meet, and so get a thread each."""
    colours = [[items[own] for own in lists if len(own)] for lists in colours]

    def step(b: Floats, x: Floats, forwards: bool) -> None:
        for lists in colours if forwards else reversed(colours):
            thread_map(partial(work, b, x, forwards), lists)

    return step


def coloured(lowest: Ints, highest: Ints, work: Ints) -> list[list[Ints]]:
    """Share out items that touch the columns in some ranges.

    Of twice as many slabs as threads, one colour has the even ones and the next the odd ones. A
    last colour has the items that reach beyond the middle of a neighbouring slab.
    """
    parts = len(slabs(len(work), 4 * work.sum()))
    if parts == 1:
        return [[np.arange(len(work))]]
    middles = (lowest + highest) / 2
    order = np.argsort(middles)
    halves = np.empty(len(work), dtype=np.int64)
    halves[order] = 4 * parts * (work[order].cumsum() - 1) // work.sum()
    centres = middles[
        order[np.searchsorted(halves[order], np.arange(1, 4 * parts, 2)).clip(max=len(work) - 1)]
    ]
    colours, is_left = [], np.ones(len(work), dtype=bool)
    for parity in (0, 1):
        borders = centres[1 - parity :: 2][parity : parts - 1 + parity]
        low, high = np.searchsorted(borders, lowest), np.searchsorted(borders, highest)
        fits = (halves // 2 % 2 == parity) & (low == high)
        colours.append([np.flatnonzero(fits & (low == part)) for part in range(parts)])
        is_left &= ~fits
    return [*colours, [np.flatnonzero(is_left)]]
