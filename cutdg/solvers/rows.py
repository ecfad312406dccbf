"""Kernels on the rows of a sparse matrix."""

import numpy as np

from cutdg.arrays import Floats, Ints
from cutdg.kernels import kernel
from cutdg.routines import routine

# The arrays of `Rows`, and the first row's own column.
Matrix = tuple[Floats, Ints, Ints, Ints, int]


@routine
def row_residual(matrix: Matrix, b: Floats, x: Floats, row: int) -> float:
    values, starts, columns, indptr, _ = matrix
    entry, stop, at = np.uint64(indptr[row]), np.uint64(indptr[row + 1]), np.uint64(starts[row])
    one, two, three, four = np.uint64(1), np.uint64(2), np.uint64(3), np.uint64(4)
    first = second = third = fourth = 0.0  # sums that need not wait for each other
    while entry + four <= stop:
        first += values[at] * x[np.uint32(columns[entry])]
        second += values[at + one] * x[np.uint32(columns[entry + one])]
        third += values[at + two] * x[np.uint32(columns[entry + two])]
        fourth += values[at + three] * x[np.uint32(columns[entry + three])]
        entry, at = entry + four, at + four
    while entry < stop:
        first += values[at] * x[np.uint32(columns[entry])]
        entry, at = entry + one, at + one
    return b[row] - (first + second) - (third + fourth)


@kernel
def write_residual(
    matrix: Matrix, b: Floats, x: Floats, out: Floats, start: int, stop: int
) -> None:
    for row in range(start, stop):
        out[row] = row_residual(matrix, b, x, row)


@kernel
def survey(matrix: Matrix) -> tuple[Floats, Ints, Ints]:
    """Return each row's diagonal entry, and its lowest and highest column."""
    values, starts, columns, indptr, first = matrix
    count = len(indptr) - 1
    diagonal, lowest, highest = np.zeros(count), np.arange(count) + first, np.arange(count) + first
    for row in range(count):
        low = high = first + row
        for entry in range(np.uint64(indptr[row]), np.uint64(indptr[row + 1])):
            low, high = min(low, columns[entry]), max(high, columns[entry])
            if columns[entry] == first + row:
                diagonal[row] += values[starts[row] + np.int64(entry) - indptr[row]]
        lowest[row], highest[row] = low, high
    return diagonal, lowest, highest


@kernel
def relax_rows(
    matrix: Matrix, scales: Floats, b: Floats, x: Floats, forwards: bool, rows: Ints
) -> None:
    for step in range(len(rows)):
        row = rows[step if forwards else len(rows) - 1 - step]
        x[matrix[4] + row] += row_residual(matrix, b, x, row) * scales[row] ** 2
