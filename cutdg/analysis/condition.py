"""Condition numbers of symmetric matrices, definite or not, from their extreme eigenvalues."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh

from cutdg.arrays import Floats
from cutdg.exceptions import SolveError
from cutdg.solvers.interface import SingularError
from cutdg.solvers.solve import solver_library

# Rounding the entries moves each eigenvalue by about ε max|λ|: at this limit, 1% of the smallest.
RESOLVED_BELOW = 0.01 / np.finfo(float).eps
_DENSE_LIMIT = 50
_TOLERANCE = 1e-4  # of the residual; the eigenvalue's error is about its square


@dataclass(frozen=True)
class ConditionNumber:
    """max|λ| / min|λ|. If it is not ``resolved``, all that is known is that it is huge."""

    value: float
    resolved: bool


def condition_number(matrix: sparse.sparray, library: str = "auto") -> ConditionNumber:
    """Find max|λ| of A and of A⁻¹ by Lanczos iteration. A singular matrix gives 1/ε, unresolved."""
    matrix = sparse.csr_array(matrix)
    largest = _largest(matrix.dot, matrix.shape[0], basis=20)
    try:
        with solver_library(library).factorised(matrix) as inverse:
            value = largest * _largest(inverse, matrix.shape[0], basis=8)
    except SingularError:
        value = float(1 / np.finfo(float).eps)
    return ConditionNumber(value, bool(value < RESOLVED_BELOW))


def _largest(apply: Callable[[Floats], Floats], size: int, basis: int) -> float:
    if size <= _DENSE_LIMIT:
        return float(np.linalg.norm([apply(column) for column in np.eye(size)], 2))
    operator = LinearOperator((size, size), apply, dtype=float)
    start = np.random.default_rng(0).standard_normal(size)
    try:
        values = eigsh(operator, 1, v0=start, ncv=basis, tol=_TOLERANCE, return_eigenvectors=False)
    except ArpackError as error:
        raise SolveError(f"the condition number estimate did not converge: {error}") from None
    return float(abs(values[0]))
