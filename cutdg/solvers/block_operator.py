"""Products with a block matrix, and block Gauss–Seidel sweeps, on all of a job's threads."""

from collections.abc import Callable
from functools import cached_property, reduce
from operator import iadd
from typing import Any

import numpy as np

from cutdg.arrays import Floats, Ints
from cutdg.assembly.blocks import BlockMatrix
from cutdg.kernels import kernel
from cutdg.lanes import Width, load, product, store, zeros
from cutdg.ranks import SERIAL, Ranks
from cutdg.routines import routine
from cutdg.solvers.halo import Halo
from cutdg.solvers.interface import IndefiniteError, Operator
from cutdg.threads import slabs, thread_map

# The blocks, each slot's block and column, the rows' slots, a block's side, and the first row's
# own column.
_Matrix = tuple[Floats, Ints, Ints, Ints, Width, int]
# Two slabs that both correct the jump between them would swap it, and not damp it.
_AT_BORDER = 0.7


class BlockOperator:
    """A = L + D + U, with one block of D for each element.

    Each rank and each thread sweeps its own slab of elements, so L and U end at the slab's borders.
    A *held* vector has room for the halo's entries.
    """

    def __init__(self, blocks: BlockMatrix, ranks: Ranks = SERIAL) -> None:
        self.blocks, self.ranks = blocks, ranks
        count = len(blocks.indptr) - 1
        first = ranks.offset(count)
        numbers, columns = np.arange(first, first + count), blocks.indices
        if ranks.size > 1:
            numbers = np.union1d(numbers, columns[(columns < first) | (columns >= first + count)])
            columns = np.searchsorted(numbers, columns).astype(columns.dtype)
        self.halo = Halo(numbers, (first, first + count), ranks, blocks.size)
        self._first_number, self._slabs = first, slabs(count, blocks.entries)
        self._matrix: _Matrix = (
            blocks.distinct,
            blocks.which,
            columns,
            blocks.indptr,
            (0,) * blocks.size,
            self.halo.own.start // blocks.size,
        )

    def times(self, vector: Floats, out: Floats | None = None) -> Floats:
        out = np.empty(len(vector)) if out is None else out
        if self.ranks.size > 1:
            self._held[self.halo.own] = vector
            self.halo.fill(vector := self._held)
        self._each_slab(_multiply, _read_only(vector), out)
        return out

    def smoothed(self, b: Floats, out: Floats, nodes: Ints, count: int, correct: Operator) -> None:
        """Sweep forwards from zero, add a correction, and sweep backwards.

        Each unknown lies at one of ``count`` ``nodes``. ``correct`` takes the residual's sum at
        each, and returns the value to add there.
        """
        b, x = _read_only(b), self._held
        self._each_slab(_forward, *self._inverses, b, x)
        self.halo.fill(x)
        correction = correct(reduce(iadd, self._each_slab(_summed_residual, x, nodes, count)))
        self._each_slab(_spread, correction, nodes, x)
        self.halo.fill(x)
        self._each_slab(_backward, *self._inverses, b, x, out)

    def require_definite_diagonal(self) -> None:
        if self.ranks.sum(not np.isfinite(self._inverses[0]).all()):
            raise IndefiniteError("CG did not converge: a diagonal block is not positive definite")

    def _each_slab(self, work: Callable[..., Any], *arguments: Any) -> list[Any]:
        return thread_map(lambda slab: work(self._matrix, *arguments, *slab), self._slabs)

    @cached_property
    def _held(self) -> Floats:
        return np.zeros(self.halo.size)

    @cached_property
    def _inverses(self) -> tuple[Floats, Ints]:
        """The distinct blocks of D⁻¹, and each row's."""
        blocks = self.blocks
        diagonal = blocks.which[blocks.diagonal(self._first_number)]
        is_used = np.zeros(len(blocks.distinct), dtype=bool)
        is_used[diagonal] = True
        inverses = blocks.distinct[is_used]
        parts = slabs(len(inverses), inverses.size * blocks.size)
        thread_map(lambda part: _invert(inverses, *part), parts)
        return inverses, (is_used.cumsum(dtype=diagonal.dtype) - 1)[diagonal]


def _read_only(vector: Floats) -> Floats:
    """PETSc's input is; with ours alike, each kernel is compiled once."""
    view = np.ascontiguousarray(vector).view()
    view.flags.writeable = False
    return view


@kernel
def _invert(blocks: Floats, start: int, stop: int) -> None:
    """Gauss–Jordan without pivoting, whose pivots are positive exactly for definite blocks."""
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


@kernel
def _multiply(matrix: _Matrix, x: Floats, out: Floats, start: int, stop: int) -> None:
    blocks, which, columns, indptr, width, _ = matrix
    size = len(width)
    for row in range(start, stop):
        total = zeros(width)
        for slot in range(np.uint64(indptr[row]), np.uint64(indptr[row + 1])):
            total += product(blocks, which[slot], load(x, columns[slot] * size, width))
        store(out, row * size, total)


@routine
def _share(matrix: _Matrix, row: int, start: int, stop: int) -> float:
    """Return how much of its correction a row takes. D is in effect divided by this."""
    _, _, columns, indptr, _, first = matrix
    lowest, highest = columns[indptr[row]] - first, columns[indptr[row + 1] - 1] - first
    return 1.0 if start <= lowest and highest < stop else _AT_BORDER


@kernel
def _forward(
    matrix: _Matrix, inverses: Floats, own: Ints, b: Floats, x: Floats, start: int, stop: int
) -> None:
    """Solve (D + L) x = b."""
    blocks, which, columns, indptr, width, first = matrix
    size = len(width)
    for row in range(start, stop):
        rest, slot = load(b, row * size, width), np.uint64(indptr[row])
        while columns[slot] < first + row:
            if columns[slot] >= first + start:
                rest -= product(blocks, which[slot], load(x, columns[slot] * size, width))
            slot += np.uint64(1)
        rest *= _share(matrix, row, start, stop)
        store(x, (first + row) * size, product(inverses, own[row], rest))


@kernel
def _summed_residual(
    matrix: _Matrix, x: Floats, nodes: Ints, count: int, start: int, stop: int
) -> Floats:
    """After `_forward`, b − A x is what that left out of A, times −x."""
    blocks, which, columns, indptr, width, first = matrix
    size = len(width)
    sums, residual = np.zeros(count), np.empty(size)
    for row in range(start, stop):
        total, share = zeros(width), _share(matrix, row, start, stop)
        for slot in range(np.uint64(indptr[row]), np.uint64(indptr[row + 1])):
            column = columns[slot] - first
            if not start <= column <= row or (column == row and share < 1):
                part = product(blocks, which[slot], load(x, columns[slot] * size, width))
                total -= part * (1 - 1 / share if column == row else 1.0)
        store(residual, 0, total)
        for i in range(size):
            sums[np.uint64(nodes[np.uint64(row * size + i)])] += residual[i]
    return sums


@kernel
def _spread(matrix: _Matrix, values: Floats, nodes: Ints, x: Floats, start: int, stop: int) -> None:
    size = len(matrix[4])
    offset = np.uint64(matrix[5] * size)
    for unknown in range(np.uint64(start * size), np.uint64(stop * size)):
        x[offset + unknown] += values[np.uint64(nodes[unknown])]


@kernel
def _backward(
    matrix: _Matrix,
    inverses: Floats,
    own: Ints,
    b: Floats,
    x: Floats,
    out: Floats,
    start: int,
    stop: int,
) -> None:
    """Set out = x + (D + U)⁻¹ (b − A x)."""
    blocks, which, columns, indptr, width, first = matrix
    size = len(width)
    for row in range(stop - 1, start - 1, -1):
        rest, later = load(b, row * size, width), zeros(width)
        for slot in range(np.uint64(indptr[row]), np.uint64(indptr[row + 1])):
            column = columns[slot] - first
            if row < column < stop:
                later += product(blocks, which[slot], load(out, column * size, width))
            elif column != row:
                rest -= product(blocks, which[slot], load(x, columns[slot] * size, width))
        new, share = product(inverses, own[row], rest - later), _share(matrix, row, start, stop)
        if share < 1:
            new = new * share + load(x, (first + row) * size, width) * (1 - share)
        store(out, row * size, new)
