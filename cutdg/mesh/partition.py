"""Partition the structured mesh of a box, without any rank visiting all of its cubes.

Cubes are grouped in *blocks*, a few hundred for each rank. Each rank classifies one slab of blocks,
and all ranks learn the cost of each block. The blocks are then partitioned along a Hilbert curve,
like the cells of an unstructured mesh. Finally each rank sends the cubes of its slab to the ranks
that own them or need them for a halo.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from cutdg._runtime.arrays import Ints
from cutdg.mesh.background import Background, strides
from cutdg.mesh.classification import cube_materials
from cutdg.mesh.domain import Domain
from cutdg.mesh.sharing import costs, hilbert_order, stretches

_BLOCKS_PER_RANK = 512
_NOBODY = -1


@dataclass(frozen=True)
class Slab:
    """The cubes that the mesh keeps in some layers of blocks, in the box's order.

    Attributes
    ----------
    indices, materials, blocks
        Each cube's grid indices (n, d), its material or `UNDECIDED`, and its block.
    census
        A row for each block with kept cubes: the block's number, their count and their total cost.
    """

    indices: Ints
    materials: Ints
    blocks: Ints
    census: Ints


@dataclass(frozen=True)
class Blocks:
    """The division of a ``domain``'s box into blocks, for a given number of ``ranks``."""

    domain: Domain
    ranks: int

    @cached_property
    def box(self) -> Background:
        return Background(self.domain.box, self.domain.cells)

    @cached_property
    def width(self) -> int:
        """The number of cubes along an edge of a block."""
        most = math.prod(self.box.cells) / (_BLOCKS_PER_RANK * self.ranks)
        return 2 ** max(int(math.log2(most) / self.box.dimension), 0)

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return tuple(-(-count // self.width) for count in self.box.cells)

    def slab(self, rank: int) -> Slab:
        start, stop = (self.shape[0] * r // self.ranks * self.width for r in (rank, rank + 1))
        layers = start, min(stop, self.box.cells[0])
        materials = cube_materials(self.domain.layout, self.box, layers)
        indices = np.argwhere(is_active := self.domain.keeps(materials))
        indices[:, 0] += start
        materials, blocks = materials[is_active], indices // self.width @ strides(self.shape)
        names, which, counts = np.unique(blocks, return_inverse=True, return_counts=True)
        totals = np.bincount(which, costs(materials, self.domain)).astype(np.int64)
        return Slab(indices, materials, blocks, np.column_stack([names, counts, totals]))


@dataclass(frozen=True)
class Partition:
    """The assignment of blocks to ranks, and the global numbering of the cubes.

    Cubes are numbered rank by rank. Within a rank they keep the box's order, because in that order
    the rows of a matrix repeat.

    Attributes
    ----------
    census
        The rows of `Slab.census` of all slabs.
    owners
        Each block's rank.
    bounds
        Rank r owns the cubes numbered from ``bounds[r]`` to ``bounds[r + 1]``.
    """

    blocks: Blocks
    census: Ints
    owners: Ints
    bounds: Ints

    @classmethod
    def of(cls, blocks: Blocks, census: Ints) -> "Partition":
        places = np.column_stack(np.unravel_index(census[:, 0], blocks.shape))
        # The Hilbert curve halves its bounding cube recursively. Scale the body's extents to ratios
        # that are powers of two, so that the curve halves the body too.
        sides = np.ptp(places, axis=0).clip(min=1)
        scales = 2 ** np.round(np.log2(sides / sides.max())) / sides
        names, counts, totals = census[hilbert_order(places * scales)].T
        ends, starts = stretches(totals, blocks.ranks), np.append(0, counts.cumsum())
        owners = np.full(math.prod(blocks.shape), _NOBODY)
        owners[names] = np.arange(blocks.ranks).repeat(np.diff(ends))
        return cls(blocks, census, owners, starts[ends])

    def parcels(self, slab: Slab, halo: int) -> list[Ints]:
        """Return, for each rank, the slab's cubes within ``halo`` layers of that rank's blocks.

        A row has a cube's global number, its number in the box, and its material.
        """
        blocks, count = self.blocks, len(slab.blocks)
        steps = np.array([*range(-halo, halo, blocks.width), halo])[:, None]
        # For each axis and step: that axis's term in the number of the block that the step reaches.
        summands = [
            ((np.arange(cells) + steps).clip(0, cells - 1) // blocks.width * stride)[:, indices]
            for cells, stride, indices in zip(
                blocks.box.cells, strides(blocks.shape), slab.indices.T, strict=True
            )
        ]
        own, copies = self.owners[slab.blocks], []
        for near in map(sum, product(*summands)):
            rows = np.flatnonzero(((theirs := self.owners[near]) != own) & (theirs != _NOBODY))
            copies.append(theirs[rows] * count + rows)
        pairs = np.append(own * count + np.arange(count), np.unique(np.concatenate(copies)))
        ranks, rows = np.divmod(np.sort(pairs), max(count, 1))
        cubes = slab.indices @ strides(blocks.box.cells)
        table = np.column_stack([self._numbers(slab), cubes, slab.materials])[rows]
        return np.split(table, np.searchsorted(ranks, np.arange(1, blocks.ranks)))

    def _numbers(self, slab: Slab) -> Ints:
        """Return the global numbers of a slab's cubes. Each rank's are numbered slab by slab."""
        is_earlier = self.census[:, 0] < slab.blocks.min(initial=len(self.owners))
        names, counts, _ = self.census[is_earlier].T
        firsts = self.bounds.copy()
        np.add.at(firsts, self.owners[names], counts)
        order = np.argsort(owners := self.owners[slab.blocks], kind="stable")
        owners, numbers = owners[order], np.empty(len(order), dtype=np.int64)
        numbers[order] = firsts[owners] + np.arange(len(order)) - np.searchsorted(owners, owners)
        return numbers
