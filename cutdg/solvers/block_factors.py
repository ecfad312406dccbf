"""A = L D Lᵀ, element by element, for the systems on which a general solver is mostly overhead.

It does not pivot. That is stable for a definite matrix, and for another it is checked.
"""

from dataclasses import dataclass

import numpy as np

from cutdg.arrays import Floats, Ints, aligned_zeros
from cutdg.assembly.blocks import BlockMatrix
from cutdg.kernels import kernel
from cutdg.lanes import Width, load, product, store, total, zeros
from cutdg.routines import inlined, routine
from cutdg.solvers.ordering import Elimination, minimum_degree

# Beyond these the dense fronts of MUMPS are as quick.
_MOST_UNKNOWNS, _MOST_COLUMN_UPDATES, _LARGEST_BLOCK = 100_000, 1e8, 10
# The diagonal of |L| |D| |Lᵀ| over A's bounds the rounding, and over D it shows a singular matrix.
_MOST_GROWTH, _MOST_CANCELLED = 1e4, 1e15


@dataclass(frozen=True)
class BlockFactors:
    """L is ``lower``, with a unit diagonal, and D is ``pivots``."""

    elimination: Elimination
    lower: Floats
    pivots: Floats

    @classmethod
    def of(cls, blocks: BlockMatrix) -> "BlockFactors | None":
        """Factorise a whole symmetric matrix, unless it is too large or needs pivoting."""
        if blocks.block_columns * blocks.size > _MOST_UNKNOWNS or blocks.size > _LARGEST_BLOCK:
            return None
        most = _MOST_COLUMN_UPDATES / blocks.size
        if not (found := minimum_degree(blocks.indptr, blocks.indices, most)):
            return None
        lower = aligned_zeros(len(found.rows), blocks.size, blocks.size)
        pivots = np.empty((len(found.order), blocks.size))
        which, indices, indptr = (
            array.astype(np.int32, copy=False)
            for array in (blocks.which, blocks.indices, blocks.indptr)
        )
        matrix = blocks.distinct, which, indices, indptr
        columns = found.order, found.starts, found.rows
        is_stable = _factorise(matrix, columns, lower, pivots, (0,) * blocks.size)
        return cls(found, lower, pivots) if is_stable else None

    @property
    def negative_pivots(self) -> int:
        return int(np.count_nonzero(self.pivots < 0))

    def solve(self, vector: Floats) -> Floats:
        found, size = self.elimination, self.pivots.shape[1]
        x = vector.reshape(-1, size).take(found.order, axis=0)
        _substitute(found.starts, found.rows, self.lower, self.pivots, x, (0,) * size)
        solution = np.empty_like(x)
        solution[found.order] = x
        return solution.ravel()


@kernel
def _factorise(
    matrix: tuple[Floats, Ints, Ints, Ints],
    columns: tuple[Ints, Ints, Ints],
    lower: Floats,
    pivots: Floats,
    width: Width,
) -> bool:
    """Each column takes what it needs from earlier ones, which wait in a list at their next row."""
    blocks, which, indices, indptr = matrix
    order, starts, rows = columns
    size, count = len(width), len(order)
    step_of, slot_of, reached = np.empty((3, count), dtype=np.int64)
    waiting, following = np.full((2, count), -1)
    given, scaled = np.empty((2, size))
    gross, weighted = np.empty(size), np.empty((size, size))
    for step in range(count):
        step_of[order[step]] = step
    for step in range(count):
        own = starts[step]
        for slot in range(own, starts[step + 1]):
            slot_of[rows[slot]] = slot
        for slot in range(indptr[order[step]], indptr[order[step] + 1]):
            if step_of[indices[slot]] >= step:
                for i in range(size):
                    for j in range(size):
                        lower[slot_of[step_of[indices[slot]]], i, j] += blocks[which[slot], j, i]
        for i in range(size):
            given[i], gross[i] = abs(lower[own, i, i]), 0.0

        while waiting[step] >= 0:
            earlier = waiting[step]
            waiting[step], first = following[earlier], reached[earlier]
            for j in range(size):
                column = load(lower, (first * size + j) * size, width)
                store(weighted, j * size, column * pivots[earlier, j])
                store(gross, 0, load(gross, 0, width) + column * column * abs(pivots[earlier, j]))
            for slot in range(first, starts[earlier + 1]):
                _subtract(lower, slot_of[np.uint32(rows[np.uint64(slot)])], slot, weighted, width)
            _wait(earlier, first + 1, starts, rows, waiting, following, reached)

        for i in range(size):
            for j in range(i):
                scaled[j] = lower[own, j, i] * pivots[step, j]
                lower[own, i, i] -= scaled[j] * lower[own, j, i]
                gross[i] += abs(scaled[j] * lower[own, j, i])
            pivots[step, i] = pivot = lower[own, i, i]
            if not gross[i] < min(_MOST_GROWTH * given[i], _MOST_CANCELLED * abs(pivot)):
                return False
            for slot in range(own, starts[step + 1]):
                column = load(lower, (slot * size + i) * size, width)
                for j in range(i):
                    column -= load(lower, (slot * size + j) * size, width) * scaled[j]
                store(lower, (slot * size + i) * size, column * (1 / pivot))
        _wait(step, own + 1, starts, rows, waiting, following, reached)
    return True


@inlined
def _subtract(lower: Floats, target: int, source: int, weighted: Floats, width: Width) -> None:
    """Subtract a block times ``weighted`` from another. Two columns share each load."""
    size = len(width)
    for i in range(0, size, 2):
        at, other = (target * size + i) * size, min(i + 1, size - 1)
        first = second = zeros(width)
        for j in range(size):
            column = load(lower, (source * size + j) * size, width)
            first, second = first + column * weighted[j, i], second + column * weighted[j, other]
        store(lower, at, load(lower, at, width) - first)
        if other > i:
            store(lower, at + size, load(lower, at + size, width) - second)


@routine
def _wait(
    column: int, slot: int, starts: Ints, rows: Ints, waiting: Ints, following: Ints, reached: Ints
) -> None:
    if slot < starts[column + 1]:
        reached[column], following[column] = slot, waiting[rows[slot]]
        waiting[rows[slot]] = column


@kernel
def _substitute(
    starts: Ints, rows: Ints, lower: Floats, pivots: Floats, x: Floats, width: Width
) -> None:
    size = len(width)
    for step in range(len(pivots)):
        own = starts[step]
        for i in range(size):
            for j in range(i + 1, size):
                x[step, j] -= lower[own, i, j] * x[step, i]
        known = load(x, step * size, width)
        for slot in range(np.uint64(own + 1), np.uint64(starts[step + 1])):
            at = rows[slot] * size
            store(x, at, load(x, at, width) - product(lower, slot, known))
    for step in range(len(pivots) - 1, -1, -1):
        own = starts[step]
        for i in range(size - 1, -1, -1):
            beyond = zeros(width)
            for slot in range(own + 1, starts[step + 1]):
                known = load(x, rows[np.uint64(slot)] * size, width)
                beyond += load(lower, (slot * size + i) * size, width) * known
            value = x[step, i] / pivots[step, i] - total(beyond)
            for j in range(i + 1, size):
                value -= lower[own, i, j] * x[step, j]
            x[step, i] = value
