"""The preconditioner's coarse spaces: continuous P_k on each active mesh, then continuous P1.

The penalties make every discontinuous function expensive, so block Gauss–Seidel damps those well.
What it leaves is continuous, and an ordinary algebraic multigrid problem, except that above order
1 the cut cells hold functions of very low energy. The smoother solves for those exactly.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import sparse

from cutdg.arrays import Floats, Ints
from cutdg.assembly.system import System
from cutdg.kernels import kernel
from cutdg.mesh.reference import multi_indices
from cutdg.ranks import Ranks
from cutdg.solvers.continuous import continuous_nodes
from cutdg.threads import thread_count, thread_map

# Jump terms cancel on continuous functions; what rounding leaves of them would only cost time.
_CANCELLED = 1e-11


@dataclass(frozen=True)
class Level:
    """A coarse space, numbered over the nodes of this rank's elements and halo.

    Attributes
    ----------
    matrix
        This rank's summand of the Galerkin matrix, symmetric in its values and its pattern.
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
    nodes = continuous_nodes(system, system.order, ranks)
    columns = nodes.of_element[slice(*system.elements.owned)].ravel()
    embedding = sparse.csr_array(
        (np.ones(len(columns)), columns, np.arange(len(columns) + 1, dtype=np.int32)),
        shape=(len(columns), len(nodes.numbers)),
    )
    galerkin = _galerkin(system, nodes.of_element, embedding)
    if system.order == 1:
        return [Level(galerkin, embedding, nodes.numbers, nodes.owned)]

    vertices = continuous_nodes(system, 1, ranks)
    corners = system.background.dimension + 1
    _, first = np.unique(nodes.of_element, return_index=True)
    elements, local = np.divmod(first, nodes.of_element.shape[1])
    weights = multi_indices(corners, system.order)[local] / system.order
    interpolation = sparse.csr_array(
        (
            weights.ravel(),
            vertices.of_element[elements].ravel(),
            np.arange(len(first) + 1) * corners,
        ),
        shape=(len(nodes.numbers), len(vertices.numbers)),
    )
    interpolation.eliminate_zeros()
    interpolation.sort_indices()
    matrix = _without_cancelled(interpolation.T @ galerkin @ interpolation)
    mine = slice(*np.searchsorted(nodes.numbers, nodes.owned))
    band = np.intersect1d(
        nodes.numbers[nodes.of_element[system.elements.is_cut]], nodes.numbers[mine]
    )
    return [
        Level(
            galerkin, embedding, nodes.numbers, nodes.owned, band if ranks.sum(len(band)) else None
        ),
        Level(matrix, interpolation[mine], vertices.numbers, vertices.owned),
    ]


def _galerkin(system: System, nodes: Ints, embedding: sparse.csr_array) -> sparse.csr_array:
    blocks, count = system.blocks, embedding.shape[1]
    members = embedding.T.tocsr()
    columns = system.elements.numbered(blocks.indices)

    def rows(span: tuple[int, int]) -> sparse.csr_array:
        starts = members.indptr[span[0] : span[1] + 1]
        arrays = _merge_rows(
            blocks.data, columns, blocks.indptr, nodes, starts, members.indices, count
        )
        return sparse.csr_array(arrays, shape=(span[1] - span[0], count))

    bounds = np.linspace(0, count, thread_count() + 1).astype(int)
    parts = thread_map(rows, list(pairwise(bounds)))
    return _without_cancelled(sparse.vstack(parts, format="csr"))


def _without_cancelled(matrix: sparse.sparray) -> sparse.csr_array:
    """Return the symmetric part of a rank's summand, without the entries that cancel.

    A rank sums only its own elements' rows, and rounding leaves some entries whose mirror images
    cancel exactly. PETSc trusts a symmetric matrix's pattern, and its orderings overrun their
    arrays on any other. The symmetric parts have the same sum as the summands.
    """
    matrix = sparse.csr_array(matrix)
    scale = np.sqrt(np.abs(matrix.diagonal()))
    threshold = _CANCELLED * scale.repeat(np.diff(matrix.indptr)) * scale[matrix.indices]
    matrix.data[np.abs(matrix.data) < threshold] = 0
    matrix.eliminate_zeros()
    matrix.data /= 2
    matrix = sparse.csr_array(matrix + matrix.T)
    matrix.sort_indices()
    return matrix


@kernel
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
        used = _merge_row(
            data,
            columns,
            indptr,
            nodes,
            members[starts[row] : starts[row + 1]],
            size,
            slot_of,
            indices,
            values,
            used,
        )
        offsets[row + 1] = used
    return values[:used], indices[:used], offsets


@kernel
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
