"""Products with a block matrix, on all of a job's threads and ranks."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from cutdg._runtime.arrays import Floats, Ints
from cutdg._runtime.halo import Halo, held_numbers
from cutdg._runtime.kernels import kernel
from cutdg._runtime.lanes import Width, load, product, store, zeros
from cutdg._runtime.ranks import SERIAL, Ranks
from cutdg._runtime.threads import slabs, thread_map
from cutdg.linalg.blocks import BlockMatrix

# The kernels' view of a `BlockMatrix`: the distinct blocks, each slot's block and column, the row
# pointers, the block size, and the column of the first row's diagonal block.
BlockRows = tuple[Floats, Ints, Ints, Ints, Width, int]


class BlockOperator:
    """The product x ↦ A x. Each thread computes a *slab*, a range of consecutive rows.

    A *held* vector has this rank's own entries and those of its halo.
    """

    def __init__(self, blocks: BlockMatrix, ranks: Ranks = SERIAL) -> None:
        self.blocks, self.ranks = blocks, ranks
        first, stop = owned = ranks.span(len(blocks.indptr) - 1)
        numbers, columns = np.arange(first, stop), blocks.indices
        if ranks.size > 1:
            numbers, columns = held_numbers(owned, columns)
        self.halo = Halo(numbers, owned, ranks)
        self._first_number, self._slabs = first, slabs(stop - first, blocks.entries)
        self._matrix: BlockRows = (
            blocks.distinct,
            blocks.which,
            columns,
            blocks.indptr,
            (0,) * blocks.size,
            self.halo.own.start,
        )

    def times(self, vector: Floats, out: Floats | None = None) -> Floats:
        out = np.empty(len(vector)) if out is None else out
        if self.ranks.size > 1:
            self._held[self.halo.own] = vector.reshape(-1, self.blocks.size)
            self.halo.fill(self._held)
            vector = self._held.ravel()
        self._each_slab(_multiply, read_only(vector), out)
        return out

    def _each_slab(self, work: Callable[..., Any], *arguments: Any) -> list[Any]:
        return thread_map(lambda slab: work(self._matrix, *arguments, *slab), self._slabs)

    @cached_property
    def _held(self) -> Floats:
        return np.zeros((self.halo.size, self.blocks.size))


def read_only(vector: Floats) -> Floats:
    """Return a read-only view, as PETSc's input vectors are, so that each kernel compiles once."""
    view = np.ascontiguousarray(vector).view()
    view.flags.writeable = False
    return view


@kernel
def _multiply(matrix: BlockRows, x: Floats, out: Floats, start: int, stop: int) -> None:
    blocks, which, columns, indptr, width, _ = matrix
    size = len(width)
    for row in range(start, stop):
        total = zeros(width)
        for slot in range(np.uint64(indptr[row]), np.uint64(indptr[row + 1])):
            total += product(blocks, which[slot], load(x, columns[slot] * size, width))
        store(out, row * size, total)
