"""Sparse matrices by rows, and kernels on them."""

from dataclasses import dataclass

import numpy as np

from cutdg._runtime.arrays import Floats, Ints
from cutdg._runtime.kernels import kernel
from cutdg._runtime.lifetime import return_freed_memory
from cutdg._runtime.routines import accumulate, inlined
from cutdg._runtime.threads import slabs, thread_map

# The arrays of `Rows`, and the first row's own column.
Matrix = tuple[Floats, Ints, Ints, Ints, int]
# Some rows' distinct values, their places in those, their columns and their lengths.
Part = tuple[Floats, Ints, Ints, Ints]


@dataclass(frozen=True)
class Rows:
    """A sparse matrix in CSR, whose rows need not be sorted.

    A row's values lie in ``distinct`` from its place in ``starts`` on. Translates share theirs.
    """

    distinct: Floats
    starts: Ints
    columns: Ints
    indptr: Ints

    @classmethod
    def of(cls, values: Floats, columns: Ints, indptr: Ints) -> "Rows":
        return cls(values, indptr[:-1], columns, indptr)

    @classmethod
    def stacked(cls, parts: list[Part]) -> "Rows":
        """Put parts below one another. The list is emptied, so that they can be freed."""
        values, places, columns, lengths = map(list, zip(*parts, strict=True))
        parts.clear()
        offsets = np.cumsum([0, *map(len, values)])
        places = [own + offset for own, offset in zip(places, offsets, strict=False)]
        indptr = np.concatenate([[0], *lengths]).cumsum()
        return cls(_drained(values), np.concatenate(places), _drained(columns), indptr)

    def __len__(self) -> int:
        return len(self.indptr) - 1

    def arrays(self, first: int = 0) -> Matrix:
        return self.distinct, self.starts, self.columns, self.indptr, first

    @property
    def rows(self) -> Ints:
        rows = np.arange(len(self), dtype=self.columns.dtype)
        return rows.repeat(np.diff(self.indptr))

    @property
    def values(self) -> Floats:
        offsets = (self.starts - self.indptr[:-1]).repeat(np.diff(self.indptr))
        return self.distinct[offsets + np.arange(len(offsets))]


def residual(matrix: Matrix, b: Floats, x: Floats) -> Floats:
    out = np.empty(len(b))
    parts = slabs(len(b), 4 * len(matrix[2]))
    thread_map(lambda part: _write_residual(matrix, b, x, out, *part), parts)
    return out


def _drained(parts: list[np.ndarray]) -> np.ndarray:
    """Concatenate, and free each part as it is copied."""
    whole = np.empty(stop := sum(map(len, parts)), parts[0].dtype)
    while parts:
        start = stop - len(parts[-1])
        whole[start:stop], stop = parts.pop(), start
        if len(parts) % 16 == 15:
            return_freed_memory()
    return whole


@kernel
def grouped(labels: Ints, count: int) -> tuple[Ints, Ints]:
    """Return where each label's run starts, and the positions in the order of their labels."""
    starts = np.zeros(count + 2, dtype=np.int64)
    for label in labels:
        starts[label + 2] += 1
    accumulate(starts)
    members = np.empty(len(labels), dtype=np.int64)
    for position in range(len(labels)):
        members[starts[labels[position] + 1]] = position
        starts[labels[position] + 1] += 1
    return starts[:-1], members


@inlined
def row_residual(matrix: Matrix, b: Floats, x: Floats, row: int) -> float:
    values, starts, columns, indptr, _ = matrix
    one, two, own = np.uint64(1), np.uint64(2), np.uint64(row)
    entry, stop, at = np.uint64(indptr[own]), np.uint64(indptr[own + one]), np.uint64(starts[own])
    first, second = b[own], 0.0  # sums that need not wait for each other
    while entry + one < stop:
        first -= values[at] * x[np.uint32(columns[entry])]
        second -= values[at + one] * x[np.uint32(columns[entry + one])]
        entry, at = entry + two, at + two
    if entry < stop:
        first -= values[at] * x[np.uint32(columns[entry])]
    return first + second


@kernel
def _write_residual(
    matrix: Matrix, b: Floats, x: Floats, out: Floats, start: int, stop: int
) -> None:
    for row in range(start, stop):
        out[row] = row_residual(matrix, b, x, row)


@kernel
def diagonal_and_span(matrix: Matrix) -> tuple[Floats, Ints, Ints]:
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
