"""Exact solves on the *star* of each vertex: the patch of all nodes of its cut elements."""

import numpy as np

from cutdg.arrays import Floats, Ints
from cutdg.kernels import kernel
from cutdg.lanes import EIGHT, WIDTH, load, store, total, zeros
from cutdg.routines import routine
from cutdg.solvers.rows import Matrix, row_residual
from cutdg.threads import chunks, thread_map

# Added to a patch's unit diagonal, so that single precision holds its inverse factor.
_SHIFT = 1e-10

# The patches' starts and rows, the starts of their factors and those, and each row's scale.
Patches = tuple[Ints, Ints, Ints, Floats, Floats]


def find_stars(vertices: Ints, nodes: Ints, count: int) -> tuple[Ints, Ints]:
    """Return the starts and the nodes, of the first ``count``, of the elements at each vertex."""
    is_own = np.broadcast_to(
        ((nodes >= 0) & (nodes < count))[:, None], (*vertices.shape, nodes.shape[1])
    )
    pairs = np.sort((vertices[:, :, None].astype(np.int64) * count + nodes[:, None])[is_own])
    centres, members = np.divmod(pairs[np.diff(pairs, prepend=-1) > 0], max(count, 1))
    return np.append(np.flatnonzero(np.diff(centres, prepend=-1)), len(members)), members


def factorised(
    matrix: Matrix, starts: Ints, members: Ints, scales: Floats
) -> tuple[Patches, int, bool]:
    """Also return the length of a vector that any patch fits into, and whether all are definite."""
    sizes = np.diff(starts)
    padded_rows = (np.arange(sizes.max(initial=0) + 1) // WIDTH + 1) * WIDTH
    offsets = np.append(0, np.append(0, padded_rows.cumsum())[sizes].cumsum())
    patches = starts, members, offsets, np.zeros(offsets[-1], dtype=np.float32), scales
    parts, room = chunks(len(sizes), offsets[-1] / max(len(sizes), 1) / 20), int(padded_rows[-1])
    definite = thread_map(lambda p: _factorise(matrix, patches, room, p.start, p.stop), parts)
    return patches, room, all(definite)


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
def relax_patches(
    matrix: Matrix,
    patches: Patches,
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
            residual[i], change[i] = scales[row] * row_residual(matrix, b, x, row), 0.0
        for i in range(size):
            _add_projection(factors, at, i + 1, residual, change)
            at += (i // WIDTH + 1) * WIDTH
        for i in range(size):
            x[matrix[3] + members[start + i]] += scales[members[start + i]] * change[i]


@kernel
def _factorise(matrix: Matrix, patches: Patches, room: int, start: int, stop: int) -> bool:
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
