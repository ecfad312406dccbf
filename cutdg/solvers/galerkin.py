"""The matrix of a continuous space: the sum of the rows and columns of all unknowns at a node."""

from dataclasses import dataclass, replace

import numpy as np

from cutdg.arrays import Floats, Ints
from cutdg.assembly.blocks import BlockMatrix
from cutdg.cut.pieces import Elements
from cutdg.kernels import kernel
from cutdg.routines import accumulate
from cutdg.solvers.continuous import Nodes
from cutdg.threads import chunks, thread_map

# Jump terms cancel on continuous functions; what rounding leaves of them would only cost time.
_CANCELLED = 1e-13


@dataclass(frozen=True)
class Rows:
    """A sparse matrix in CSR, whose rows need not be sorted."""

    values: Floats
    columns: Ints
    indptr: Ints

    @property
    def rows(self) -> Ints:
        rows = np.arange(len(self.indptr) - 1, dtype=self.columns.dtype)
        return rows.repeat(np.diff(self.indptr))


def restricted(blocks: BlockMatrix, interpolation: Floats) -> BlockMatrix:
    """Return the matrix of the polynomials whose coefficients are ``interpolation``'s columns."""
    parts = thread_map(
        lambda part: interpolation.T @ blocks.distinct[part] @ interpolation,
        chunks(len(blocks.distinct), blocks.size),
    )
    return replace(blocks, distinct=np.concatenate(parts))


def summand(blocks: BlockMatrix, elements: Elements, nodes: Nodes) -> Rows:
    """Return what this rank's rows add to the Galerkin matrix, on all the nodes that it holds."""
    count, own = len(nodes.numbers), nodes.of_element[slice(*elements.owned)].ravel()
    diagonal = blocks.which[blocks.diagonal(elements.owned[0] + elements.offset)]
    traces = np.einsum("eii->ei", blocks.distinct)[diagonal].ravel()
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
    indptr = np.concatenate([[0], *(lengths for *_, lengths in parts)]).cumsum()
    values, columns = np.empty(indptr[-1]), np.empty(indptr[-1], dtype=np.int32)
    stop = len(values)
    while parts:  # each is freed as it is copied
        own_values, own_columns, _ = parts.pop()
        start = stop - len(own_values)
        values[start:stop], columns[start:stop], stop = own_values, own_columns, start
    return Rows(values, columns, indptr)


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
) -> tuple[Floats, Ints, Ints]:
    """Return some rows' values, columns and lengths. Entries below the ``scales`` are left out."""
    size, room = blocks.shape[1], 0
    for unknown in members[starts[first] : starts[last]]:
        room += size * (indptr[unknown // size + 1] - indptr[unknown // size])
    values, found = np.empty(room), np.empty(room, dtype=np.int32)
    lengths = np.empty(last - first, dtype=np.int64)
    sums, seen_in = np.empty(len(scales)), np.zeros(len(scales), dtype=np.int32)
    used = np.uint64(0)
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
            found[used], values[used] = node, sums[node]
            used += np.uint64(abs(sums[node]) > scales[row] * scales[node])
        lengths[row - first] = used - start
    return values[:used].copy(), found[:used].copy(), lengths
