"""Condition numbers of symmetric matrices, definite or not, from their extreme eigenvalues."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh

from cutdg.assembly.blocks import BlockMatrix
from cutdg.exceptions import SolveError
from cutdg.solvers.block_factors import BlockFactors
from cutdg.solvers.block_operator import BlockOperator
from cutdg.solvers.interface import Operator, SingularError
from cutdg.solvers.libraries import solver_library

# Rounding the entries moves each eigenvalue by about ε max|λ|: at this limit, 1% of the smallest.
RESOLVED_BELOW = 0.01 / np.finfo(float).eps
_DENSE_LIMIT = 50
_TOLERANCE = 1e-4  # of the residual; the eigenvalue's error is about its square


@dataclass(frozen=True)
class ConditionNumber:
    """max|λ| / min|λ|. If it is not ``resolved``, all that is known is that it is huge."""

    value: float
    resolved: bool


def condition_number(
    matrix: sparse.sparray | BlockMatrix, library: str = "auto"
) -> ConditionNumber:
    """Find max|λ| of A and of A⁻¹ by Lanczos iteration. A singular matrix gives 1/ε, unresolved."""
    try:
        with _both_ways(matrix, library) as (size, times, inverse):
            value = _largest(times, size, basis=20) * _largest(inverse, size, basis=8)
    except SingularError:
        value = float(1 / np.finfo(float).eps)
    return ConditionNumber(value, bool(value < RESOLVED_BELOW))


@contextmanager
def _both_ways(
    matrix: sparse.sparray | BlockMatrix, library: str
) -> Iterator[tuple[int, Operator, Operator]]:
    """Provide the size, and the products with A and with A⁻¹."""
    if isinstance(matrix, BlockMatrix):
        if library == "auto" and (factors := BlockFactors.of(matrix)):
            yield factors.pivots.size, BlockOperator(matrix).times, factors.solve
            return
        matrix = matrix.to_scipy()
    scalar = sparse.csr_array(matrix)
    with solver_library(library).factorised(scalar) as inverse:
        yield scalar.shape[0], scalar.dot, inverse


def _largest(apply: Operator, size: int, basis: int) -> float:
    if size <= _DENSE_LIMIT:
        return float(np.linalg.norm([apply(column) for column in np.eye(size)], 2))
    operator = LinearOperator((size, size), apply, dtype=float)
    start = np.random.default_rng(0).standard_normal(size)
    try:
        values = eigsh(operator, 1, v0=start, ncv=basis, tol=_TOLERANCE, return_eigenvectors=False)
    except ArpackError as error:
        raise SolveError(f"the condition number estimate did not converge: {error}") from None
    return float(abs(values[0]))
