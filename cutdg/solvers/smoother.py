"""Symmetric block Gauss–Seidel, the smoother on V_h.

It is most of a solve, and PETSc's own would use only one of the job's threads.
"""

from itertools import pairwise

import numpy as np

from cutdg.arrays import Floats, Ints
from cutdg.assembly.system import System
from cutdg.kernels import kernel
from cutdg.ranks import Ranks
from cutdg.solvers.interface import IndefiniteError
from cutdg.threads import thread_count, thread_map

_ENTRIES_PER_THREAD = 2_000_000


class BlockGaussSeidel:
    """(D + U)⁻¹ D (D + L)⁻¹ with one block for each element.

    Each rank and each thread sweeps its own slab of elements, and ignores the others'.
    """

    def __init__(self, system: System, ranks: Ranks) -> None:
        blocks = system.blocks
        rows, size = len(blocks.indptr) - 1, blocks.data.shape[1]
        first = system.elements.owned[0] + system.elements.offset
        self.matrix = blocks.data, blocks.indices - first, blocks.indptr
        # A tuple's length is part of its type, so the kernels are compiled for this block size.
        self.size = (0,) * size
        slabs = int(np.clip(blocks.data.size // _ENTRIES_PER_THREAD, 1, thread_count()))
        self.slabs = list(pairwise(np.linspace(0, rows, slabs + 1).astype(int).tolist()))
        self.inverses = np.empty((rows, size, size))
        definite = thread_map(lambda slab: _invert(*self.matrix, self.inverses, *slab), self.slabs)
        if ranks.sum(not all(definite)):
            raise IndefiniteError("CG did not converge: a diagonal block is not positive definite")

    def __call__(self, residual: Floats, out: Floats) -> Floats:
        arguments = *self.matrix, self.inverses, self.size, residual, out
        thread_map(lambda slab: _sweep(*arguments, *slab), self.slabs)
        return out


@kernel
def _invert(
    data: Floats, indices: Ints, indptr: Ints, inverses: Floats, start: int, stop: int
) -> bool:
    """Gauss–Jordan without pivoting, whose pivots are positive exactly for definite blocks."""
    size = data.shape[1]
    for row in range(start, stop):
        slot = indptr[row]
        while indices[slot] != row:
            slot += 1
        for i in range(size):
            for j in range(size):
                inverses[row, i, j] = data[slot, i, j]
        for k in range(size):
            if not inverses[row, k, k] > 0:
                return False
            scale, inverses[row, k, k] = 1 / inverses[row, k, k], 1.0
            for j in range(size):
                inverses[row, k, j] *= scale
            for i in range(size):
                if i != k:
                    factor, inverses[row, i, k] = inverses[row, i, k], 0.0
                    for j in range(size):
                        inverses[row, i, j] -= factor * inverses[row, k, j]
    return True


@kernel
def _sweep(
    data: Floats,
    indices: Ints,
    indptr: Ints,
    inverses: Floats,
    block: tuple[int, ...],
    residual: Floats,
    out: Floats,
    start: int,
    stop: int,
) -> None:
    size = len(block)
    entries, inverse = data.reshape(-1), inverses.reshape(-1)
    rest = np.empty(size)

    # Numba inlines these. Unsigned indices spare each access the test for a negative one.
    def subtract(slot: int) -> None:
        there, first = np.uint64(indices[slot] * size), np.uint64(slot * size * size)
        for i in range(size):
            total = 0.0
            for j in range(size):
                total += entries[first + np.uint64(i * size + j)] * out[there + np.uint64(j)]
            rest[i] -= total

    def correct(row: int) -> None:
        here, first = np.uint64(row * size), np.uint64(row * size * size)
        for i in range(size):
            total = 0.0
            for j in range(size):
                total += inverse[first + np.uint64(i * size + j)] * rest[j]
            out[here + np.uint64(i)] += total

    for row in range(start, stop):
        for i in range(size):
            rest[i], out[row * size + i] = residual[row * size + i], 0.0
        slot = indptr[row]
        while indices[slot] < row:
            if indices[slot] >= start:
                subtract(slot)
            slot += 1
        correct(row)
    for row in range(stop - 1, start - 1, -1):
        for i in range(size):
            rest[i] = 0.0
        slot = indptr[row + 1] - 1
        while indices[slot] > row:
            if indices[slot] < stop:
                subtract(slot)
            slot -= 1
        correct(row)
