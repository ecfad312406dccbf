"""The cells around Γ, as simplices that are cut by no level set, by one, or by several."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cutdg.arrays import Ints, Mask
from cutdg.cut.crossings import Crossings, find_crossings
from cutdg.cut.frames import Frames
from cutdg.cut.patches import Simplices
from cutdg.cut.shards import Shards, split_volumes
from cutdg.cut.sweeps import Cutter
from cutdg.mesh.bisection import Subdivision
from cutdg.mesh.simplices import SimplexMesh
from cutdg.shapes.layout import Layout


@dataclass(frozen=True)
class Cutting:
    """How to cut a mesh for elements of some order: along the level sets, or their interpolants."""

    mesh: SimplexMesh
    layout: Layout
    order: int
    curved: bool

    def band(self, simplices: Subdivision, flat: Ints | None = None) -> "Band":
        crossings = find_crossings(simplices, self.layout, self.mesh)
        is_flat = (
            np.zeros(simplices.keys.shape, bool) if flat is None else np.isin(simplices.keys, flat)
        )
        return Band(self, simplices, crossings, is_flat)

    def cutter(self, index: int | None = None) -> Cutter:
        """Return how to cut along one level set, or without one how to integrate flat things."""
        level_set = None if index is None else self.layout.level_sets[index]
        bends = self.curved and level_set is not None and not level_set.is_plane
        return Cutter(self.order, self.mesh.dimension, level_set if bends else None)


@dataclass(frozen=True)
class Band:
    """Simplices with their crossings. Nothing is curved between vertices that are all ``flat``."""

    cutting: Cutting
    simplices: Subdivision
    crossings: Crossings
    flat: Mask

    def __len__(self) -> int:
        return len(self.simplices)

    def __getitem__(self, rows: Ints | Mask) -> "Band":
        return Band(self.cutting, self.simplices[rows], self.crossings[rows], self.flat[rows])

    def by_cutter(self, rows: Ints) -> Iterator[tuple[Cutter, Ints, Simplices]]:
        """Group ``rows`` by their first level set: its cutter, positions in ``rows``, simplices."""
        indices = self.crossings.cutters[rows, 0]
        for index in np.unique(indices).tolist():
            chosen = np.flatnonzero(indices == index)
            own, values = self.simplices[rows[chosen]], self.crossings.values[rows[chosen]]
            simplices = Simplices(own.keys, own.points, values, self.flat[rows[chosen]])
            yield self.cutting.cutter(index), chosen, simplices

    def frames(self, rows: Ints, cutters: Ints) -> Frames:
        flat = self.flat[rows] @ (1 << np.arange(self.flat.shape[1]))
        cutting = self.cutting
        return Frames(self.simplices.points[rows], cutters, flat, cutting.layout, cutting.curved)

    @cached_property
    def single(self) -> Ints:
        """The rows that one level set cuts."""
        return np.flatnonzero(self.crossings.counts == 1)

    @cached_property
    def several(self) -> Ints:
        """The rows that several cut."""
        return np.flatnonzero(self.crossings.counts > 1)

    def shattered(self) -> tuple[Frames, Shards, Shards]:
        """Return `several` as frames, with their volumes and the facets on zero sets."""
        rows = self.several
        crossings = self.crossings[rows]
        frames = self.frames(rows, crossings.cutters)

        def is_done(shards: Shards, slots: int) -> Mask:
            codes = shards.codes[:, 0]
            # A curved shard is cut on with its neighbours, or their faces would not quite meet.
            is_void = crossings.table[shards.rows, codes] == self.cutting.layout.void
            may_stop = is_void | (frames.bending[shards.rows] == 0)
            return may_stop & crossings.is_settled(shards.rows, codes, slots)

        whole = Shards.of_frames(frames, self.simplices.keys[rows])
        return frames, *split_volumes(whole, frames, is_done)
