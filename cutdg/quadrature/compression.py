"""Compress positive rules: keep a few of their points, with new weights and the same moments.

By Carathéodory's theorem, m moments need at most m points. With more points, there is a direction
in which the weights can change without changing any moment, and we follow it until one weight is
zero. Applied to the means of 2m clusters, this removes half of the points at once, so the cost is
linear in the number of points. This is the recombination of Litterer and Lyons (2012).
"""

from functools import cache
from itertools import product

import numpy as np

from cutdg._runtime.arrays import Floats, Ints
from cutdg._runtime.routines import routine

# After elimination, an entry below this fraction of the largest moment is a rounding error.
_NEGLIGIBLE = 1e-13

Workspace = tuple[Floats, Floats, Floats, Floats, Floats, Ints, Ints]


def workspace(points: int, moments: int) -> Workspace:
    """Return work arrays for compressing rules with up to this many points and moments."""
    masses, shares, total = np.empty((3, 2 * moments))
    numbers = np.empty(points, dtype=np.int64), np.empty(moments, dtype=np.int64)
    values, means = np.empty((points, moments)), np.empty((moments, 2 * moments))
    return values, means, masses, shares, total, *numbers


@routine
def allowed_points(moments: int) -> int:
    """Return the largest number of points for which a rule is not compressed further.

    A round of compression costs O(moments³), which at high order exceeds all later work on the
    points that it would remove.
    """
    return moments * max(2, moments // 4)


@cache
def monomial_moments(coordinates: int, degree: int, normals: int = 0) -> Ints:
    """Return a recurrence for the monomials whose integrals compression preserves.

    These are the monomials up to ``degree``, and those up to ``degree`` − 1 times each of the
    ``normals`` components of the normal. Row i is (j, k) if monomial i is monomial j times variable
    k. Monomial 0 is the constant 1.
    """
    powers = [p for p in product(range(degree + 1), repeat=coordinates) if sum(p) <= degree]
    rows = [(0, 0)]
    for power in powers[1:]:
        axis = int(np.flatnonzero(power)[0])
        rows.append((powers.index((*power[:axis], power[axis] - 1, *power[axis + 1 :])), axis))
    lower = [index for index, power in enumerate(powers) if sum(power) < degree]
    return np.array(rows + list(product(lower, range(coordinates, coordinates + normals))))


@routine
def compress(
    variables: Floats, axes: Ints, weights: Floats, count: int, moments: Ints, work: Workspace
) -> None:
    """Change the first ``count`` weights in place, so that at most `allowed_points` are non-zero.

    The integrals of the monomials ``moments``, in the columns ``axes`` of ``variables``, are
    preserved. Those columns are shifted and scaled in place.
    """
    values, means, masses, shares, total, alive, basis = work
    size = len(moments)
    for axis in axes:
        low, high = np.inf, -np.inf
        for point in range(count):
            low, high = min(low, variables[point, axis]), max(high, variables[point, axis])
        for point in range(count):
            variables[point, axis] = (2 * variables[point, axis] - low - high) / max(
                high - low, 1e-6
            )
    for point in range(count):
        alive[point], values[point, 0] = point, 1.0
        for moment in range(1, size):
            factor = variables[point, axes[moments[moment, 1]]]
            values[point, moment] = values[point, moments[moment, 0]] * factor

    while count > allowed_points(size):
        # Cluster c is every 2m-th point from c on, so that a round halves the points.
        for cluster in range(2 * size):
            for moment in range(size):
                total[moment] = 0.0
            for slot in range(cluster, count, 2 * size):
                point, weight = alive[slot], weights[alive[slot]]
                for moment in range(size):
                    total[moment] += weight * values[point, moment]
            masses[cluster] = shares[cluster] = total[0]
            for moment in range(size):
                means[moment, cluster] = total[moment] / total[0]
        _recombine(means, shares, basis, size)
        kept = 0
        for slot in range(count):
            point, cluster = alive[slot], slot % (2 * size)
            weights[point] *= shares[cluster] / masses[cluster]
            alive[kept] = point
            kept += weights[point] > 0
        count = kept


@routine
def _recombine(table: Floats, weights: Floats, basis: Ints, rows: int) -> None:
    """Change ``weights`` until only basic columns have any, keeping ``table @ weights`` fixed.

    Gauss–Jordan elimination expresses every column in a basis of columns. The weight of each other
    column is then moved to the basis. If a basic weight reaches zero first, another column replaces
    that basic column.
    """
    columns = 2 * rows
    for row in range(rows):
        _enter(table, weights, basis, rows, row, 0, _NEGLIGIBLE)

    column = 0
    while column < columns:
        step, blocking, is_basic = weights[column], -1, False
        for row in range(rows):
            is_basic |= basis[row] == column
        if is_basic or step == 0:
            column += 1
            continue
        for row in range(rows):
            slope = -table[row, column]
            if basis[row] >= 0 and slope > 0 and weights[basis[row]] < step * slope:
                step, blocking = weights[basis[row]] / slope, row
        for row in range(rows):
            if basis[row] >= 0:
                weights[basis[row]] = max(weights[basis[row]] + step * table[row, column], 0.0)
        weights[column] = max(weights[column] - step, 0.0)
        if blocking >= 0:
            weights[basis[blocking]] = 0.0
            _enter(table, weights, basis, rows, blocking, column, 0.0)


@routine
def _enter(
    table: Floats, weights: Floats, basis: Ints, rows: int, row: int, first: int, least: float
) -> None:
    """Pivot on the row's largest entry in the columns from ``first`` on with positive weight."""
    start, stop = np.uint64(first), np.uint64(2 * rows)  # unsigned loops are vectorised
    column, largest = -1, least
    for index in range(first, 2 * rows):
        if abs(table[row, index]) > largest and weights[index] > 0:
            column, largest = index, abs(table[row, index])
    basis[row] = column
    if column < 0:
        return
    pivot = table[row, column]
    for index in range(start, stop):
        table[row, index] /= pivot
    table[row, column] = 1.0
    for other in range(rows):
        factor = table[other, column]
        if other != row:
            for index in range(start, stop):
                table[other, index] -= factor * table[row, index]
