"""The matrix of a bilinear form, as users add and scale it."""

from collections.abc import Iterable
from functools import cached_property
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from cutdg._runtime.arrays import Floats
from cutdg.assembly.space import BrokenSpace
from cutdg.exceptions import InputError
from cutdg.linalg.block_operator import BlockOperator
from cutdg.linalg.blocks import BlockMatrix
from cutdg.linalg.local_matrices import Term

if TYPE_CHECKING:
    from scipy import sparse


class Matrix:
    """A sum of local matrices. A row belongs to a test function.

    Matrices of one space add, and numbers scale them. The terms are summed when that is first
    needed, so under MPI all ranks must use a matrix together.
    """

    __array_ufunc__ = None  # so that NumPy's numbers leave their products with it to us

    def __init__(self, space: BrokenSpace, terms: Iterable[Term] = ()) -> None:
        self.space, self.terms = space, list(terms)

    def __add__(self, other: Any) -> "Matrix":
        if isinstance(other, int) and other == 0:  # where Python's sum starts
            return self
        if not isinstance(other, Matrix):
            return NotImplemented
        if not self.space.equals(other.space):
            raise InputError("matrices of different spaces cannot be added")
        return Matrix(self.space, self.terms + other.terms)

    def __mul__(self, factor: Any) -> "Matrix":
        if not isinstance(factor, Real):
            return NotImplemented
        return Matrix(self.space, (term.times(float(factor)) for term in self.terms))

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> "Matrix":
        return self * -1

    def __sub__(self, other: "Matrix") -> "Matrix":
        return self + -other

    def __truediv__(self, divisor: float) -> "Matrix":
        return self * (1 / divisor)

    def __matmul__(self, function: Any) -> Floats:
        """Return the product with a solution, or with this rank's unknowns."""
        return self._operator.times(self.space.coefficients_of(function).ravel())

    @property
    def T(self) -> "Matrix":
        return Matrix(self.space, (term.transposed() for term in self.terms))

    def to_scipy(self) -> "sparse.csr_array":
        """Return it as a SciPy array; under MPI, this rank's rows."""
        return self.blocks.to_scipy().tocsr()

    def to_petsc(self) -> Any:
        """Return it as a new ``petsc4py.PETSc.Mat`` of the type AIJ."""
        return self.blocks.to_petsc(self.space.ranks)

    @cached_property
    def blocks(self) -> BlockMatrix:
        return self.space.matrix(self.terms)

    @cached_property
    def symmetric_part(self) -> BlockMatrix:
        return self.blocks if self.is_symmetric else ((self + self.T) / 2).blocks

    @cached_property
    def is_symmetric(self) -> bool:
        """Whether xᵀ A y = yᵀ A x to rounding, for random vectors that even out the rows' sizes."""
        ranks, sizes = self.space.ranks, self.row_sizes
        random = np.random.default_rng(ranks.rank).standard_normal((2, len(sizes)))
        x, y = random / np.sqrt(np.where(sizes > 0, sizes, np.inf))
        difference = ranks.sum(float(x @ (self @ y) - y @ (self @ x)))
        return bool(abs(difference) <= 1e-12 * np.sqrt(ranks.sum(len(sizes))))

    @cached_property
    def row_sizes(self) -> Floats:
        """The largest entry of each of this rank's rows."""
        largest = np.abs(self.blocks.distinct).max(axis=1, initial=0)[self.blocks.which]
        return np.maximum.reduceat(largest, self.blocks.indptr[:-1]).ravel()

    @cached_property
    def _operator(self) -> BlockOperator:
        return BlockOperator(self.blocks, self.space.ranks)
