"""An order of elimination that keeps a sparse factor small, and the pattern that it leaves."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from cutdg.arrays import Ints
from cutdg.kernels import kernel
from cutdg.routines import accumulate, routine

_NONE = -1


@dataclass(frozen=True)
class Elimination:
    """The pattern of a lower triangular factor, by columns.

    Attributes
    ----------
    order
        The node that each step eliminates.
    starts, rows
        Each step's column: the step itself, and then the later ones that it reaches, ascending.
    """

    order: Ints
    starts: Ints
    rows: Ints


def minimum_degree(indptr: Ints, indices: Ints, most_work: float) -> Elimination | None:
    """Order a symmetric pattern, unless the squared lengths of the columns exceed ``most_work``."""
    return _kept(indptr.astype(np.int32).tobytes(), indices.astype(np.int32).tobytes(), most_work)


@lru_cache(maxsize=4)  # a study's penalties and small shifts leave the pattern as it is
def _kept(indptr: bytes, indices: bytes, most_work: float) -> Elimination | None:
    pattern = np.frombuffer(indptr, np.int32), np.frombuffer(indices, np.int32)
    order, starts, rows = _eliminate(*pattern, most_work)
    return Elimination(order, starts, rows) if len(order) else None


@kernel
def _eliminate(indptr: Ints, indices: Ints, most_work: float) -> tuple[Ints, Ints, Ints]:
    """Take a node with the fewest neighbours, make those neighbours of each other, and repeat.

    Each node's neighbours lie in ``pool``, and move to its end when they outgrow their room. A
    node keeps those that it had when it was taken: they are its column.
    """
    count = len(indptr) - 1
    pool, used = np.empty(4 * len(indices) + count, dtype=np.int32), len(indices)
    first, degree, room = np.zeros((3, count), dtype=np.int64)
    queues = np.full((3, count + 1), _NONE)
    for node in range(count - 1, -1, -1):
        first[node], room[node] = indptr[node], indptr[node + 1] - indptr[node]
        for slot in range(indptr[node], indptr[node + 1]):
            pool[first[node] + degree[node]] = indices[slot]
            degree[node] += indices[slot] != node
        _enqueue(queues, node, degree[node])

    order, seen = np.empty(count, dtype=np.int64), np.zeros(count, dtype=np.int64)
    least, visit, work = 0, 0, 0.0
    for step in range(count):
        while queues[0, least] == _NONE:
            least += 1
        order[step] = taken = queues[0, least]
        _dequeue(queues, taken, least)
        work += least**2
        if work > most_work:
            return order[:0], order[:0], pool[:0]
        for slot in range(first[taken], first[taken] + degree[taken]):
            node, visit = pool[slot], visit + 1
            _dequeue(queues, node, degree[node])
            start = first[node]
            if degree[node] + degree[taken] > room[node]:
                first[node], room[node] = used, 2 * (degree[node] + degree[taken])
                used += room[node]
                if used > len(pool):
                    pool = np.concatenate((pool, np.empty(used, dtype=np.int32)))
            seen[node] = seen[taken] = visit
            stop = _append_unseen(pool, start, degree[node], first[node], seen, visit)
            stop = _append_unseen(pool, first[taken], degree[taken], stop, seen, visit)
            degree[node] = stop - first[node]
            _enqueue(queues, node, degree[node])
        least = max(least - 1, 0)

    starts = np.zeros(count + 1, dtype=np.int64)
    for step in range(count):
        starts[step + 1], seen[order[step]] = degree[order[step]] + 1, step
    accumulate(starts)
    rows = np.empty(starts[count], dtype=np.int32)
    for step in range(count):
        rows[starts[step]] = step
        for index in range(degree[order[step]]):
            row, slot = seen[pool[first[order[step]] + index]], starts[step] + index + 1
            while rows[slot - 1] > row:
                rows[slot] = rows[slot - 1]
                slot -= 1
            rows[slot] = row
    return order, starts, rows


@routine
def _append_unseen(pool: Ints, start: int, length: int, stop: int, seen: Ints, visit: int) -> int:
    end = np.uint64(stop)
    for slot in range(np.uint64(start), np.uint64(start + length)):
        node = np.uint32(pool[slot])
        pool[end] = node
        end += np.uint64(seen[node] != visit)
        seen[node] = visit
    return int(np.int64(end))


@routine
def _enqueue(queues: Ints, node: int, degree: int) -> None:
    """The rows of ``queues`` are each degree's first node, and each node's next and previous."""
    following = queues[0, degree]
    queues[0, degree], queues[1, node], queues[2, node] = node, following, _NONE
    queues[2, following] = node  # the last column stands for no node


@routine
def _dequeue(queues: Ints, node: int, degree: int) -> None:
    following, previous = queues[1, node], queues[2, node]
    queues[2, following] = previous
    if previous == _NONE:
        queues[0, degree] = following
    else:
        queues[1, previous] = following
