"""Evaluate the Lagrange basis at many points, eight at a time in SIMD lanes.

φ_α = ∏ᵢ ℓ_{αᵢ}(λᵢ), where ℓ_m(λ) = ∏_{j<m} (kλ − j) / (j + 1). A triangle has a fourth α of zero.
"""

from typing import Any

import numpy as np

from cutdg._runtime.arrays import Floats, Ints
from cutdg._runtime.kernels import kernel
from cutdg._runtime.lanes import EIGHT, WIDTH, load, store, zeros
from cutdg._runtime.routines import routine


def tabulate(
    indices: Ints,
    slopes: Floats,
    origins: Floats,
    counts: Ints,
    points: Floats,
    along: Floats | None,
    coefficients: Floats | None = None,
) -> tuple[Floats, Floats]:
    """Return values (n, size) and derivatives (n, rows, size), stored with the points innermost.

    For each piece, ``slopes`` has ∇λ, ``origins`` has vertex 0, and ``counts`` has the number of
    points. The derivatives are the gradient's components if ``along`` is ``None``, the derivative
    along it if it is (n, d), and none if it is (n, 0). With ``coefficients`` for each piece, that
    polynomial is evaluated in place of the basis, and size = 1.
    """
    count, dimension = points.shape
    rows = dimension if along is None else min(along.shape[1], 1)
    along = points[:0] if along is None or not rows else along
    weights = np.empty((0, 0)) if coefficients is None else coefficients
    size = len(indices) if coefficients is None else 1
    padded = np.zeros((len(indices), 4), dtype=np.int64)
    padded[:, : dimension + 1] = indices
    values, derivatives = np.empty((size, count)), np.empty((size, rows, count))
    arrays: list[Any] = [
        *map(np.ascontiguousarray, (slopes, origins, counts, points, along, weights))
    ]
    arrays += rows, values.reshape(-1), derivatives.reshape(-1)
    _tabulate(padded, *arrays)
    return values.T, derivatives.T


@routine
def _put(table: Floats, at: int, lanes: Floats, room: int, spare: Floats) -> None:
    """Store ``lanes`` at ``table[at]``, but no more than the ``room`` that is left in the row.

    Lanes beyond the end of a piece do no harm, since the next piece overwrites them.
    """
    if room >= WIDTH:
        store(table, at, lanes)
        return
    store(spare, 0, lanes)
    for lane in range(room):
        table[at + lane] = spare[lane]


@kernel
def _tabulate(
    indices: Ints,
    slopes: Floats,
    origins: Floats,
    counts: Ints,
    points: Floats,
    along: Floats,
    coefficients: Floats,
    rows: int,
    values: Floats,
    derivatives: Floats,
) -> None:
    count, dimension = points.shape
    order, last, stop = indices[0, 0], dimension - 1, 0
    step, inverses = (order + 1) * WIDTH, 1 / np.arange(1.0, order + 1)
    given, rates, spare = np.zeros((6, WIDTH)), np.zeros((3, 4, WIDTH)), np.empty(WIDTH)
    factors, factor_slopes = np.ones(4 * step), np.zeros(4 * step)
    for piece in range(len(counts)):
        first, stop = stop, stop + counts[piece]
        for row in range(0 if len(along) else rows):
            for v in range(dimension + 1):
                store(rates, (4 * row + v) * WIDTH, zeros(EIGHT) + slopes[piece, v, row])
        for start in range(first, stop, WIDTH):
            for axis in range(dimension):
                for lane in range(min(WIDTH, stop - start)):
                    given[axis, lane] = points[np.uint64(start + lane), axis] - origins[piece, axis]
                for lane in range(min(WIDTH, stop - start) if len(along) else 0):
                    given[3 + axis, lane] = along[np.uint64(start + lane), axis]

            for v in range(dimension + 1):
                x, y, z = slopes[piece, v, 0], slopes[piece, v, 1], slopes[piece, v, last]
                place = load(given, 0, EIGHT) * x + load(given, WIDTH, EIGHT) * y
                place = (place + load(given, 2 * WIDTH, EIGHT) * z + (1 if v == 0 else 0)) * order
                if len(along):
                    rate = load(given, 3 * WIDTH, EIGHT) * x + load(given, 4 * WIDTH, EIGHT) * y
                    store(rates, v * WIDTH, rate + load(given, 5 * WIDTH, EIGHT) * z)
                factor, slope = zeros(EIGHT) + 1, zeros(EIGHT)
                for j in range(order):
                    term = (place - j) * inverses[j]
                    factor, slope = factor * term, slope * term + factor * (order * inverses[j])
                    store(factors, v * step + (j + 1) * WIDTH, factor)
                    store(factor_slopes, v * step + (j + 1) * WIDTH, slope)

            total = sum_0 = sum_1 = sum_2 = sum_3 = zeros(EIGHT)
            for node in range(len(indices)):
                a, b = indices[node, 0] * WIDTH, step + indices[node, 1] * WIDTH
                c, d = 2 * step + indices[node, 2] * WIDTH, 3 * step + indices[node, 3] * WIDTH
                f_0, f_1 = load(factors, a, EIGHT), load(factors, b, EIGHT)
                f_2, f_3 = load(factors, c, EIGHT), load(factors, d, EIGHT)
                front, back = f_0 * f_1, f_2 * f_3
                d_0 = load(factor_slopes, a, EIGHT) * f_1 * back
                d_1 = load(factor_slopes, b, EIGHT) * f_0 * back
                d_2 = load(factor_slopes, c, EIGHT) * f_3 * front
                d_3 = load(factor_slopes, d, EIGHT) * f_2 * front
                value, target = front * back, node
                if len(coefficients):
                    weight = coefficients[piece, node]
                    total = value = total + value * weight
                    sum_0, sum_1 = sum_0 + d_0 * weight, sum_1 + d_1 * weight
                    sum_2, sum_3 = sum_2 + d_2 * weight, sum_3 + d_3 * weight
                    if node < len(indices) - 1:
                        continue
                    d_0, d_1, d_2, d_3, target = sum_0, sum_1, sum_2, sum_3, 0
                _put(values, target * count + start, value, count - start, spare)
                for row in range(rows):
                    at = row * 4 * WIDTH
                    slope = d_0 * load(rates, at, EIGHT) + d_1 * load(rates, at + WIDTH, EIGHT)
                    slope += d_2 * load(rates, at + 2 * WIDTH, EIGHT)
                    slope += d_3 * load(rates, at + 3 * WIDTH, EIGHT)
                    at = (target * rows + row) * count + start
                    _put(derivatives, at, slope, count - start, spare)
