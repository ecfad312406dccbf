"""A matrix of small square blocks, which stores equal blocks once."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from cutdg._runtime.arrays import Floats, Ints, Mask
from cutdg._runtime.kernels import kernel
from cutdg._runtime.petsc import communicator, indices, start_petsc
from cutdg._runtime.ranks import Ranks

if TYPE_CHECKING:
    from scipy import sparse


@dataclass(frozen=True)
class BlockMatrix:
    """A rank's rows of a matrix in block CSR, with one block row for each element.

    A *slot* is a position in the sparsity pattern. Several slots may refer to one stored block.

    Attributes
    ----------
    distinct
        The stored blocks, each by columns. Away from Γ, a structured mesh has only a few dozen.
    which
        For each slot, the index of its block in ``distinct``.
    indices, block_columns
        Each slot's block column, ascending within a row; and the global number of block columns.
    """

    distinct: Floats
    which: Ints
    indices: Ints
    indptr: Ints
    block_columns: int

    @property
    def size(self) -> int:
        """The number of rows, and of columns, in a block."""
        return self.distinct.shape[1]

    @property
    def entries(self) -> int:
        return len(self.which) * self.size**2

    @property
    def rows(self) -> Ints:
        """The block row of each slot, counted from this rank's first."""
        rows = np.arange(len(self.indptr) - 1, dtype=self.indices.dtype)
        return rows.repeat(np.diff(self.indptr))

    @cached_property
    def row_sizes(self) -> Floats:
        """The largest magnitude of an entry in each of this rank's rows."""
        largest = np.abs(self.distinct).max(axis=1, initial=0)[self.which]
        return np.maximum.reduceat(largest, self.indptr[:-1]).ravel()

    def has_pattern_of(self, other: "BlockMatrix") -> bool:
        pairs = (self.size, other.size), (self.indptr, other.indptr), (self.indices, other.indices)
        return all(np.array_equal(*pair) for pair in pairs)

    def diagonal(self, first: int) -> Ints:
        """Return each row's diagonal slot. ``first`` is the global number of the first row."""
        return _diagonal_slots(self.indices, self.indptr, first)

    def scaled(self, factors: Floats) -> "BlockMatrix":
        """Return the matrix with each block row multiplied by its factor."""
        values, kinds = np.unique(factors, return_inverse=True)
        pairs = self.which.astype(np.int64) * len(values) + kinds[self.rows]
        pairs, which = np.unique(pairs, return_inverse=True)
        distinct = self.distinct[pairs // max(len(values), 1)]
        distinct *= values[pairs % max(len(values), 1), None, None]
        return replace(self, distinct=distinct, which=which.astype(self.which.dtype))

    def plus(self, slots: Ints, blocks: Floats) -> "BlockMatrix":
        """Return the matrix with ``blocks``, stored by columns, added in distinct ``slots``."""
        which = self.which.copy()
        which[slots] = len(self.distinct) + np.arange(len(slots))
        distinct = np.concatenate([self.distinct, self.distinct[self.which[slots]] + blocks])
        return replace(self, distinct=distinct, which=which)

    def plus_sparse(self, matrix: "sparse.csr_array") -> "BlockMatrix":
        """Return the sum with a SciPy array of the same shape, in the union of their patterns."""
        other, columns = matrix.tobsr((self.size, self.size)), self.block_columns
        rows = np.arange(len(self.indptr) - 1)
        ours = self.rows.astype(np.int64) * columns + self.indices
        theirs = rows.repeat(np.diff(other.indptr)) * columns + other.indices
        slots = np.union1d(ours, theirs)
        which = np.full(len(slots), len(self.distinct), dtype=self.which.dtype)
        which[np.searchsorted(slots, ours)] = self.which
        wider = BlockMatrix(
            np.concatenate([self.distinct, np.zeros((1, self.size, self.size))]),
            which,
            (slots % columns).astype(self.indices.dtype),
            np.searchsorted(slots, np.arange(len(rows) + 1) * columns).astype(self.indptr.dtype),
            columns,
        )
        return wider.plus(np.searchsorted(slots, theirs), other.data.transpose(0, 2, 1))

    def upper(self, first: int) -> "BlockMatrix":
        """Return the blocks on and above the diagonal."""
        return self.only(self.indices >= self.rows + first)

    def only(self, kept: Mask) -> "BlockMatrix":
        """Return the matrix with only the slots that the mask ``kept`` selects."""
        indptr = np.append(0, kept.cumsum())[self.indptr].astype(self.indptr.dtype)
        return replace(self, which=self.which[kept], indices=self.indices[kept], indptr=indptr)

    def by_rows(self) -> Floats:
        """Return every slot's block in row-major order, as SciPy and PETSc store blocks."""
        return np.ascontiguousarray(self.distinct.transpose(0, 2, 1))[self.which]

    def to_scipy(self) -> "sparse.bsr_array":
        from scipy import sparse  # slow to load

        shape = (len(self.indptr) - 1) * self.size, self.block_columns * self.size
        return sparse.bsr_array((self.by_rows(), self.indices, self.indptr), shape=shape)

    def to_petsc(self, ranks: Ranks, is_symmetric: bool = False) -> Any:
        """Return a PETSc matrix: AIJ, or if symmetric SBAIJ, which MUMPS orders faster."""
        first, stop = ranks.span(len(self.indptr) - 1)
        own, petsc = self.upper(first) if is_symmetric else self, start_petsc()
        size = (stop - first) * self.size, self.block_columns * self.size
        indices(np.array([own.entries, size[1]]))
        csr = indices(own.indptr), indices(own.indices), own.by_rows().reshape(-1)
        create = petsc.Mat().createSBAIJ if is_symmetric else petsc.Mat().createBAIJ
        blocked = create((size, size), self.size, csr=csr, comm=communicator(ranks))
        if is_symmetric:
            return blocked
        scalar = blocked.convert("aij", petsc.Mat())
        blocked.destroy()
        return scalar


@kernel
def _diagonal_slots(indices: Ints, indptr: Ints, first: int) -> Ints:
    """Return the slot of each row's diagonal block, which every row must have."""
    slots = np.empty(len(indptr) - 1, dtype=np.int64)
    for row in range(len(slots)):
        slots[row] = indptr[row]
        for slot in range(np.uint64(indptr[row]), np.uint64(indptr[row + 1])):
            slots[row] += indices[slot] < first + row
    return slots
