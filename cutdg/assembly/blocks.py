"""Sum local matrices straight into block CSR, with no triplets in between."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from cutdg.arrays import Floats, Ints, Mask
from cutdg.kernels import kernel
from cutdg.threads import POINTS_PER_CHUNK, chunks, thread_count, thread_map


@dataclass(frozen=True)
class Term:
    """Adds ``scale[i] * blocks[which[i]]`` on the unknowns of the elements ``patches[i]``.

    Translates of one another share a block. If ``factored``, a block Q stands for Q Qᵀ.
    Patches are padded at the end with −1.
    """

    patches: Ints
    blocks: Floats
    which: Ints
    scale: Floats
    factored: bool = False

    @classmethod
    def each(cls, patches: Ints, blocks: Floats) -> "Term":
        """Return the term with its own block for each patch."""
        return cls(patches, blocks, np.arange(len(patches)), np.ones(len(patches)))

    def __getitem__(self, chosen: Mask) -> "Term":
        """Return the term on only some of its patches."""
        arrays = self.patches[chosen], self.blocks, self.which[chosen], self.scale[chosen]
        return Term(*arrays, self.factored)

    def energies(self, coefficients: Floats) -> Floats:
        """Return the quadratic form on each patch, of u_h less its first coefficient there."""
        patches, which = (np.ascontiguousarray(a, np.int64) for a in (self.patches, self.which))
        arrays = np.ascontiguousarray(self.blocks), np.ascontiguousarray(coefficients)
        parts = thread_map(
            lambda part: _energies(patches[part], which[part], *arrays, self.factored),
            chunks(len(which)),
        )
        return self.scale * np.concatenate(parts)


@dataclass(frozen=True)
class BlockMatrix:
    """A rank's rows of a matrix, one block row for each element; columns count over all ranks."""

    data: Floats
    indices: Ints
    indptr: Ints
    block_columns: int

    @property
    def rows(self) -> Ints:
        """The block row of each block, counted from this rank's first."""
        return np.arange(len(self.indptr) - 1).repeat(np.diff(self.indptr))

    def diagonal(self, first: int) -> Ints:
        """Return where each diagonal block is stored, if ``first`` is the first row's number."""
        return np.flatnonzero(self.indices == self.rows + first)

    def to_scipy(self) -> sparse.bsr_array:
        size = self.data.shape[1]
        shape = (len(self.indptr) - 1) * size, self.block_columns * size
        return sparse.bsr_array((self.data, self.indices, self.indptr), shape=shape)


def sum_terms(
    terms: Sequence[Term],
    size: int,
    rows: tuple[int, int],
    numbers_of: Callable[[Ints], Ints],
    columns: int,
) -> BlockMatrix:
    """Return block rows ``rows`` of the sum, with the columns numbered over all ranks."""
    patches = [np.ascontiguousarray(term.patches, dtype=np.int64) for term in terms]
    coupled = [np.arange(*rows)[:, None], *(p for p in patches if p.shape[1] > 1)]
    indptr, indices = _sparsity(
        np.concatenate([p.ravel() for p in coupled]),
        np.repeat([p.shape[1] for p in coupled], [len(p) for p in coupled]),
        *rows,
    )
    data = np.zeros((len(indices), size, size))

    def add_rows(span: tuple[int, int]) -> None:
        for term, elements in zip(terms, patches, strict=True):
            blocks, which = (
                np.ascontiguousarray(term.blocks),
                term.which.astype(np.int64, copy=False),
            )
            _add(
                data,
                indices,
                indptr,
                rows[0],
                *span,
                elements,
                blocks,
                which,
                term.scale,
                term.factored,
            )

    # Each thread passes over all patches but writes only its own rows, so none needs a lock.
    parts = thread_count() if data.size > 10 * POINTS_PER_CHUNK else 1
    bounds = np.linspace(*rows, parts + 1).astype(int).tolist()
    thread_map(add_rows, list(pairwise(bounds)))
    index_type: Any = np.int32 if max(columns, len(indices)) < 2**31 else np.int64
    numbers = numbers_of(indices).astype(index_type)
    return BlockMatrix(data, numbers, indptr.astype(index_type), columns)


@kernel
def _sparsity(members: Ints, widths: Ints, first: int, last: int) -> tuple[Ints, Ints]:
    """Couple every two elements that share a patch."""
    ends = np.cumsum(widths)
    starts = np.zeros(last - first + 2, dtype=np.int64)
    for element in members:
        if first <= element < last:
            starts[element - first + 2] += 1
    starts = np.cumsum(starts)
    patches_of = np.empty(starts[-1], dtype=np.int64)
    for patch in range(len(widths)):
        for position in range(ends[patch] - widths[patch], ends[patch]):
            if first <= members[position] < last:
                patches_of[starts[members[position] - first + 1]] = patch
                starts[members[position] - first + 1] += 1

    seen_in = np.full(members.max() + 1 if len(members) else 0, -1)
    indptr = np.zeros(last - first + 1, dtype=np.int64)
    indices = np.empty(6 * (last - first) + len(seen_in), dtype=np.int64)
    used = 0
    for row in range(last - first):
        if used + len(seen_in) > len(indices):
            indices = np.concatenate((indices, indices))
        for entry in range(starts[row], starts[row + 1]):
            patch = patches_of[entry]
            for position in range(ends[patch] - widths[patch], ends[patch]):
                column = members[position]
                if column >= 0 and seen_in[column] != row:
                    seen_in[column] = row
                    slot = used  # rows are short: insertion keeps them sorted
                    while slot > indptr[row] and indices[slot - 1] > column:
                        indices[slot] = indices[slot - 1]
                        slot -= 1
                    indices[slot] = column
                    used += 1
        indptr[row + 1] = used
    return indptr, indices[:used]


@kernel
def _add(
    data: Floats,
    indices: Ints,
    indptr: Ints,
    first: int,
    start: int,
    stop: int,
    patches: Ints,
    blocks: Floats,
    which: Ints,
    scale: Floats,
    factored: bool,
) -> None:
    size = data.shape[1]
    for patch in range(len(patches)):
        block, factor = which[patch], scale[patch]
        for a in range(patches.shape[1]):
            if not start <= patches[patch, a] < stop:
                continue
            for b in range(patches.shape[1]):
                if patches[patch, b] < 0:
                    break
                slot = indptr[patches[patch, a] - first]
                while indices[slot] != patches[patch, b]:
                    slot += 1
                for i in range(size):
                    if not factored:
                        for j in range(size):
                            data[slot, i, j] += factor * blocks[block, a * size + i, b * size + j]
                        continue
                    for j in range(size):
                        total = 0.0
                        for k in range(blocks.shape[2]):
                            total += blocks[block, a * size + i, k] * blocks[block, b * size + j, k]
                        data[slot, i, j] += factor * total


@kernel
def _energies(
    patches: Ints, which: Ints, blocks: Floats, coefficients: Floats, factored: bool
) -> Floats:
    size = coefficients.shape[1]
    energies, u = np.zeros(len(patches)), np.zeros(blocks.shape[1])
    image = np.empty(blocks.shape[2])
    for patch in range(len(patches)):
        for a in range(patches.shape[1]):
            for i in range(size):
                own = coefficients[patches[patch, a], i] - coefficients[patches[patch, 0], 0]
                u[a * size + i] = own if patches[patch, a] >= 0 else 0.0
        image[:] = 0.0
        for i in range(len(u)):
            for j in range(len(image)):
                image[j] += u[i] * blocks[which[patch], i, j]
        for j in range(len(image)):
            energies[patch] += image[j] * (image[j] if factored else u[j])
    return energies


def gram(counts: Ints, weights: Floats, left: Floats, right: Floats) -> Floats:
    """Return Σ weight · left ⊗ right over each piece's points, for (n, size) or (n, d, size)."""
    if left.ndim == 2:
        left, right = left[:, None], right[:, None]
    return _gram(counts, *map(np.ascontiguousarray, (weights, left, right)))


@kernel
def _gram(counts: Ints, weights: Floats, left: Floats, right: Floats) -> Floats:
    _, components, size = left.shape
    blocks = np.empty((len(counts), size, size))
    # Transposed copies put the long sum over points innermost, where it vectorises.
    longest = components * counts.max() if len(counts) else 0
    rows, columns = np.empty((size, longest)), np.empty((size, longest))
    start = 0
    for piece in range(len(counts)):
        length = 0
        for p in range(start, start + counts[piece]):
            for c in range(components):
                for i in range(size):
                    rows[i, length], columns[i, length] = weights[p] * left[p, c, i], right[p, c, i]
                length += 1
        for i in range(size):
            for j in range(size):
                total = 0.0
                for k in range(length):
                    total += rows[i, k] * columns[j, k]
                blocks[piece, i, j] = total
        start += counts[piece]
    return blocks
