"""The smoother on continuous P_k: Gauss–Seidel on each node, and on patches of cut elements.

Above order 1 the cut elements hold functions of very low energy, which reach over a few cells.
Solving for all nodes of the cut elements around each vertex in turn removes them.
"""

from dataclasses import dataclass

import numpy as np

from cutdg.arrays import Floats, Ints
from cutdg.kernels import kernel
from cutdg.routines import routine
from cutdg.solvers.galerkin import Rows
from cutdg.threads import chunks, slabs, thread_map

# Added to a patch's unit diagonal, so that single precision holds its inverse factor.
_SHIFT = 1e-10

# A matrix's values, columns and rows, and the first row's own column.
_Matrix = tuple[Floats, Ints, Ints, int]
# The patches' starts and rows, the starts of their factors and those, and each row's scale.
_Patches = tuple[Ints, Ints, Ints, Floats, Floats]


@dataclass(frozen=True)
class Relaxation:
    """Sweeps over a rank's own rows. The halo's entries stay as they are.

    Attributes
    ----------
    points, stars
        Rounds of rows and of patches. The lists in a round do not meet, and so get a thread each.
    """

    matrix: _Matrix
    patches: _Patches
    points: list[list[Ints]]
    stars: list[list[Ints]]

    @classmethod
    def of(cls, rows: Rows, first: int, starts: Ints, members: Ints) -> "Relaxation":
        """Patch p has the rows ``members[starts[p]:starts[p + 1]]``."""
        matrix = rows.values, rows.columns, rows.indptr, first
        diagonal, lowest, highest = _survey(matrix)
        sizes, lengths = np.diff(starts), np.diff(rows.indptr)
        offsets = np.append(0, (sizes * (sizes + 1) // 2).cumsum())
        with np.errstate(all="ignore"):
            scales = 1 / np.sqrt(diagonal)
        patches = starts, members, offsets, np.empty(offsets[-1], dtype=np.float32), scales
        parts = chunks(len(sizes), offsets[-1] / max(len(sizes), 1) / 20)
        thread_map(lambda part: _factorise(matrix, patches, part.start, part.stop), parts)

        alone = np.setdiff1d(np.arange(len(diagonal)), members)
        reach = (
            np.minimum.reduceat(lowest[members], starts[:-1]),
            np.maximum.reduceat(highest[members], starts[:-1]),
        )
        points = _rounds(lowest[alone], highest[alone], lengths[alone])
        stars = _rounds(*reach, sizes**2)
        return cls(matrix, patches, [[alone[own] for own in lists] for lists in points], stars)

    @property
    def is_definite(self) -> bool:
        _, _, offsets, factors, scales = self.patches  # a failure spreads to a factor's last entry
        return bool(np.isfinite(factors[offsets[1:] - 1]).all() and np.isfinite(scales).all())

    def sweep(self, b: Floats, x: Floats, forwards: bool) -> None:
        """A sweep backwards is the transpose of one forwards."""
        steps = [(_on_points, lists) for lists in self.points]
        steps += [(_on_patches, lists) for lists in self.stars]
        for work, lists in steps if forwards else reversed(steps):
            arguments = self.matrix, self.patches, b, x, forwards
            thread_map(lambda own: work(*arguments, own), lists)  # noqa: B023

    def residual(self, b: Floats, x: Floats) -> Floats:
        out = np.empty(len(b))
        parts = slabs(len(b), 4 * len(self.matrix[0]))
        thread_map(lambda part: _residual(self.matrix, b, x, out, *part), parts)
        return out


def _rounds(lowest: Ints, highest: Ints, work: Ints) -> list[list[Ints]]:
    """Share out items that touch the columns in some ranges.

    The first round has those within one thread's range of columns, the second those across one
    border, and the last the rest.
    """
    parts = len(slabs(len(work), 4 * work.sum()))
    if parts == 1:
        return [[np.arange(len(work))]]
    middles = (lowest + highest) / 2
    order = np.argsort(middles)
    shares = np.searchsorted(work[order].cumsum(), work.sum() * np.arange(1, 2 * parts) / 2 / parts)
    borders, rounds, is_left = middles[order[shares]], [], np.ones(len(work), dtype=bool)
    for own in (borders[1::2], borders[::2], borders[:0]):
        low, high = np.searchsorted(own, lowest), np.searchsorted(own, highest)
        fits = is_left & (low == high)
        rounds.append([np.flatnonzero(fits & (low == part)) for part in np.unique(low[fits])])
        is_left &= ~fits
    return rounds


@routine
def _row_residual(matrix: _Matrix, b: Floats, x: Floats, row: int) -> float:
    values, columns, indptr, _ = matrix
    total = b[row]
    for entry in range(np.uint64(indptr[row]), np.uint64(indptr[row + 1])):
        total -= values[entry] * x[np.uint32(columns[entry])]
    return total


@kernel
def _residual(matrix: _Matrix, b: Floats, x: Floats, out: Floats, start: int, stop: int) -> None:
    for row in range(start, stop):
        out[row] = _row_residual(matrix, b, x, row)


@kernel
def _survey(matrix: _Matrix) -> tuple[Floats, Ints, Ints]:
    """Return each row's diagonal entry, and its lowest and highest column."""
    values, columns, indptr, first = matrix
    count = len(indptr) - 1
    diagonal, lowest, highest = np.zeros(count), np.arange(count) + first, np.arange(count) + first
    for row in range(count):
        low = high = first + row
        for entry in range(np.uint64(indptr[row]), np.uint64(indptr[row + 1])):
            low, high = min(low, columns[entry]), max(high, columns[entry])
            if columns[entry] == first + row:
                diagonal[row] += values[entry]
        lowest[row], highest[row] = low, high
    return diagonal, lowest, highest


@kernel
def _on_points(
    matrix: _Matrix, patches: _Patches, b: Floats, x: Floats, forwards: bool, rows: Ints
) -> None:
    scales = patches[4]
    for step in range(len(rows)):
        row = rows[step if forwards else len(rows) - 1 - step]
        x[matrix[3] + row] += _row_residual(matrix, b, x, row) * scales[row] ** 2


@kernel
def _on_patches(
    matrix: _Matrix, patches: _Patches, b: Floats, x: Floats, forwards: bool, chosen: Ints
) -> None:
    """A patch's scaled inverse is Rᵀ R, with the lower triangle R stored by rows."""
    starts, members, offsets, factors, scales = patches
    longest = (starts[1:] - starts[:-1]).max() if len(chosen) else 0
    residual, change = np.empty(longest), np.empty(longest)
    for step in range(len(chosen)):
        patch = chosen[step if forwards else len(chosen) - 1 - step]
        start, size = starts[patch], starts[patch + 1] - starts[patch]
        at = np.uint64(offsets[patch])
        for i in range(size):
            row = members[start + i]
            residual[i], change[i] = scales[row] * _row_residual(matrix, b, x, row), 0.0
        for i in range(size):
            total = 0.0
            for j in range(np.uint64(i + 1)):
                total += factors[at + j] * residual[j]
            for j in range(np.uint64(i + 1)):
                change[j] += factors[at + j] * total
            at += np.uint64(i + 1)
        for i in range(size):
            x[matrix[3] + members[start + i]] += scales[members[start + i]] * change[i]


@kernel
def _factorise(matrix: _Matrix, patches: _Patches, start: int, stop: int) -> None:
    """Build each R row by row: the next is the last unit vector, made orthogonal to the others."""
    values, columns, indptr, first = matrix
    starts, members, offsets, factors, scales = patches
    longest = (starts[start + 1 : stop + 1] - starts[start:stop]).max() if stop > start else 0
    inverse, column = np.empty((longest, longest)), np.empty(longest)
    position = np.zeros(len(scales), dtype=np.int32)
    for patch in range(start, stop):
        rows, at = members[starts[patch] : starts[patch + 1]], offsets[patch]
        for i in range(len(rows)):
            position[rows[i]] = i + 1
            column[: i + 1], inverse[i, :i] = 0.0, 0.0
            for entry in range(indptr[rows[i]], indptr[rows[i] + 1]):
                other = columns[entry] - first
                if 0 <= other < len(scales) and position[other]:
                    column[position[other] - 1] += values[entry] * scales[other] * scales[rows[i]]
            pivot = column[i] + _SHIFT
            for k in range(i):
                total = 0.0
                for j in range(k + 1):
                    total += inverse[k, j] * column[j]
                for j in range(k + 1):
                    inverse[i, j] -= total * inverse[k, j]
                pivot -= total**2
            inverse[i, i], scale = 1.0, 1 / np.sqrt(pivot) if pivot > 0 else np.nan
            for j in range(i + 1):
                inverse[i, j] *= scale
                factors[at + j] = inverse[i, j]
            at += i + 1
        position[rows] = 0
