"""Local matrices on pieces, each of which couples a few elements."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from cutdg._runtime.arrays import Floats, Ints, Mask
from cutdg._runtime.kernels import kernel
from cutdg._runtime.threads import chunks, thread_map


@dataclass(frozen=True)
class LocalMatrices:
    """A term of a matrix: piece i adds ``scale[i] * blocks[which[i]]`` on elements ``owners[i]``.

    A block is stored by columns, as in `BlockMatrix`: its first index is the trial function's.
    Pieces that are translates of one another share a block. If ``factored``, a block Q stands for Q
    Qᵀ, and its rows and columns belong to the same unknowns. Owners are padded at the end with −1.
    A block may cover only some consecutive unknowns of each owner, such as one component's.
    ``starts`` then gives the first row and the first column within an element.
    """

    owners: Ints
    blocks: Floats
    which: Ints
    scale: Floats
    factored: bool = False
    starts: tuple[int, int] = (0, 0)

    @classmethod
    def each(cls, owners: Ints, blocks: Floats) -> "LocalMatrices":
        """Return the term with its own block for each piece."""
        return cls(owners, blocks, np.arange(len(owners)), np.ones(len(owners)))

    @property
    def size(self) -> int:
        """The number of each owner's unknowns that a block covers."""
        return self.blocks.shape[1] // self.owners.shape[1]

    def __getitem__(self, chosen: Mask) -> "LocalMatrices":
        """Return the term on only some of its pieces."""
        arrays = self.owners[chosen], self.blocks, self.which[chosen], self.scale[chosen]
        return LocalMatrices(*arrays, self.factored, self.starts)

    def times(self, factors: Floats | float) -> "LocalMatrices":
        return replace(self, scale=self.scale * factors)

    def transposed(self) -> "LocalMatrices":
        blocks = self.blocks if self.factored else self.blocks.transpose(0, 2, 1)
        return replace(self, blocks=blocks, starts=(self.starts[1], self.starts[0]))

    def moved(self, step: int) -> "LocalMatrices":
        """Return the term on the unknowns that lie ``step`` places later in each element."""
        return replace(self, starts=(self.starts[0] + step, self.starts[1] + step))

    def plain(self) -> "LocalMatrices":
        """Return the term with contiguous arrays of the types that the kernels are compiled for."""
        owners, which = (np.ascontiguousarray(a, np.int64) for a in (self.owners, self.which))
        blocks, scale = (np.ascontiguousarray(a, float) for a in (self.blocks, self.scale))
        return LocalMatrices(owners, blocks, which, scale, self.factored, self.starts)

    def energies(self, coefficients: Floats, is_centred: bool) -> Floats:
        """Return uᵀ A u for the local matrix A of each piece.

        ``is_centred`` states that the form vanishes on constants. The first coefficient of u on
        each piece is then subtracted from the others, which reduces the rounding error.
        """
        term = self.plain()
        v, u = (np.ascontiguousarray(coefficients[:, s : s + self.size]) for s in self.starts)
        rest = term.blocks, u, v, term.factored, float(is_centred)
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
    """Local matrices with a block for each piece. To save memory, they are computed on demand."""

    owners: Ints
    blocks: Callable[[], Floats]
    start: int = 0

    def plain(self) -> "Deferred":
        return replace(self, owners=np.ascontiguousarray(self.owners, np.int64))

    def moved(self, step: int) -> "Deferred":
        return replace(self, start=self.start + step)

    def made(self) -> LocalMatrices:
        return LocalMatrices.each(self.owners, self.blocks()).plain().moved(self.start)


def all_made(terms: Sequence[LocalMatrices | Deferred]) -> list[LocalMatrices]:
    made = iter(thread_map(Deferred.made, [term for term in terms if isinstance(term, Deferred)]))
    return [next(made) if isinstance(term, Deferred) else term for term in terms]


@kernel
def _energies(
    owners: Ints, which: Ints, blocks: Floats, us: Floats, vs: Floats, factored: bool, share: float
) -> Floats:
    """Return vᵀ A u on each piece, after subtracting ``share`` times u's first coefficient."""
    size = us.shape[1]
    energies, u, v = np.zeros(len(owners)), np.zeros(blocks.shape[1]), np.zeros(blocks.shape[1])
    image = np.empty(blocks.shape[2])
    for piece in range(len(owners)):
        for a in range(owners.shape[1]):
            owner, centre = owners[piece, a], share * us[owners[piece, 0], 0]
            for i in range(size):
                u[a * size + i] = us[owner, i] - centre if owner >= 0 else 0.0
                v[a * size + i] = vs[owner, i] - centre if owner >= 0 else 0.0
        image[:] = 0.0
        for i in range(len(u)):
            for j in range(len(image)):
                image[j] += u[i] * blocks[which[piece], i, j]
        for j in range(len(image)):
            energies[piece] += image[j] * (image[j] if factored else v[j])
    return energies
