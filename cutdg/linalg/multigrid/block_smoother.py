"""Block Gauss–Seidel sweeps over V_h, on all of a job's threads."""

from functools import reduce
from operator import iadd
from typing import Any

import numpy as np

from cutdg._runtime.arrays import Floats, Ints
from cutdg._runtime.halo import Halo
from cutdg._runtime.kernels import kernel
from cutdg._runtime.lanes import load, product, store, zeros
from cutdg._runtime.routines import inlined
from cutdg._runtime.threads import slabs, thread_map
from cutdg.linalg.block_operator import BlockOperator, BlockRows, read_only
from cutdg.linalg.blocks import BlockMatrix
from cutdg.linalg.interface import IndefiniteError

# The distinct blocks of D⁻¹, each row's index into them, and each row's diagonal slot.
_Diagonal = tuple[Floats, Ints, Ints]
# The damping of rows at a slab's border. Without it, two slabs would each correct the whole jump
# between them, which would change the jump's sign but not its size.
_AT_BORDER = 0.7


class DiscontinuousLevel(BlockOperator):
    """The level V_h of the multigrid cycle. ``nodes`` has each unknown's continuous node.

    A = L + D + U, with one block of D for each element. Each thread of each rank sweeps its own
    slab of rows, so the sweeps use only the parts of L and U within a slab. Values at the slabs'
    borders pass between slabs through the held vector.
    """

    def __init__(self, blocks: BlockMatrix, nodes: Ints, coarser: Halo) -> None:
        super().__init__(blocks, coarser.ranks)
        self.nodes, self.coarser, self._diagonal = nodes, coarser, self._inverse_diagonal()
        if self.ranks.sum(not np.isfinite(self._diagonal[0]).all()):
            raise IndefiniteError("CG did not converge: a diagonal block is not positive definite")

    def presmooth(self, b: Floats, x: Floats) -> None:
        self._each_slab(_forward, self._diagonal, read_only(b), x, self._held)
        self.halo.fill(self._held)

    def restricted_residual(self, b: Floats, x: Floats) -> Floats:
        arguments = self._diagonal[2], x, self._held, self.nodes, self.coarser.size
        return reduce(iadd, self._each_slab(_summed_residual, *arguments))

    def prolongate(self, coarse: Floats, x: Floats) -> None:
        self._each_slab(_spread, coarse, self.nodes, x, self._held)
        self.halo.fill(self._held)

    def postsmooth(self, b: Floats, x: Floats) -> None:
        self._each_slab(_backward, self._diagonal, read_only(b), x, self._held)

    def _inverse_diagonal(self) -> _Diagonal:
        blocks = self.blocks
        middles = blocks.diagonal(self._first_number).astype(blocks.indptr.dtype)
        diagonal = blocks.which[middles]
        is_used = np.zeros(len(blocks.distinct), dtype=bool)
        is_used[diagonal] = True
        inverses = blocks.distinct.compress(is_used, axis=0)
        parts = slabs(len(inverses), inverses.size * blocks.size)
        thread_map(lambda part: _invert(inverses, *part), parts)
        return inverses, (is_used.cumsum(dtype=diagonal.dtype) - 1)[diagonal], middles


@kernel
def _invert(blocks: Floats, start: int, stop: int) -> None:
    """Invert blocks in place, by Gauss–Jordan elimination without pivoting.

    All pivots are positive exactly if a block is positive definite. Any other block gets NaN.
    """
    size = blocks.shape[1]
    row = np.empty(size)
    for n in range(start, stop):
        for k in range(size):
            scale = 1 / blocks[n, k, k] if blocks[n, k, k] > 0 else np.nan
            blocks[n, k, k] = 1.0
            for j in range(size):
                row[j] = blocks[n, k, j] = blocks[n, k, j] * scale
            for i in range(size):
                if i != k:
                    factor, blocks[n, i, k] = blocks[n, i, k], 0.0
                    for j in range(size):
                        blocks[n, i, j] -= factor * row[j]


@inlined
def _is_inside(matrix: BlockRows, row: int, start: int, stop: int) -> bool:
    """Return whether a row's columns all lie in its slab."""
    _, _, columns, indptr, _, first = matrix
    lowest, end = np.uint64(indptr[np.uint64(row)]), np.uint64(indptr[np.uint64(row + 1)] - 1)
    return bool(first + start <= columns[lowest] and columns[end] < first + stop)


@inlined
def _less(rest: Floats, matrix: BlockRows, x: Floats, slot: Any, offset: int) -> Floats:
    """Return ``rest`` minus one slot's block times x, where x starts at block column ``offset``."""
    blocks, which, columns, _, width, _ = matrix
    at = np.uint64(slot)
    return rest - product(blocks, which[at], load(x, (columns[at] - offset) * len(width), width))


@kernel
def _forward(
    matrix: BlockRows,
    diagonal: _Diagonal,
    b: Floats,
    x: Floats,
    held: Floats,
    start: int,
    stop: int,
) -> None:
    """Solve (D + L) x = b. At a border, D is in effect divided by `_AT_BORDER`."""
    _, _, columns, indptr, width, first = matrix
    inverses, own, middles = diagonal
    size = len(width)
    for row in range(start, stop):
        rest, at = load(b, row * size, width), np.uint64(row)
        if _is_inside(matrix, row, start, stop):
            for slot in range(indptr[at], middles[at]):
                rest = _less(rest, matrix, x, slot, first)
            store(x, row * size, product(inverses, own[at], rest))
            continue
        for slot in range(indptr[at], middles[at]):
            if columns[slot] >= first + start:
                rest = _less(rest, matrix, x, slot, first)
        new = product(inverses, own[at], rest * _AT_BORDER)
        store(x, row * size, new)
        store(held, (first + row) * size, new)


@kernel
def _summed_residual(
    matrix: BlockRows,
    middles: Ints,
    x: Floats,
    held: Floats,
    nodes: Ints,
    count: int,
    start: int,
    stop: int,
) -> Floats:
    """Return a slab's part of Pᵀ (b − A x) after `_forward`.

    `_forward` has solved M x = b for a part M of A. So b − A x = (M − A) x, which needs no b.
    """
    _, _, columns, indptr, width, first = matrix
    size = len(width)
    sums, residual = np.zeros(count), np.empty(size)
    for row in range(start, stop):
        rest, at = zeros(width), np.uint64(row)
        if _is_inside(matrix, row, start, stop):
            for slot in range(middles[at] + 1, indptr[at + np.uint64(1)]):
                rest = _less(rest, matrix, x, slot, first)
        else:
            rest = _less(rest, matrix, x, middles[at], first) * (1 - 1 / _AT_BORDER)
            for slot in range(indptr[row], indptr[row + 1]):
                if not start <= columns[slot] - first < stop:
                    rest = _less(rest, matrix, held, slot, 0)
                elif slot > middles[at]:
                    rest = _less(rest, matrix, x, slot, first)
        store(residual, 0, rest)
        for i in range(size):
            sums[np.uint64(nodes[np.uint64(row * size + i)])] += residual[i]
    return sums


@kernel
def _spread(
    matrix: BlockRows, values: Floats, nodes: Ints, x: Floats, held: Floats, start: int, stop: int
) -> None:
    width, first = matrix[4], matrix[5]
    size = len(width)
    for row in range(start, stop):
        for i in range(size):
            unknown = np.uint64(row * size + i)
            x[unknown] += values[np.uint64(nodes[unknown])]
        if not _is_inside(matrix, row, start, stop):
            store(held, (first + row) * size, load(x, row * size, width))


@kernel
def _backward(
    matrix: BlockRows,
    diagonal: _Diagonal,
    b: Floats,
    x: Floats,
    held: Floats,
    start: int,
    stop: int,
) -> None:
    """Add (D + U)⁻¹ (b − A x) to x."""
    _, _, columns, indptr, width, first = matrix
    inverses, own, middles = diagonal
    size = len(width)
    for row in range(stop - 1, start - 1, -1):
        rest, at = load(b, row * size, width), np.uint64(row)
        if _is_inside(matrix, row, start, stop):
            later = zeros(width)  # descending throughout, which the prefetcher can follow
            for slot in range(indptr[at + np.uint64(1)] - 1, middles[at], -1):
                later = _less(later, matrix, x, slot, first)
            for slot in range(middles[at] - 1, indptr[at] - 1, -1):
                rest = _less(rest, matrix, x, slot, first)
            store(x, row * size, product(inverses, own[at], rest + later))
            continue
        for slot in range(indptr[row], indptr[row + 1]):
            if not start <= columns[slot] - first < stop:
                rest = _less(rest, matrix, held, slot, 0)
            elif slot != middles[at]:
                rest = _less(rest, matrix, x, slot, first)
        new = product(inverses, own[at], rest) * _AT_BORDER
        store(x, row * size, new + load(x, row * size, width) * (1 - _AT_BORDER))
