"""Sparse matrices by rows, and kernels on them."""

from dataclasses import dataclass

import numpy as np

from cutdg._runtime.arrays import Floats, Ints, Mask
from cutdg._runtime.kernels import kernel
from cutdg._runtime.lifetime import return_freed_memory
from cutdg._runtime.routines import accumulate, inlined
from cutdg._runtime.threads import slabs, thread_map

# The arrays of `Rows`.
Matrix = tuple[Floats, Ints, Ints, Ints]
# Consecutive rows: their distinct values, each row's start in those, the columns, the rows'
# lengths.
RowChunk = tuple[Floats, Ints, Ints, Ints]


@dataclass(frozen=True)
class Rows:
    """A sparse matrix in CSR, whose rows need not be sorted.

    Row i's values begin at ``distinct[starts[i]]``. Rows with equal values may share them.
    """

    distinct: Floats
    starts: Ints
    columns: Ints
    indptr: Ints

    @classmethod
    def of(cls, values: Floats, columns: Ints, indptr: Ints) -> "Rows":
        return cls(values, indptr[:-1], columns, indptr)

    @classmethod
    def stacked(cls, parts: list[RowChunk]) -> "Rows":
        """Stack the ``parts`` vertically. The list is emptied, so that their memory is freed."""
        values, places, columns, lengths = map(list, zip(*parts, strict=True))
        parts.clear()
        offsets = np.cumsum([0, *map(len, values)])
        places = [own + offset for own, offset in zip(places, offsets, strict=False)]
        indptr = np.concatenate([[0], *lengths]).cumsum()
        return cls(_drained(values), np.concatenate(places), _drained(columns), indptr)

    def __len__(self) -> int:
        return len(self.indptr) - 1

    @property
    def arrays(self) -> Matrix:
        return self.distinct, self.starts, self.columns, self.indptr

    def entries(self, chosen: Ints) -> tuple[Ints, Ints, Floats]:
        """Return the row, the column and the value of each entry in some rows."""
        lengths = np.diff(self.indptr)[chosen]
        columns = _runs(self.columns, self.indptr[chosen], lengths)
        values = _runs(self.distinct, self.starts[chosen], lengths)
        return chosen.astype(columns.dtype).repeat(lengths), columns, values

    def replaced(self, chosen: Ints, others: "Rows", count: int) -> "Rows":
        """Return the matrix with ``others`` as its ``chosen`` rows, padded to ``count`` rows."""
        own = self.starts, self.indptr[:-1], np.diff(self.indptr)
        starts, firsts, lengths = (np.pad(array, (0, count - len(self))) for array in own)
        starts[chosen] = len(self.distinct) + others.starts.astype(np.int64)
        firsts[chosen] = len(self.columns) + others.indptr[:-1].astype(np.int64)
        lengths[chosen] = np.diff(others.indptr)
        both = np.concatenate([self.columns, others.columns], dtype=self.columns.dtype)
        columns, indptr = _runs(both, firsts, lengths), np.append(0, lengths.cumsum())
        del both
        return Rows(np.concatenate([self.distinct, others.distinct]), starts, columns, indptr)


def residual(matrix: Matrix, b: Floats, x: Floats, rows: Ints) -> Floats:
    """Return b − A x in some rows."""
    out = np.empty(len(rows))
    parts = slabs(len(rows), 4 * len(matrix[2]) * len(rows) / max(len(b), 1))
    thread_map(lambda part: _write_residual(matrix, b, x, rows, out, *part), parts)
    return out


def row_maxima(matrix: Matrix, values: Floats, is_wanted: Mask) -> Floats:
    """Return, for each wanted row, the largest of the ``values`` in its columns."""
    out = np.full(len(values), -np.inf)
    parts = slabs(len(values), len(matrix[2]))
    thread_map(lambda part: _write_maxima(matrix, values, is_wanted, out, *part), parts)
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
def _runs(source: np.ndarray, firsts: Ints, lengths: Ints) -> np.ndarray:
    """Concatenate the slices ``source[first : first + length]``."""
    out, at = np.empty(lengths.sum(), source.dtype), 0
    for run in range(len(firsts)):
        for step in range(lengths[run]):
            out[np.uint64(at + step)] = source[np.uint64(firsts[run] + step)]
        at += lengths[run]
    return out


@kernel
def grouped(labels: Ints, count: int) -> tuple[Ints, Ints]:
    """Sort by label. Return each label's start in the sorted order, and the sorting permutation."""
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
    values, starts, columns, indptr = matrix
    one, two, own = np.uint64(1), np.uint64(2), np.uint64(row)
    entry, stop, at = np.uint64(indptr[own]), np.uint64(indptr[own + one]), np.uint64(starts[own])
    first, second = b[own], 0.0  # two independent sums, which the processor can overlap
    while entry + one < stop:
        first -= values[at] * x[np.uint32(columns[entry])]
        second -= values[at + one] * x[np.uint32(columns[entry + one])]
        entry, at = entry + two, at + two
    if entry < stop:
        first -= values[at] * x[np.uint32(columns[entry])]
    return first + second


@kernel
def _write_residual(
    matrix: Matrix, b: Floats, x: Floats, rows: Ints, out: Floats, start: int, stop: int
) -> None:
    for i in range(start, stop):
        out[i] = row_residual(matrix, b, x, rows[i])


@kernel
def _write_maxima(
    matrix: Matrix, values: Floats, is_wanted: Mask, out: Floats, start: int, stop: int
) -> None:
    _, _, columns, indptr = matrix
    for row in range(start, stop):
        if is_wanted[row]:
            highest = out[row]
            for entry in range(np.uint64(indptr[row]), np.uint64(indptr[row + 1])):
                highest = max(highest, values[np.uint32(columns[entry])])
            out[row] = highest


@kernel
def diagonal(matrix: Matrix) -> Floats:
    values, starts, columns, indptr = matrix
    found = np.zeros(len(starts))
    for row in range(len(starts)):
        for entry in range(indptr[row], indptr[row + 1]):
            if columns[entry] == row:
                found[row] = values[starts[row] + entry - indptr[row]]
                break
    return found


@kernel
def relax_rows(
    matrix: Matrix, scales: Floats, b: Floats, x: Floats, forwards: bool, rows: Ints
) -> None:
    for step in range(len(rows)):
        row = rows[step if forwards else len(rows) - 1 - step]
        x[row] += row_residual(matrix, b, x, row) * scales[row] ** 2
