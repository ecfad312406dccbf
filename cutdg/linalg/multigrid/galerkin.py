"""The Galerkin matrix Pᵀ A P of a continuous subspace, from the block matrix A of V_h.

P copies a node's value to all the unknowns at that node, so the product only adds up rows and
columns of A. It is formed row by row in a dense accumulator, as in Gustavson's sparse product. Away
from Γ the rows of a structured mesh repeat, and equal rows share their values.
"""

from dataclasses import replace

import numpy as np

from cutdg._runtime.arrays import Floats, Ints
from cutdg._runtime.kernels import kernel
from cutdg._runtime.routines import routine
from cutdg._runtime.threads import chunks, thread_map
from cutdg.cut.topology.elements import Elements
from cutdg.linalg.blocks import BlockMatrix
from cutdg.linalg.multigrid.continuous import Nodes
from cutdg.linalg.multigrid.rows import RowChunk, Rows, grouped

# Entries below this fraction of the diagonal are dropped. They are the rounding errors of jump
# terms, which cancel on continuous functions, and would only cost time.
_CANCELLED = 1e-13
# The size of the hash table that finds an earlier row with the same values.
_REMEMBERED = 1021


def restricted(blocks: BlockMatrix, interpolation: Floats) -> BlockMatrix:
    """Return the matrix with each block B replaced by Pᵀ B P, where P is ``interpolation``."""
    parts = thread_map(
        lambda part: interpolation.T @ blocks.distinct[part] @ interpolation,
        chunks(len(blocks.distinct), blocks.size),
    )
    return replace(blocks, distinct=np.concatenate(parts))


def summand(blocks: BlockMatrix, elements: Elements, nodes: Nodes) -> Rows:
    """Return what this rank's rows add to the Galerkin matrix, on all the nodes that it holds."""
    count, own = len(nodes.numbers), nodes.of_element[slice(*elements.owned)].ravel()
    diagonal = blocks.which[blocks.diagonal(elements.owned[0] + elements.offset)]
    traces = np.ascontiguousarray(np.einsum("eii->ei", blocks.distinct)).take(diagonal, 0).ravel()
    scales = np.sqrt(_CANCELLED * np.abs(np.bincount(own, traces, count)))
    starts, members = grouped(own, count)
    matrix = blocks.distinct, blocks.which, elements.numbered(blocks.indices), blocks.indptr
    slots = len(blocks.which) / max(len(blocks.indptr) - 1, 1) * len(own) / max(count, 1)
    parts = thread_map(
        lambda part: _merge(
            *matrix, nodes.of_element, starts, members, scales, part.start, part.stop
        ),
        chunks(count, slots * blocks.size / 100),
    )
    return Rows.stacked(parts)


@kernel
def _merge(
    blocks: Floats,
    which: Ints,
    columns: Ints,
    indptr: Ints,
    nodes: Ints,
    starts: Ints,
    members: Ints,
    scales: Floats,
    first: int,
    last: int,
) -> RowChunk:
    """Return rows ``first`` to ``last`` of Pᵀ A P, dropping |aᵢⱼ| ≤ scales[i] · scales[j]."""
    size, room = blocks.shape[1], 0
    for unknown in members[starts[first] : starts[last]]:
        room += size * (indptr[unknown // size + 1] - indptr[unknown // size])
    values, found = np.empty(room), np.empty(room, dtype=np.int32)
    lengths, places = np.empty((2, last - first), dtype=np.int64)
    remembered = np.full(_REMEMBERED, -1)
    sums, seen_in = np.empty(len(scales)), np.zeros(len(scales), dtype=np.int32)
    used = stored = np.uint64(0)
    for row in range(first, last):
        start = end = used
        for member in range(starts[row], starts[row + 1]):
            element, i = np.uint64(members[member] // size), np.uint64(members[member] % size)
            for slot in range(
                np.uint64(indptr[element]), np.uint64(indptr[element + np.uint64(1)])
            ):
                block, other = np.uint64(which[slot]), np.uint64(columns[slot])
                for j in range(size):
                    node = np.uint64(nodes[other, j])
                    if seen_in[node] != row + 1:
                        seen_in[node], sums[node], found[end] = row + 1, 0.0, node
                        end += np.uint64(1)
                    sums[node] += blocks[block, j, i]
        for entry in range(start, end):
            node = np.uint64(found[entry])
            found[used], values[stored + (used - start)] = node, sums[node]
            used += np.uint64(abs(sums[node]) > scales[row] * scales[node])
        own = values[stored : stored + (used - start)]
        lengths[row - first], places[row - first] = len(own), stored
        name = _name(own.view(np.uint64))
        twin = remembered[name]
        if twin >= 0 and lengths[twin] == len(own) and _repeats(own, values, places[twin]):
            places[row - first] = places[twin]
        else:
            remembered[name], stored = row - first, stored + (used - start)
    return values[:stored].copy(), places, found[:used].copy(), lengths


@routine
def _name(bits: np.ndarray) -> int:
    total = np.uint64(0)
    for word in bits:
        total = total * np.uint64(31) + word
    return int(np.int64(total % np.uint64(_REMEMBERED)))


@routine
def _repeats(own: Floats, values: Floats, start: int) -> bool:
    differing = 0
    for index in range(len(own)):
        differing += own[index] != values[start + index]
    return differing == 0
