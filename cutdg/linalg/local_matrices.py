"""Local matrices on pieces, each of which couples a few elements."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from cutdg._runtime.arrays import Floats, Ints, Mask
from cutdg._runtime.kernels import kernel
from cutdg._runtime.threads import chunks, thread_map


@dataclass(frozen=True)
class LocalMatrices:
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
    def each(cls, owners: Ints, blocks: Floats) -> "LocalMatrices":
        """Return the term with its own block for each piece."""
        return cls(owners, blocks, np.arange(len(owners)), np.ones(len(owners)))

    def __getitem__(self, chosen: Mask) -> "LocalMatrices":
        """Return the term on only some of its pieces."""
        arrays = self.owners[chosen], self.blocks, self.which[chosen], self.scale[chosen]
        return LocalMatrices(*arrays, self.factored)

    def times(self, factors: Floats | float) -> "LocalMatrices":
        return replace(self, scale=self.scale * factors)

    def transposed(self) -> "LocalMatrices":
        return self if self.factored else replace(self, blocks=self.blocks.transpose(0, 2, 1))

    def plain(self) -> "LocalMatrices":
        """Return the term with the kinds of array that the kernels are compiled for."""
        owners, which = (np.ascontiguousarray(a, np.int64) for a in (self.owners, self.which))
        blocks, scale = (np.ascontiguousarray(a, float) for a in (self.blocks, self.scale))
        return LocalMatrices(owners, blocks, which, scale, self.factored)

    def energies(self, coefficients: Floats, is_centred: bool) -> Floats:
        """Return the quadratic form of u_h on each piece.

        If the form vanishes on constants it ``is_centred``: u_h's first coefficient on each piece
        is then subtracted, which loses less to rounding.
        """
        term, u = self.plain(), np.ascontiguousarray(coefficients)
        rest = term.blocks, u, term.factored, float(is_centred)
        parts = thread_map(
            lambda p: _energies(term.owners[p], term.which[p], *rest), chunks(len(term.which))
        )
        return self.scale * np.concatenate(parts)

    def row_sums(self, absolute: bool = False) -> Floats:
        """Return the sum of the entries in each row, or of their magnitudes, (pieces, rows)."""
        blocks = np.abs(self.blocks) if absolute else self.blocks
        sums = blocks.sum(axis=1)
        if self.factored:
            sums = np.einsum("nik,nk->ni", blocks, sums)
        return sums[self.which] * (np.abs(self.scale) if absolute else self.scale)[:, None]

    def as_factors(self) -> "LocalMatrices | None":
        """Return the blocks in the form Q Qᵀ, or ``None`` unless they are semi-definite."""
        values, vectors = np.linalg.eigh(self.blocks)
        rounding = 1e-13 * np.abs(values).max(axis=1, keepdims=True)
        if (values < -rounding).any() or (self.blocks != self.blocks.swapaxes(1, 2)).any():
            return None
        values[values < rounding] = 0
        used = values.any(axis=0)
        factors = vectors[..., used] * np.sqrt(values[:, None, used])
        return replace(self, blocks=factors, factored=True)


@dataclass(frozen=True)
class Deferred:
    """Local matrices with a block for each piece. Those are large, and made only to be added."""

    owners: Ints
    blocks: Callable[[], Floats]

    def plain(self) -> "Deferred":
        return Deferred(np.ascontiguousarray(self.owners, np.int64), self.blocks)

    def made(self) -> LocalMatrices:
        return LocalMatrices.each(self.owners, self.blocks()).plain()


def all_made(terms: Sequence[LocalMatrices | Deferred]) -> list[LocalMatrices]:
    made = iter(thread_map(Deferred.made, [term for term in terms if isinstance(term, Deferred)]))
    return [next(made) if isinstance(term, Deferred) else term for term in terms]


@kernel
def _energies(
    owners: Ints, which: Ints, blocks: Floats, coefficients: Floats, factored: bool, centring: float
) -> Floats:
    size = coefficients.shape[1]
    energies, u = np.zeros(len(owners)), np.zeros(blocks.shape[1])
    image = np.empty(blocks.shape[2])
    for piece in range(len(owners)):
        for a in range(owners.shape[1]):
            for i in range(size):
                own = (
                    coefficients[owners[piece, a], i] - centring * coefficients[owners[piece, 0], 0]
                )
                u[a * size + i] = own if owners[piece, a] >= 0 else 0.0
        image[:] = 0.0
        for i in range(len(u)):
            for j in range(len(image)):
                image[j] += u[i] * blocks[which[piece], i, j]
        for j in range(len(image)):
            energies[piece] += image[j] * (image[j] if factored else u[j])
    return energies
