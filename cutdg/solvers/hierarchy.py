"""The preconditioner's coarse spaces: continuous P_k on each active mesh, then continuous P1.

The penalties make every discontinuous function expensive, so block Gauss–Seidel damps those well.
What it leaves is continuous, and an ordinary algebraic multigrid problem, except that above order
1 the cut cells hold functions of very low energy. The smoother solves for those exactly.
"""

import math
from dataclasses import dataclass

import numpy as np
from numba import njit
from scipy import sparse

from cutdg.arrays import Floats, Ints
from cutdg.assembly.system import System
from cutdg.mesh.background import shape_vertices, strides
from cutdg.quadrature.reference import multi_indices
from cutdg.ranks import Ranks
from cutdg.threads import thread_count, thread_map

# Jump terms cancel on continuous functions; what rounding leaves of them would only cost time.
_CANCELLED = 1e-11


@dataclass(frozen=True)
class Level:
    """A coarse space, numbered over the nodes of this rank's elements and halo.

    Attributes
    ----------
    matrix
        This rank's summand of the Galerkin matrix.
    prolongation
        To the unknowns of the next finer level that this rank owns.
    numbers
        Each node's number over all ranks.
    owned
        The (start, stop) of the numbers that this rank owns.
    band
        The owned numbers that the smoother solves for, if it does.
    """

    matrix: sparse.csr_array
    prolongation: sparse.csr_array
    numbers: Ints
    owned: tuple[int, int]
    band: Ints | None = None


def coarse_levels(system: System, ranks: Ranks) -> list[Level]:
    """Return the levels from fine to coarse."""
    nodes, numbers, owned = _continuous_nodes(system, system.order, ranks)
    columns = nodes[slice(*system.elements.owned)].ravel()
    embedding = sparse.csr_array(
        (np.ones(len(columns)), columns, np.arange(len(columns) + 1, dtype=np.int32)),
        shape=(len(columns), len(numbers)),
    )
    galerkin = _galerkin(system, nodes, embedding)
    if system.order == 1:
        return [Level(galerkin, embedding, numbers, owned)]

    vertices, vertex_numbers, vertices_owned = _continuous_nodes(system, 1, ranks)
    _, first = np.unique(nodes, return_index=True)
    elements, local = np.divmod(first, nodes.shape[1])
    weights = multi_indices(vertices.shape[1], system.order)[local] / system.order
    rows = np.arange(len(numbers)).repeat(vertices.shape[1])
    interpolation = sparse.csr_array(
        (weights.ravel(), (rows, vertices[elements].ravel())), shape=(len(numbers), len(vertex_numbers))
    )
    interpolation.eliminate_zeros()
    matrix = _without_cancelled(interpolation.T @ galerkin @ interpolation)
    mine = slice(*np.searchsorted(numbers, owned))
    band = np.intersect1d(numbers[nodes[system.elements.is_cut]], numbers[mine])
    return [
        Level(galerkin, embedding, numbers, owned, band if ranks.sum(len(band)) else None),
        Level(matrix, interpolation[mine], vertex_numbers, vertices_owned),
    ]


def _continuous_nodes(system: System, order: int, ranks: Ranks) -> tuple[Ints, Ints, tuple[int, int]]:
    """Return each element's nodes, the nodes' numbers over all ranks, and this rank's share."""
    mesh, elements = system.background, system.elements
    steps = 2 * strides(tuple(order * n + 1 for n in mesh.cells))
    within = multi_indices(mesh.dimension + 1, order) @ shape_vertices(mesh.dimension) @ steps
    corners = mesh.cube_indices(elements.cells) @ (order * steps) + elements.sides
    keys = within[elements.cells % mesh.shapes] + corners[:, None]

    lowest = keys.min() if len(keys) else 0
    present = np.zeros(keys.max(initial=lowest) - lowest + 1, dtype=bool)
    present[keys - lowest] = True
    nodes = (present.cumsum(dtype=np.int32) - 1)[keys - lowest]
    unique = np.flatnonzero(present) + lowest

    # A rank owns the nodes from its own lowest key up to the next rank's.
    own = keys[slice(*elements.owned)]
    bounds = np.minimum.accumulate(ranks.gather(own.min() if len(own) else math.inf)[::-1])[::-1]
    requests = ranks.exchange(np.split(unique, np.searchsorted(unique, bounds[1:])))
    mine = np.unique(np.concatenate(requests))
    start = ranks.offset(len(mine))
    replies = ranks.exchange([start + np.searchsorted(mine, request) for request in requests])
    return nodes, np.concatenate(replies), (start, start + len(mine))


def _galerkin(system: System, nodes: Ints, embedding: sparse.csr_array) -> sparse.csr_array:
    blocks, count = system.blocks, embedding.shape[1]
    members = embedding.T.tocsr()
    columns = blocks.indices - system.elements.offset

    def rows(span: Ints) -> sparse.csr_array:
        starts = members.indptr[span[0] : span[1] + 1]
        arrays = _merge_rows(blocks.data, columns, blocks.indptr, nodes, starts, members.indices, count)
        return sparse.csr_array(arrays, shape=(span[1] - span[0], count))

    bounds = np.linspace(0, count, thread_count() + 1).astype(int)
    parts = thread_map(rows, list(np.column_stack([bounds[:-1], bounds[1:]])))
    return _without_cancelled(sparse.vstack(parts, format="csr"))


def _without_cancelled(matrix: sparse.sparray) -> sparse.csr_array:
    matrix = sparse.csr_array(matrix)
    scale = np.sqrt(np.abs(matrix.diagonal()))
    threshold = _CANCELLED * scale.repeat(np.diff(matrix.indptr)) * scale[matrix.indices]
    matrix.data[np.abs(matrix.data) < threshold] = 0
    matrix.eliminate_zeros()
    matrix.sort_indices()
    return matrix


@njit(cache=True, nogil=True)
def _merge_rows(
    data: Floats, columns: Ints, indptr: Ints, nodes: Ints, starts: Ints, members: Ints, count: int
) -> tuple[Floats, Ints, Ints]:
    """Sum the rows and columns of all unknowns at one node. This is Pᵀ A P for a 0/1 matrix P."""
    size = data.shape[1]
    slot_of = np.full(count, -1)
    offsets = np.zeros(len(starts), dtype=np.int64)
    indices = np.empty(32 * len(starts) + count, dtype=np.int32)
    values = np.empty(len(indices))
    used = 0
    for row in range(len(starts) - 1):
        if used + count > len(indices):
            indices, values = np.concatenate((indices, indices)), np.concatenate((values, values))
        used = _merge_row(data, columns, indptr, nodes, members[starts[row] : starts[row + 1]], size, slot_of, indices, values, used)
        offsets[row + 1] = used
    return values[:used], indices[:used], offsets


@njit(cache=True, nogil=True)
def _merge_row(
    data: Floats,
    columns: Ints,
    indptr: Ints,
    nodes: Ints,
    unknowns: Ints,
    size: int,
    slot_of: Ints,
    indices: Ints,
    values: Floats,
    used: int,
) -> int:
    start = used
    for unknown in unknowns:
        element, i = unknown // size, unknown % size
        for block in range(indptr[element], indptr[element + 1]):
            for j in range(size):
                node = nodes[columns[block], j]
                if slot_of[node] < start:
                    slot_of[node], indices[used], values[used] = used, node, 0.0
                    used += 1
                values[slot_of[node]] += data[block, i, j]
    return used
