"""Condition numbers of symmetric matrices, definite or not, from their extreme eigenvalues.

Lanczos iteration on A and on A⁻¹ gives a largest and a smallest |λ|. Where two eigenvalues nearly
tie, it can settle on the lesser. So each is verified by inertia: the signs of the pivots of A − σI
count the eigenvalues below σ. If one lies beyond, bisection on σ finds it. This is spectrum slicing
(Parlett, *The Symmetric Eigenvalue Problem*).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from cutdg.exceptions import InputError
from cutdg.linalg.backends.libraries import solver_library
from cutdg.linalg.blocks import BlockMatrix
from cutdg.linalg.interface import Library, SingularError, Sparse
from cutdg.thresholds import DENSE_EIGENVALUE_ROWS

_EPSILON = float(np.finfo(float).eps)
# Rounding the entries moves each eigenvalue by about ε max|λ|: at this limit, 1% of the smallest.
RESOLVED_BELOW = 0.01 / _EPSILON
# The share of each extreme eigenvalue by which no other lies beyond it.
_ACCURACY = 4e-7


@dataclass(frozen=True)
class ConditionNumber:
    """max|λ| / min|λ|. If it is not ``resolved``, all that is known is that it is huge."""

    value: float
    resolved: bool


def condition_number(
    matrix: sparse.sparray | BlockMatrix, library: str = "auto"
) -> ConditionNumber:
    """Return the value to 1e-6 plus its rounding. A singular matrix gives 1/ε, unresolved.

    >>> round(condition_number(sparse.diags_array([-8.0, 2.0, 4.0])).value)
    4
    """
    matrix = matrix.to_scipy() if isinstance(matrix, BlockMatrix) else _symmetric(matrix)
    chosen = solver_library(library)
    if matrix.shape[0] <= DENSE_EIGENVALUE_ROWS:
        sizes = np.abs(np.linalg.eigvalsh(matrix.toarray()))
        smallest, largest = float(sizes.min()), float(sizes.max())
    else:
        try:
            smallest, largest = _extremes(matrix, chosen)
        except SingularError:
            smallest = largest = 0
    value = largest / smallest if smallest else 1 / _EPSILON
    return ConditionNumber(value, value < RESOLVED_BELOW)


def _symmetric(matrix: sparse.sparray) -> Sparse:
    """Return a checked copy that stores all of its diagonal, so that it can be shifted."""
    matrix = sparse.csr_array(matrix, dtype=float)
    rows, columns = matrix.shape
    if not 0 < rows == columns or not abs(matrix - matrix.T).max() <= 1e-8 * abs(matrix).max():
        raise InputError("the condition number needs a finite, square and symmetric matrix")
    given, own = matrix.tocoo(), np.arange(rows)
    places = np.append(given.row, own), np.append(given.col, own)
    return sparse.csr_array((np.append(given.data, np.zeros(rows)), places), matrix.shape)


def _extremes(matrix: Sparse, library: Library) -> tuple[float, float]:
    """Return min|λ| and max|λ|."""
    size, diagonal = matrix.shape[0], matrix.diagonal()
    radii = abs(matrix) @ np.ones(size) - np.abs(diagonal)
    lowest, highest = (diagonal - radii).min(), (diagonal + radii).max()  # Gershgorin's bounds
    with library.factorised(matrix) as factors:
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
    """Return the last |λ| on the way from one that was ``found`` to a ``bound`` on them all."""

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
