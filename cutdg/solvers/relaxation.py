"""The smoother on continuous P_k: Gauss–Seidel on each node, and a solve on the cut elements.

Above order 1 the cut elements hold functions of very low energy. Beside a resolved Γ those reach
over a few cells, and solving on the *patch* of cut elements around each vertex in turn removes
them. In thin bodies and stretched cells they reach far, and take a solve on the whole *band*.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from cutdg.arrays import Floats, Ints
from cutdg.kernels import kernel
from cutdg.lanes import EIGHT, WIDTH, load, store, total, zeros
from cutdg.routines import routine
from cutdg.solvers.galerkin import Rows
from cutdg.solvers.interface import Operator
from cutdg.threads import chunks, slabs, thread_map

# Added to a patch's unit diagonal, so that single precision holds its inverse factor.
_SHIFT = 1e-10

# A matrix's values, columns and rows, and the first row's own column.
_Matrix = tuple[Floats, Ints, Ints, int]
# The patches' starts and rows, the starts of their factors and those, and each row's scale.
_Patches = tuple[Ints, Ints, Ints, Floats, Floats]


# From a SciPy matrix to its inverse.
Factorise = Callable[[Any], Operator]
# Improves x for the load b, in one direction or the other.
_Step = Callable[[Floats, Floats, bool], None]


@dataclass(frozen=True)
class Relaxation:
    """Sweeps over a rank's own rows. The halo's entries stay as they are."""

    matrix: _Matrix
    steps: list[_Step]
    is_definite: bool

    @classmethod
    def of(
        cls, rows: Rows, first: int, vertices: Ints, nodes: Ints, factorise: Factorise | None
    ) -> "Relaxation":
        """The cut elements have these ``vertices`` and ``nodes``, which are rows or in the halo."""
        matrix = rows.values, rows.columns, rows.indptr, first
        diagonal, lowest, highest = _survey(matrix)
        if not (diagonal > 0).all():
            return cls(matrix, [], False)
        scales, lengths = 1 / np.sqrt(diagonal), np.diff(rows.indptr)

        def on_points(chosen: Ints) -> _Step:
            rounds = _rounds(lowest[chosen], highest[chosen], lengths[chosen])
            return _in_rounds(partial(_on_points, matrix, scales), rounds, chosen)

        if factorise:
            band = np.unique(nodes[(nodes >= 0) & (nodes < len(scales))])
            points = on_points(np.arange(len(scales)))
            exact = [_on_band(matrix, band, factorise)] if len(band) else []
            return cls(matrix, [points, points, *exact], True)

        starts, members = _stars(vertices, nodes, len(scales))
        patches, room, is_definite = _factorised(matrix, starts, members, scales)
        rounds = _rounds(
            np.minimum.reduceat(lowest[members], starts[:-1]),
            np.maximum.reduceat(highest[members], starts[:-1]),
            np.diff(starts) ** 2,
        )
        stars = _in_rounds(
            partial(_on_patches, matrix, patches, room), rounds, np.arange(len(starts))
        )
        points = on_points(np.flatnonzero(np.bincount(members, minlength=len(scales)) == 0))
        return cls(matrix, [points, stars], is_definite)

    def sweep(self, b: Floats, x: Floats, forwards: bool) -> None:
        """A sweep backwards is the transpose of one forwards."""
        for step in self.steps if forwards else reversed(self.steps):
            step(b, x, forwards)

    def residual(self, b: Floats, x: Floats) -> Floats:
        out = np.empty(len(b))
        parts = slabs(len(b), 4 * len(self.matrix[0]))
        thread_map(lambda part: _residual(self.matrix, b, x, out, *part), parts)
        return out


def _stars(vertices: Ints, nodes: Ints, count: int) -> tuple[Ints, Ints]:
    """Return the starts and the nodes, of the first ``count``, of the elements at each vertex."""
    is_own = np.broadcast_to(
        ((nodes >= 0) & (nodes < count))[:, None], (*vertices.shape, nodes.shape[1])
    )
    pairs = np.sort((vertices[:, :, None].astype(np.int64) * count + nodes[:, None])[is_own])
    centres, members = np.divmod(pairs[np.diff(pairs, prepend=-1) > 0], max(count, 1))
    return np.append(np.flatnonzero(np.diff(centres, prepend=-1)), len(members)), members


def _factorised(
    matrix: _Matrix, starts: Ints, members: Ints, scales: Floats
) -> tuple[_Patches, int, bool]:
    """Also return the length of a vector that any patch fits into, and whether all are definite."""
    sizes = np.diff(starts)
    padded_rows = (np.arange(sizes.max(initial=0) + 1) // WIDTH + 1) * WIDTH
    offsets = np.append(0, np.append(0, padded_rows.cumsum())[sizes].cumsum())
    patches = starts, members, offsets, np.zeros(offsets[-1], dtype=np.float32), scales
    parts, room = chunks(len(sizes), offsets[-1] / max(len(sizes), 1) / 20), int(padded_rows[-1])
    definite = thread_map(lambda p: _factorise(matrix, patches, room, p.start, p.stop), parts)
    return patches, room, all(definite)


def _on_band(matrix: _Matrix, band: Ints, factorise: Factorise) -> _Step:
    from scipy import sparse  # slow to load

    values, columns, indptr, first = matrix
    shape = len(indptr) - 1, max(columns.max() + 1, first + len(indptr) - 1)
    rows = sparse.csr_array((values, columns, indptr.astype(columns.dtype)), shape)[band]
    own = rows[:, first + band]
    inverse = factorise(sparse.csr_array((own + own.T) / 2))

    def step(b: Floats, x: Floats, _: bool) -> None:
        x[first + band] += inverse(b[band] - rows @ x[: shape[1]])

    return step


def _in_rounds(work: Callable[..., None], rounds: list[list[Ints]], items: Ints) -> _Step:
    """The lists in a round do not meet, and so get a thread each."""
    rounds = [[items[own] for own in lists if len(own)] for lists in rounds]

    def step(b: Floats, x: Floats, forwards: bool) -> None:
        for lists in rounds if forwards else reversed(rounds):
            thread_map(partial(work, b, x, forwards), lists)

    return step


def _rounds(lowest: Ints, highest: Ints, work: Ints) -> list[list[Ints]]:
    """Share out items that touch the columns in some ranges.

    Of twice as many slabs as threads, one round has the even ones and the next the odd ones. A last
    round has the items that reach beyond the middle of a neighbouring slab.
    """
    parts = len(slabs(len(work), 4 * work.sum()))
    if parts == 1:
        return [[np.arange(len(work))]]
    middles = (lowest + highest) / 2
    order = np.argsort(middles)
    halves = np.empty(len(work), dtype=np.int64)
    halves[order] = 4 * parts * (work[order].cumsum() - 1) // work.sum()
    centres = middles[
        order[np.searchsorted(halves[order], np.arange(1, 4 * parts, 2)).clip(max=len(work) - 1)]
    ]
    rounds, is_left = [], np.ones(len(work), dtype=bool)
    for parity in (0, 1):
        borders = centres[1 - parity :: 2][parity : parts - 1 + parity]
        low, high = np.searchsorted(borders, lowest), np.searchsorted(borders, highest)
        fits = (halves // 2 % 2 == parity) & (low == high)
        rounds.append([np.flatnonzero(fits & (low == part)) for part in range(parts)])
        is_left &= ~fits
    return [*rounds, [np.flatnonzero(is_left)]]


@routine
def _row_residual(matrix: _Matrix, b: Floats, x: Floats, row: int) -> float:
    values, columns, indptr, _ = matrix
    entry, stop = np.uint64(indptr[row]), np.uint64(indptr[row + 1])
    one, two, three, four = np.uint64(1), np.uint64(2), np.uint64(3), np.uint64(4)
    first = second = third = fourth = 0.0  # sums that need not wait for each other
    while entry + four <= stop:
        first += values[entry] * x[np.uint32(columns[entry])]
        second += values[entry + one] * x[np.uint32(columns[entry + one])]
        third += values[entry + two] * x[np.uint32(columns[entry + two])]
        fourth += values[entry + three] * x[np.uint32(columns[entry + three])]
        entry += four
    while entry < stop:
        first += values[entry] * x[np.uint32(columns[entry])]
        entry += one
    return b[row] - (first + second) - (third + fourth)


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
    matrix: _Matrix, scales: Floats, b: Floats, x: Floats, forwards: bool, rows: Ints
) -> None:
    for step in range(len(rows)):
        row = rows[step if forwards else len(rows) - 1 - step]
        x[matrix[3] + row] += _row_residual(matrix, b, x, row) * scales[row] ** 2


@routine
def _add_projection(rows: Floats, at: int, length: int, vector: Floats, out: Floats) -> float:
    """Add (r · vector) r to ``out``, for the row r ``at`` some place. Return r · vector."""
    products = zeros(EIGHT)
    for j in range(0, length, WIDTH):
        products += load(rows, at + j, EIGHT) * load(vector, j, EIGHT)
    weight = total(products)
    for j in range(0, length, WIDTH):
        store(out, j, load(out, j, EIGHT) + load(rows, at + j, EIGHT) * weight)
    return weight


@kernel
def _on_patches(
    matrix: _Matrix,
    patches: _Patches,
    room: int,
    b: Floats,
    x: Floats,
    forwards: bool,
    chosen: Ints,
) -> None:
    """A patch's scaled inverse is Rᵀ R. The lower triangle R has its rows padded to whole lanes."""
    starts, members, offsets, factors, scales = patches
    residual, change = np.zeros(room), np.zeros(room)
    for step in range(len(chosen)):
        patch = chosen[step if forwards else len(chosen) - 1 - step]
        start, size, at = starts[patch], starts[patch + 1] - starts[patch], offsets[patch]
        for i in range(size):
            row = members[start + i]
            residual[i], change[i] = scales[row] * _row_residual(matrix, b, x, row), 0.0
        for i in range(size):
            _add_projection(factors, at, i + 1, residual, change)
            at += (i // WIDTH + 1) * WIDTH
        for i in range(size):
            x[matrix[3] + members[start + i]] += scales[members[start + i]] * change[i]


@kernel
def _factorise(matrix: _Matrix, patches: _Patches, room: int, start: int, stop: int) -> bool:
    """Each row of R is the next unit vector, made orthogonal to the others in the matrix."""
    values, columns, indptr, first = matrix
    starts, members, offsets, factors, scales = patches
    inverse, column, projection = np.zeros((room, room)), np.empty(room), np.empty(room)
    position = np.zeros(len(scales), dtype=np.int32)
    for patch in range(start, stop):
        at = offsets[patch]
        for i in range(starts[patch + 1] - starts[patch]):
            row = members[starts[patch] + i]
            position[row] = i + 1
            column[:], projection[:] = 0.0, 0.0
            for entry in range(indptr[row], indptr[row + 1]):
                other = columns[entry] - first
                if 0 <= other < len(scales) and position[other]:
                    column[position[other] - 1] += values[entry] * scales[other] * scales[row]
            pivot = column[i] + _SHIFT
            for k in range(i):
                pivot -= _add_projection(inverse, k * room, k + 1, column, projection) ** 2
            if not pivot > 0:
                return False
            projection[i], scale = -1.0, -1 / np.sqrt(pivot)
            for j in range(i + 1):
                inverse[i, j] = scale * projection[j]
                factors[at + j] = inverse[i, j]
            at += (i // WIDTH + 1) * WIDTH
        for member in range(starts[patch], starts[patch + 1]):
            position[members[member]] = 0
    return True
