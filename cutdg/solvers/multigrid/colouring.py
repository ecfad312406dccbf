"""Run a Gauss–Seidel sweep on several threads, by multicolour ordering.

The rows, or blocks of rows, are sorted into lists, and the lists into three colours. Lists of one
colour touch different unknowns, so threads can sweep them at once. The colours follow one another.
The result is that of a serial sweep in this order, whichever thread is the faster.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from cutdg._runtime.arrays import Floats, Ints
from cutdg._runtime.threads import slabs, thread_map

# Improves x for the load b, in one direction or the other.
Step = Callable[[Floats, Floats, bool], None]


def by_colours(work: Callable[..., None], colours: list[list[Ints]], items: Ints) -> Step:
    """Return the sweep that does ``work`` on each list of ``items``, one colour after another."""
    colours = [[items[own] for own in lists if len(own)] for lists in colours]

    def step(b: Floats, x: Floats, forwards: bool) -> None:
        for lists in colours if forwards else reversed(colours):
            thread_map(partial(work, b, x, forwards), lists)

    return step


def coloured(lowest: Ints, highest: Ints, work: Ints) -> list[list[Ints]]:
    """Return each colour's lists of items. Item i touches columns ``lowest[i]`` to ``highest[i]``.

    The columns are cut into twice as many slabs as there are threads, with equal ``work`` in each.
    The even slabs have one colour and the odd ones the next. The last colour is a single list, of
    the items that reach beyond the middle of a neighbouring slab.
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
