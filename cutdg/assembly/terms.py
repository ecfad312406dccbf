"""Local matrices on patches of elements, and the sums over points that give them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from cutdg._runtime.arrays import Floats, Ints, Mask
from cutdg._runtime.kernels import kernel
from cutdg._runtime.lanes import EIGHT, WIDTH, load, store, zeros
from cutdg._runtime.threads import chunks, thread_map

# The points whose values `gram` keeps in the nearest cache at one time.
_BATCH = 64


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

    def plain(self) -> "Term":
        """Return the term with the kinds of array that the kernels are compiled for."""
        patches, which = (np.ascontiguousarray(a, np.int64) for a in (self.patches, self.which))
        blocks, scale = (np.ascontiguousarray(a, float) for a in (self.blocks, self.scale))
        return Term(patches, blocks, which, scale, self.factored)

    def energies(self, coefficients: Floats) -> Floats:
        """Return the quadratic form on each patch, of u_h less its first coefficient there."""
        term, u = self.plain(), np.ascontiguousarray(coefficients)
        parts = thread_map(
            lambda p: _energies(term.patches[p], term.which[p], term.blocks, u, term.factored),
            chunks(len(term.which)),
        )
        return self.scale * np.concatenate(parts)


@dataclass(frozen=True)
class Deferred:
    """A term with its own block for each patch. Those are large, and made only to be added."""

    patches: Ints
    blocks: Callable[[], Floats]

    def plain(self) -> "Deferred":
        return Deferred(np.ascontiguousarray(self.patches, np.int64), self.blocks)

    def made(self) -> Term:
        return Term.each(self.patches, self.blocks()).plain()


def all_made(terms: Sequence[Term | Deferred]) -> list[Term]:
    made = iter(thread_map(Deferred.made, [term for term in terms if isinstance(term, Deferred)]))
    return [next(made) if isinstance(term, Deferred) else term for term in terms]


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
    return _gram(counts, *map(np.ascontiguousarray, (weights, left.T, right.T)))


@kernel
def _gram(counts: Ints, weights: Floats, left: Floats, right: Floats) -> Floats:
    size, components, _ = left.shape
    padded = -(-size // WIDTH) * WIDTH
    blocks, block = np.empty((len(counts), size, size)), np.empty((padded, padded))
    rows, columns = np.zeros((padded, _BATCH)), np.zeros((_BATCH, padded))
    stop = 0
    for piece in range(len(counts)):
        first, stop = stop, stop + counts[piece]
        block[:] = 0.0
        for axis in range(components):
            for start in range(first, stop, _BATCH):
                length = min(_BATCH, stop - start)
                for i in range(size):
                    for k in range(length):
                        p = np.uint64(start + k)
                        rows[i, k], columns[k, i] = weights[p] * left[i, axis, p], right[i, axis, p]
                for i in range(0, size, 4):
                    for j in range(0, size, WIDTH):
                        a = b = c = d = zeros(EIGHT)
                        for k in range(length):
                            values = load(columns, k * padded + j, EIGHT)
                            a, b = a + values * rows[i, k], b + values * rows[i + 1, k]
                            c, d = c + values * rows[i + 2, k], d + values * rows[i + 3, k]
                        at = i * padded + j
                        store(block, at, load(block, at, EIGHT) + a)
                        store(block, at + padded, load(block, at + padded, EIGHT) + b)
                        store(block, at + 2 * padded, load(block, at + 2 * padded, EIGHT) + c)
                        store(block, at + 3 * padded, load(block, at + 3 * padded, EIGHT) + d)
        for i in range(size):
            for j in range(size):
                blocks[piece, i, j] = block[i, j]
    return blocks
