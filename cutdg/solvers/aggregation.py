"""The largest levels of algebraic multigrid, by smoothed aggregation on all of a job's threads.

The libraries do the same on one thread, and take several times as long to set it up.
The method is that of Vaněk, Mandel and Brezina, Computing 56 (1996).
"""

from collections.abc import Callable

import numpy as np

from cutdg.arrays import Floats, Ints
from cutdg.kernels import kernel
from cutdg.solvers.interface import IndefiniteError, Operator
from cutdg.solvers.relaxation import Relaxation
from cutdg.solvers.rows import Matrix, Rows, product, transposed

# A matrix with fewer rows is left to the library.
FEWEST_ROWS = 5_000
_SWEEPS = 2
# An aggregate follows only couplings above this share of their diagonal entries, so that it does
# not straddle a high contrast.
_STRONG = 0.05
_NONE = -1


def aggregated(matrix: Rows, library: Callable[[Rows], Operator]) -> Operator:
    """Return one cycle for a whole symmetric matrix. The ``library`` takes the small levels."""
    if len(matrix) < FEWEST_ROWS:
        return library(matrix)
    relaxation = Relaxation.of(matrix)
    if not relaxation.is_definite:
        raise IndefiniteError("CG did not converge: the continuous matrix is not positive definite")
    aggregates, count = _aggregates(matrix.arrays(), relaxation.scales)
    if not 0 < count < len(matrix) / 2:
        return library(matrix)
    prolongation = _prolongation(matrix, aggregates, count)
    restriction = transposed(prolongation, count)
    below = aggregated(product(restriction, product(matrix, prolongation, count), count), library)

    def cycle(b: Floats) -> Floats:
        x = np.zeros(len(b))
        for _ in range(_SWEEPS):
            relaxation.sweep(b, x, forwards=True)
        x += prolongation.times(np.array(below(restriction.times(relaxation.residual(b, x)))))
        for _ in range(_SWEEPS):
            relaxation.sweep(b, x, forwards=False)
        return x

    return cycle


def _prolongation(matrix: Rows, aggregates: Ints, count: int) -> Rows:
    """Smooth each aggregate's indicator by one step of Jacobi's method."""
    is_member = aggregates != _NONE
    members = aggregates[is_member]
    indicators = Rows.of(np.ones(len(members)), members, np.append(0, is_member.cumsum()))
    jacobi = Rows.of(_jacobi_step(matrix.arrays()), matrix.columns, matrix.indptr)
    return product(jacobi, indicators, count)


@kernel
def _jacobi_step(matrix: Matrix) -> Floats:
    """Return the entries of I − 4/3 D⁻¹ A. D has the rows' absolute sums, so D⁻¹ A is at most 1."""
    values, starts, columns, indptr, _ = matrix
    step = np.empty(len(columns))
    for row in range(len(indptr) - 1):
        shift, size = starts[row] - indptr[row], 0.0
        for entry in range(indptr[row], indptr[row + 1]):
            size += abs(values[shift + entry])
        weight = 4 / (3 * size)
        for entry in range(indptr[row], indptr[row + 1]):
            step[entry] = (columns[entry] == row) - weight * values[shift + entry]
    return step


@kernel
def _aggregates(matrix: Matrix, scales: Floats) -> tuple[Ints, int]:
    """Return each row's aggregate, and their count. A row with no strong coupling is in none.

    A row whose strong neighbours are all free founds one with them. The others then join the
    aggregate of the founder's neighbour that they are most strongly coupled to.
    """
    values, starts, columns, indptr, _ = matrix
    founded, count = np.full(len(scales), _NONE, dtype=np.int32), 0
    for row in range(len(scales)):
        if founded[row] != _NONE:
            continue
        shift, least = starts[row] - indptr[row], _STRONG / scales[row]
        free = taken = 0
        for entry in range(indptr[row], indptr[row + 1]):
            if abs(values[shift + entry]) * scales[columns[entry]] > least:
                free += founded[columns[entry]] == _NONE
                taken += founded[columns[entry]] != _NONE
        if free > 1 and not taken:
            for entry in range(indptr[row], indptr[row + 1]):
                if abs(values[shift + entry]) * scales[columns[entry]] > least:
                    founded[columns[entry]] = count
            count += 1

    aggregates = founded.copy()
    for row in range(len(scales)):
        if founded[row] != _NONE:
            continue
        shift, strongest = starts[row] - indptr[row], _STRONG / scales[row]
        for entry in range(indptr[row], indptr[row + 1]):
            strength = abs(values[shift + entry]) * scales[columns[entry]]
            if strength > strongest and founded[columns[entry]] != _NONE:
                aggregates[row], strongest = founded[columns[entry]], strength
    return aggregates, count
