"""Run a Gauss–Seidel sweep on several ranks and threads, with the result of a sequential sweep.

A sweep takes *items* in turn: rows, or blocks of rows. Each item belongs to a *worker*, a thread of
some rank. The items are sorted into phases, such that the items of different workers in one phase
are not coupled. The halo is updated after each phase. An item that is coupled to items of
higher-numbered workers comes in a later phase than those. The interior items, which are coupled to
no other worker's, fill the time in which a worker would be idle. This follows Adams (2001).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cutdg._runtime.arrays import Floats, Ints, Mask
from cutdg._runtime.halo import Halo
from cutdg._runtime.threads import slabs, thread_map
from cutdg.linalg.multigrid.rows import Matrix, row_maxima

# ``step(b, x, forwards)`` improves x in place for the load b.
Step = Callable[[Floats, Floats, bool], None]


@dataclass(frozen=True)
class Items:
    """Item ``of_member[i]`` solves for row ``members[i]``. ``work`` is each item's cost."""

    of_member: Ints
    members: Ints
    work: Ints


def in_phases(matrix: Matrix, items: Items, halo: Halo, step_on: Callable[[Ints], Step]) -> Step:
    """Return the sweep over all items. ``step_on(items)`` returns one worker's step on some."""
    threads, count = _threads(items)
    phases, total = _phases(matrix, items, threads, count, halo)
    steps = [
        [step_on(np.flatnonzero((phases == phase) & (threads == t))) for t in range(count)]
        for phase in range(total)
    ]

    def sweep(b: Floats, x: Floats, forwards: bool) -> None:
        for together in steps if forwards else reversed(steps):
            with halo.merging(x):
                thread_map(lambda step: step(b, x, forwards), together)

    return sweep


def _threads(items: Items) -> tuple[Ints, int]:
    """Return each item's thread, and the number of threads. Each gets a range of equal work."""
    count = len(slabs(len(items.work), 4 * items.work.sum()))
    threads = np.zeros(len(items.work), dtype=np.int64)
    if count > 1:
        middles = np.bincount(items.of_member, items.members) / np.bincount(items.of_member)
        order = np.argsort(middles, kind="stable")
        threads[order] = count * (items.work[order].cumsum() - 1) // items.work.sum()
    return threads, count


def _phases(
    matrix: Matrix, items: Items, threads: Ints, count: int, halo: Halo
) -> tuple[Ints, int]:
    """Return each item's phase, and the number of phases on all ranks."""
    ranks, phases = halo.ranks, np.zeros(len(threads), dtype=np.int64)
    if ranks.sum(count) == 1:
        return phases, 1
    workers, everything = threads + ranks.offset(count), np.ones(len(threads), dtype=bool)

    def is_outranked(chosen: Mask, labels: Ints) -> Mask:
        """Return which ``chosen`` items are coupled to a chosen item with a higher label."""
        own, rows = (a[chosen[items.of_member]] for a in (items.of_member, items.members))
        marks, is_row = np.full(halo.size, -np.inf), np.zeros(halo.size, dtype=bool)
        np.maximum.at(marks, rows, labels[own].astype(float))
        is_row[rows] = True
        highest = row_maxima(matrix, halo.joined(marks, "MAX"), is_row)
        return np.bincount(own[highest[rows] > labels[own]], minlength=len(labels)) > 0

    waiting = is_outranked(everything, workers)
    is_inside = ~(waiting | is_outranked(everything, -workers))
    total = 1
    while ranks.sum(bool(waiting.any())):
        phases += waiting
        waiting, total = is_outranked(waiting, workers), total + 1

    loads = np.zeros((count, total))
    np.add.at(loads, (threads[~is_inside], phases[~is_inside]), items.work[~is_inside])
    idle = np.max(ranks.gather(loads.max(axis=0)), axis=0) - loads
    for thread in range(count):
        last_first = np.flatnonzero(is_inside & (threads == thread))[::-1]
        filled = np.searchsorted(idle[thread, :0:-1].cumsum(), items.work[last_first].cumsum())
        phases[last_first] = total - 1 - filled
    return phases, total
