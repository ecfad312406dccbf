"""Thin out positive rules: keep a few of their points, with new weights and the same moments.

By Carathéodory's theorem, m moments need m points at most. Points are removed in clusters, half of
them a round (Litterer and Lyons), so that the cost grows only linearly with their number.
"""

from functools import cache
from itertools import product

import numpy as np

from cutdg.arrays import Floats, Ints
from cutdg.kernels import kernel
from cutdg.routines import routine

# A rule with no more points than this for each moment is left alone.
_SLACK = 2
# Of the largest moment: what is left after elimination is rounding.
_NEGLIGIBLE = 1e-13


def compressed(variables: Floats, weights: Floats, counts: Ints, moments: Ints) -> Floats:
    """Return new weights, most of them zero, for pieces with ``counts`` points each.

    They integrate the monomials of ``variables`` (n, v) that ``moments`` describes as before.
    """
    weights = weights.copy()
    _compress(np.ascontiguousarray(variables), weights, np.append(0, counts.cumsum()), moments)
    return weights


@cache
def monomial_moments(coordinates: int, degree: int, normals: int = 0) -> Ints:
    """Describe the polynomials of a degree, and those of one less times each of some ``normals``.

    Row i says which earlier monomial, times which variable, gives monomial i; the first is 1.
    """
    powers = [p for p in product(range(degree + 1), repeat=coordinates) if sum(p) <= degree]
    rows = [(0, 0)]
    for power in powers[1:]:
        axis = int(np.flatnonzero(power)[0])
        rows.append((powers.index((*power[:axis], power[axis] - 1, *power[axis + 1 :])), axis))
    lower = [index for index, power in enumerate(powers) if sum(power) < degree]
    return np.array(rows + list(product(lower, range(coordinates, coordinates + normals))))


@kernel
def _compress(variables: Floats, weights: Floats, starts: Ints, moments: Ints) -> None:
    size, width = len(moments), variables.shape[1]
    most = 0
    for piece in range(len(starts) - 1):
        most = max(most, starts[piece + 1] - starts[piece])
    values, alive = np.empty((most, size)), np.empty(most, dtype=np.int64)
    middle, scale = np.empty(width), np.empty(width)
    means, masses, shares = np.empty((size, 2 * size)), np.empty(2 * size), np.empty(2 * size)
    total, basis = np.empty(size), np.empty(size, dtype=np.int64)

    for piece in range(len(starts) - 1):
        first, count = starts[piece], starts[piece + 1] - starts[piece]
        if count <= _SLACK * size:
            continue
        for axis in range(width):
            low, high = np.inf, -np.inf
            for point in range(first, first + count):
                low, high = min(low, variables[point, axis]), max(high, variables[point, axis])
            middle[axis], scale[axis] = (low + high) / 2, 2 / max(high - low, 1e-6)
        for point in range(count):
            alive[point], values[point, 0] = point, 1.0
            for moment in range(1, size):
                axis = moments[moment, 1]
                factor = (variables[first + point, axis] - middle[axis]) * scale[axis]
                values[point, moment] = values[point, moments[moment, 0]] * factor

        while count > _SLACK * size:
            # Cluster c is every 2m-th point from c on, so that a round halves the points.
            for cluster in range(2 * size):
                for moment in range(size):
                    total[moment] = 0.0
                for slot in range(cluster, count, 2 * size):
                    point = alive[slot]
                    weight = weights[first + point]
                    for moment in range(size):
                        total[moment] += weight * values[point, moment]
                masses[cluster] = shares[cluster] = total[0]
                for moment in range(size):
                    means[moment, cluster] = total[moment] / total[0]
            _recombine(means, shares, basis)
            kept = 0
            for slot in range(count):
                point, cluster = alive[slot], slot % (2 * size)
                weights[first + point] *= shares[cluster] / masses[cluster]
                if weights[first + point] > 0:
                    alive[kept] = point
                    kept += 1
            count = kept


@routine
def _recombine(table: Floats, weights: Floats, basis: Ints) -> None:
    """Move weight between the columns of ``table``, keeping its sums, until a basis has it all.

    Gauss–Jordan elimination writes every column in terms of a basis. Each other column then hands
    its weight to the basis. If a weight there runs out first, another column takes its place.
    """
    rows, columns = table.shape
    for row in range(rows):
        _enter(table, weights, basis, row, 0, _NEGLIGIBLE)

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
            _enter(table, weights, basis, blocking, column, 0.0)


@routine
def _enter(table: Floats, weights: Floats, basis: Ints, row: int, first: int, least: float) -> None:
    """Pivot on a row's largest entry among the columns, from ``first`` on, that have weight."""
    start, stop = np.uint64(first), np.uint64(table.shape[1])  # unsigned loops are vectorised
    column, largest = -1, least
    for index in range(first, table.shape[1]):
        if abs(table[row, index]) > largest and weights[index] > 0:
            column, largest = index, abs(table[row, index])
    basis[row] = column
    if column < 0:
        return
    pivot = table[row, column]
    for index in range(start, stop):
        table[row, index] /= pivot
    table[row, column] = 1.0
    for other in range(len(table)):
        factor = table[other, column]
        if other != row:
            for index in range(start, stop):
                table[other, index] -= factor * table[row, index]
