"""Condition numbers, from the extreme eigenvalues or singular values.

For a symmetric matrix, definite or not, Lanczos iteration on A and on A⁻¹ gives a largest and a
smallest |λ|. If two eigenvalues nearly coincide, the iteration can converge to the less extreme
one. So each result is verified by Sylvester's law of inertia: the number of negative pivots of
A − σI is the number of eigenvalues below σ. If a more extreme eigenvalue exists, bisection on σ
finds it. This is spectrum slicing (Parlett, *The Symmetric Eigenvalue Problem*).
"""

import math
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from cutdg.exceptions import InputError
from cutdg.linalg.backends.libraries import solver_library
from cutdg.linalg.blocks import BlockMatrix
from cutdg.linalg.interface import Factors, Library, SingularError, Sparse
from cutdg.thresholds import DENSE_EIGENVALUE_ROWS

_EPSILON = float(np.finfo(float).eps)
# Rounding the entries moves each eigenvalue by about ε max|λ|: at this limit, 1% of the smallest.
RESOLVED_BELOW = 0.01 / _EPSILON
# The relative accuracy to which each extreme eigenvalue is verified.
_ACCURACY = 4e-7


@dataclass(frozen=True)
class ConditionNumber:
    """max|λ| / min|λ|. If it is not ``resolved``, rounding shows only that the value is huge."""

    value: float
    resolved: bool


def condition_number(matrix: Any, library: str = "auto") -> ConditionNumber:
    """Return the condition number σ_max / σ_min of a `cutdg.fem.Matrix` or a SciPy array (n, n).

    The relative error is at most 1e-6, plus the effect of rounding the entries. A singular matrix
    gives the ``value`` 1/ε, with ``resolved`` false.

    >>> round(condition_number(sparse.diags_array([-8.0, 2.0, 4.0])).value)
    4
    """
    return condition_numbers([matrix], library)[0]


def condition_numbers(matrices: Iterable[Any], library: str = "auto") -> list[ConditionNumber]:
    """Return each `condition_number`. Consecutive matrices of one pattern share an ordering."""
    with _Factoriser(solver_library(library)) as factoriser:
        return [_condition_number(matrix, factoriser) for matrix in matrices]


class _Factoriser(ExitStack):
    """Holds the factors of the last matrix, and reuses them if the next has the same pattern."""

    def __init__(self, library: Library) -> None:
        super().__init__()
        self.library = library
        self._last: tuple[Any, Factors] | None = None

    def factors(self, matrix: Sparse) -> Factors:
        pattern = matrix.shape, matrix.indptr.tobytes(), matrix.indices.tobytes()
        if self._last and self._last[0] == pattern:
            self._last[1].update(matrix)
        else:
            self.close()
            self._last = pattern, self.enter_context(self.library.factorised(matrix))
        return self._last[1]

    def close(self) -> None:
        self._last = None
        super().close()


def _condition_number(matrix: Any, factoriser: _Factoriser) -> ConditionNumber:
    is_symmetric = isinstance(matrix, BlockMatrix)  # an assembled `System`'s is symmetric
    matrix = matrix.bordered() if hasattr(matrix, "bordered") else matrix
    matrix = matrix.to_scipy() if hasattr(matrix, "to_scipy") else matrix
    if not is_symmetric:
        matrix = _checked(matrix)
        is_symmetric = abs(matrix - matrix.T).max() <= 1e-8 * abs(matrix).max()
    library = factoriser.library
    if matrix.shape[0] <= DENSE_EIGENVALUE_ROWS:
        sizes = np.linalg.svd(matrix.toarray(), compute_uv=False, hermitian=is_symmetric)
        smallest, largest = float(sizes.min()), float(sizes.max())
    else:
        try:
            if is_symmetric:
                smallest, largest = _extremes(matrix, factoriser.factors(matrix), library)
            else:
                smallest, largest = _singular_values(matrix, library)
        except SingularError:
            factoriser.close()  # a failed factorisation cannot be reused
            smallest = largest = 0
    value = largest / smallest if smallest else 1 / _EPSILON
    return ConditionNumber(value, value < RESOLVED_BELOW)


def _checked(matrix: sparse.sparray) -> Sparse:
    """Return a checked copy that stores all of its diagonal, so that it can be shifted."""
    if np.iscomplexobj(matrix):
        raise InputError("the condition number needs a real matrix")
    matrix = sparse.csr_array(matrix, dtype=float)
    rows, columns = matrix.shape
    if not 0 < rows == columns or not np.isfinite(matrix.data).all():
        raise InputError("the condition number needs a finite, square matrix, whole on one rank")
    given, own = matrix.tocoo(), np.arange(rows)
    places = np.append(given.row, own), np.append(given.col, own)
    return sparse.csr_array((np.append(given.data, np.zeros(rows)), places), matrix.shape)


def _singular_values(matrix: Sparse, library: Library) -> tuple[float, float]:
    """Return σ_min and σ_max of A / max|aᵢⱼ|, by Lanczos iteration on A⁻¹A⁻ᵀ and AᵀA."""
    from scipy.sparse.linalg import splu  # slow to load

    size, matrix = matrix.shape[0], matrix / (abs(matrix).max() or 1)  # the squares stay in range
    try:
        factors = splu(sparse.csc_array(matrix))
    except RuntimeError:
        raise SingularError("the matrix is singular") from None
    inverse = library.largest_eigenvalue(lambda x: factors.solve(factors.solve(x, "T")), size, 20)
    largest = library.largest_eigenvalue(lambda x: matrix.T @ (matrix @ x), size, 20)
    return 1 / math.sqrt(inverse), math.sqrt(largest)


def _extremes(matrix: Sparse, factors: Factors, library: Library) -> tuple[float, float]:
    """Return min|λ| and max|λ|."""
    size, diagonal = matrix.shape[0], matrix.diagonal()
    radii = abs(matrix) @ np.ones(size) - np.abs(diagonal)
    lowest, highest = (diagonal - radii).min(), (diagonal + radii).max()  # Gershgorin's bounds
    if not factors.eigenvalues_below(0):
        lowest = 0
    smallest = 1 / library.largest_eigenvalue(factors.solve, size, basis=8)
    largest = library.largest_eigenvalue(matrix, size, basis=20)

    def below(shift: float) -> int:
        if not lowest < shift < highest:
            return size * bool(shift >= highest)
        try:
            return factors.eigenvalues_below(shift)
        except SingularError:  # the shift is an eigenvalue, to rounding
            return factors.eigenvalues_below(shift + 8 * _EPSILON * largest)

    def within(radius: float) -> int:
        return below(radius) - below(-radius)

    bound = max(highest, -lowest)
    largest = _verified(largest, bound, 0, lambda radius: within(radius) < size)
    smallest = _verified(smallest, 0, _EPSILON * largest, lambda radius: within(radius) > 0)
    return float(smallest), float(largest)


def _verified(
    found: float, bound: float, rounding: float, has_beyond: Callable[[float], bool]
) -> float:
    """Return the extreme |λ|, which lies between an estimate ``found`` and a ``bound``.

    ``has_beyond(r)`` says whether any |λ| lies between r and the bound. If so, bisection finds it.
    """

    def slack(value: float) -> float:
        return _ACCURACY * value + rounding

    if abs(bound - found) <= slack(found):
        return found
    if not has_beyond(found + math.copysign(slack(found), bound - found)):
        return found
    while abs(bound - found) > slack(found):
        middle = (found + bound) / 2
        found, bound = (middle, bound) if has_beyond(middle) else (found, middle)
    return (found + bound) / 2
