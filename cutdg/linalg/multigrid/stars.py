"""Exact solves on overlapping blocks of unknowns: a multiplicative Schwarz smoother.

The *star* of a vertex is here the set of nodes of the cut elements around it, and a *block* is the
union of a few neighbouring stars. The matrix of each block is factorised once. A sweep takes the
blocks in turn, and corrects each so that its own residual vanishes.
"""

import numpy as np

from cutdg._runtime.arrays import Floats, Ints, Mask
from cutdg._runtime.halo import Halo
from cutdg._runtime.kernels import kernel
from cutdg._runtime.lanes import EIGHT, WIDTH, load, store, total, zeros
from cutdg._runtime.routines import inlined
from cutdg._runtime.threads import chunks, thread_map
from cutdg.linalg.multigrid.rows import Matrix, grouped, row_residual

# Added to a block's unit diagonal, so that its inverse factor can be stored in single precision.
_SHIFT = 1e-10
# The most stars in a block, and a bound on stars × unknowns per element. Above order 3 that bound
# leaves fewer stars, since the block's factor would otherwise be too large.
_STARS, _STARS_TIMES_SIZE = 4, 80

# Each block's start, the blocks' rows, each factor's start, the factors, and each row's scale.
Blocks = tuple[Ints, Ints, Ints, Floats, Floats]


def find_stars(is_cut: Mask, vertices: Ints, nodes: Ints, halo: Halo) -> tuple[Ints, Ints]:
    """Return the blocks as ``starts, members``: block i is ``members[starts[i]:starts[i + 1]]``.

    ``is_cut``, ``vertices`` and ``nodes`` have a row for each element. ``halo`` is the vertices'.

    Functions of low energy concentrate around the *outer* vertices, which belong to no uncut
    element. The stars are centred on the outer vertices, and on all vertices of a cut element that
    has no outer one. A block joins a few stars of one rank: their union reaches further than one
    star, and has fewer rows than the separate stars have in total.
    """
    is_outer, is_own = np.ones(halo.size, dtype=bool), np.zeros(halo.size, dtype=bool)
    is_outer[vertices[~is_cut]], is_own[halo.own] = False, True
    halo.fill(is_outer)
    vertices, nodes, count = vertices[is_cut], nodes[is_cut], int(nodes.max(initial=0)) + 1
    is_centre = is_outer.copy()
    is_centre[vertices[~is_outer[vertices].any(axis=1)]] = True
    starts, incidences = grouped(vertices.ravel(), halo.size)
    most = min(max(_STARS_TIMES_SIZE // nodes.shape[1], 1), _STARS)
    clusters = _clusters(vertices, starts, incidences, is_centre & is_own, most)[vertices]
    elements, corners = np.nonzero(clusters >= 0)
    pairs = np.sort((clusters[elements, corners, None] * count + nodes[elements]).ravel())
    centres, members = np.divmod(pairs[np.diff(pairs, prepend=-1) > 0], count)
    return np.append(np.flatnonzero(np.diff(centres, prepend=-1)), len(members)), members


@kernel
def _clusters(vertices: Ints, starts: Ints, incidences: Ints, is_centre: Mask, most: int) -> Ints:
    """Group the centres greedily into clusters of up to ``most``, and return each vertex's label.

    The label is the cluster's first centre, or −1 for a vertex that is no centre. A cluster grows
    by the unassigned centre that shares the most elements with the cluster's members.
    """
    clusters, shared = np.full(len(is_centre), -1), np.zeros(len(is_centre), dtype=np.int64)
    size, members = vertices.shape[1], np.empty(most, dtype=np.int64)
    for root in range(len(is_centre)):
        best, count = root if is_centre[root] and clusters[root] < 0 else -1, 0
        while best >= 0 and count < most:
            clusters[best], members[count], best, count = root, best, -1, count + 1
            for is_counting in (True, False):
                highest = 0
                for member in members[:count]:
                    for incidence in incidences[starts[member] : starts[member + 1]]:
                        for other in vertices[incidence // size]:
                            is_free = is_counting and is_centre[other] and clusters[other] < 0
                            shared[other] = shared[other] + 1 if is_free else 0
                            if shared[other] > highest:
                                best, highest = other, shared[other]
    return clusters


def factorised(
    matrix: Matrix, starts: Ints, members: Ints, scales: Floats
) -> tuple[Blocks, int, bool]:
    """Factorise the matrix of each block, with rows and columns multiplied by ``scales``.

    Return the blocks with their inverse factors, the length of a work vector that holds any of
    them, and whether all are positive definite.
    """
    sizes = np.diff(starts)
    padded_rows = (np.arange(sizes.max(initial=0) + 1) // WIDTH + 1) * WIDTH
    offsets = np.append(0, np.append(0, padded_rows.cumsum())[sizes].cumsum())
    blocks = starts, members, offsets, np.zeros(offsets[-1], dtype=np.float32), scales
    parts, room = chunks(len(sizes), offsets[-1] / max(len(sizes), 1) / 20), int(padded_rows[-1])
    definite = thread_map(lambda p: _factorise(matrix, blocks, room, p.start, p.stop), parts)
    return blocks, room, all(definite)


@inlined
def _add_projection(rows: Floats, at: int, length: int, vector: Floats, out: Floats) -> float:
    """Add (r · vector) r to ``out``, where r starts at ``rows[at]``. Return r · vector."""
    products = zeros(EIGHT)
    for j in range(0, length, WIDTH):
        products += load(rows, at + j, EIGHT) * load(vector, j, EIGHT)
    weight = total(products)
    for j in range(0, length, WIDTH):
        store(out, j, load(out, j, EIGHT) + load(rows, at + j, EIGHT) * weight)
    return weight


@kernel
def relax_blocks(
    matrix: Matrix,
    blocks: Blocks,
    room: int,
    b: Floats,
    x: Floats,
    forwards: bool,
    chosen: Ints,
) -> None:
    """Solve on each of the ``chosen`` blocks in turn, and add the corrections to x.

    The inverse of a block's scaled matrix is Rᵀ R. R is lower triangular, and its rows are padded
    to a multiple of the SIMD width.
    """
    starts, members, offsets, factors, scales = blocks
    residual, change = np.zeros(room), np.zeros(room)
    for step in range(len(chosen)):
        block = chosen[step if forwards else len(chosen) - 1 - step]
        start, size, at = starts[block], starts[block + 1] - starts[block], offsets[block]
        for i in range(size):
            row = members[start + i]
            residual[i], change[i] = scales[row] * row_residual(matrix, b, x, row), 0.0
        for i in range(size):
            _add_projection(factors, at, i + 1, residual, change)
            at += (i // WIDTH + 1) * WIDTH
        for i in range(size):
            x[members[start + i]] += scales[members[start + i]] * change[i]


@kernel
def _factorise(matrix: Matrix, blocks: Blocks, room: int, start: int, stop: int) -> bool:
    """Write R = L⁻¹ for each block's scaled matrix L Lᵀ. Return whether all are definite.

    The rows of R are the unit vectors, made orthonormal in the matrix's inner product by
    Gram–Schmidt.
    """
    values, places, columns, indptr = matrix
    starts, members, offsets, factors, scales = blocks
    inverse, column, projection = np.zeros((room, room)), np.empty(room), np.empty(room)
    position = np.zeros(len(scales), dtype=np.int32)
    for block in range(start, stop):
        at = offsets[block]
        for i in range(starts[block + 1] - starts[block]):
            row = members[starts[block] + i]
            position[row] = i + 1
            column[:], projection[:] = 0.0, 0.0
            for entry in range(indptr[row], indptr[row + 1]):
                other = columns[entry]
                if position[other]:
                    value = values[places[row] + entry - indptr[row]]
                    column[position[other] - 1] += value * scales[other] * scales[row]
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
        for member in range(starts[block], starts[block + 1]):
            position[members[member]] = 0
    return True
