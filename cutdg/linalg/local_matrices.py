"""Local matrices on pieces, each of which couples a few elements."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from cutdg._runtime.arrays import Floats, Ints, Mask
from cutdg._runtime.kernels import kernel
from cutdg._runtime.threads import chunks, thread_map


@dataclass(frozen=True)
class Term:
    """Adds ``scale[i] * blocks[which[i]]`` on the unknowns of the elements ``owners[i]``.

    A block is stored by columns, as in `BlockMatrix`: its first index is the trial function's.
    Translates of one another share one. If ``factored``, a block Q stands for Q Qᵀ.
    Owners are padded at the end with −1.
    """

    owners: Ints
    blocks: Floats
    which: Ints
    scale: Floats
    factored: bool = False

    @classmethod
    def each(cls, owners: Ints, blocks: Floats) -> "Term":
        """Return the term with its own block for each piece."""
        return cls(owners, blocks, np.arange(len(owners)), np.ones(len(owners)))

    def __getitem__(self, chosen: Mask) -> "Term":
        """Return the term on only some of its pieces."""
        arrays = self.owners[chosen], self.blocks, self.which[chosen], self.scale[chosen]
        return Term(*arrays, self.factored)

    def times(self, factors: Floats | float) -> "Term":
        return replace(self, scale=self.scale * factors)

    def transposed(self) -> "Term":
        return self if self.factored else replace(self, blocks=self.blocks.transpose(0, 2, 1))

    def plain(self) -> "Term":
        """Return the term with the kinds of array that the kernels are compiled for."""
        owners, which = (np.ascontiguousarray(a, np.int64) for a in (self.owners, self.which))
        blocks, scale = (np.ascontiguousarray(a, float) for a in (self.blocks, self.scale))
        return Term(owners, blocks, which, scale, self.factored)

    def energies(self, coefficients: Floats) -> Floats:
        """Return the quadratic form on each piece, of u_h less its first coefficient there."""
        term, u = self.plain(), np.ascontiguousarray(coefficients)
        parts = thread_map(
            lambda p: _energies(term.owners[p], term.which[p], term.blocks, u, term.factored),
            chunks(len(term.which)),
        )
        return self.scale * np.concatenate(parts)


@dataclass(frozen=True)
class Deferred:
    """A term with its own block for each piece. Those are large, and made only to be added."""

    owners: Ints
    blocks: Callable[[], Floats]

    def plain(self) -> "Deferred":
        return Deferred(np.ascontiguousarray(self.owners, np.int64), self.blocks)

    def made(self) -> Term:
        return Term.each(self.owners, self.blocks()).plain()


def all_made(terms: Sequence[Term | Deferred]) -> list[Term]:
    made = iter(thread_map(Deferred.made, [term for term in terms if isinstance(term, Deferred)]))
    return [next(made) if isinstance(term, Deferred) else term for term in terms]


@kernel
def _energies(
    owners: Ints, which: Ints, blocks: Floats, coefficients: Floats, factored: bool
) -> Floats:
    size = coefficients.shape[1]
    energies, u = np.zeros(len(owners)), np.zeros(blocks.shape[1])
    image = np.empty(blocks.shape[2])
    for piece in range(len(owners)):
        for a in range(owners.shape[1]):
            for i in range(size):
                own = coefficients[owners[piece, a], i] - coefficients[owners[piece, 0], 0]
                u[a * size + i] = own if owners[piece, a] >= 0 else 0.0
        image[:] = 0.0
        for i in range(len(u)):
            for j in range(len(image)):
                image[j] += u[i] * blocks[which[piece], i, j]
        for j in range(len(image)):
            energies[piece] += image[j] * (image[j] if factored else u[j])
    return energies
