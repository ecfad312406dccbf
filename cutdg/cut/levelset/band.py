"""The band: the simplices around Γ, which are cut by no level set, by one, or by several.

`Cutting.band` takes cells, or the parts that bisection has made of them, and finds their level
sets. The band then builds on demand a panel in each simplex with one level set, and the sub-cells
of each with several. The first case is by far the more common, and needs fewer quadrature points.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cutdg._runtime.arrays import Ints, Mask, take_rows
from cutdg._runtime.threads import chunks, thread_map
from cutdg.cut.levelset.crossings import Crossings, find_crossings
from cutdg.cut.levelset.panels import Simplices
from cutdg.cut.levelset.parents import Parents
from cutdg.cut.levelset.subcells import Subcells, split_volumes
from cutdg.cut.levelset.sweeps import KnownNodes, Panels, PanelScheme
from cutdg.mesh.refine.bisection import Subdivision
from cutdg.mesh.simplices import SimplexMesh
from cutdg.shapes.layout import Layout


@dataclass(frozen=True)
class Cutting:
    """How to cut a mesh: along the level sets if ``curved``, and else their interpolants."""

    mesh: SimplexMesh
    layout: Layout
    order: int
    curved: bool

    def band(
        self, simplices: Subdivision, flat: Ints | None = None, known: Sequence[Panels] = ()
    ) -> "Band":
        """Return the band of some simplices. ``flat`` holds the keys of `Band.flat`'s vertices."""
        crossings = find_crossings(simplices, self.layout, self.mesh)
        is_flat = (
            np.zeros(simplices.keys.shape, bool) if flat is None else np.isin(simplices.keys, flat)
        )
        return Band(self, simplices, crossings, is_flat, known)

    def scheme(self, index: int | None = None) -> PanelScheme:
        """Return the scheme for a level set's panels, or by default the flat scheme."""
        level_set = None if index is None else self.layout.level_sets[index]
        bends = self.curved and level_set is not None and not level_set.is_plane
        return PanelScheme(self.order, self.mesh.dimension, level_set if bends else None)


@dataclass(frozen=True)
class Band:
    """Simplices with the level sets that cross them.

    Attributes
    ----------
    flat
        Marks the vertices around which Γ could not be resolved, (n, d + 1). Nothing is curved on an
        edge, a face or a simplex whose vertices are all marked.
    known
        Panels from earlier bands, which need not be placed again.
    """

    cutting: Cutting
    simplices: Subdivision
    crossings: Crossings
    flat: Mask
    known: Sequence[Panels] = ()

    def __len__(self) -> int:
        return len(self.simplices)

    def __getitem__(self, rows: Ints | Mask) -> "Band":
        parts = self.simplices[rows], self.crossings[rows], take_rows(self.flat, rows)
        return Band(self.cutting, *parts, self.known)

    @property
    def along_first(self) -> Simplices:
        """The simplices, each with the vertex values of the level set in its slot 0."""
        return Simplices(
            self.simplices.keys, self.simplices.points, self.crossings.values, self.flat
        )

    def by_level_set(self) -> Iterator[tuple[int, Ints]]:
        """Yield each level set with the rows that it cuts alone."""
        indices = self.crossings.operands[self.single, 0]
        for index in np.flatnonzero(np.bincount(indices)).tolist():
            yield index, self.single[indices == index]

    @cached_property
    def panels(self) -> list[Panels]:
        """Γ's panels in the `single` rows, in chunks."""
        jobs = []
        for index, single in self.by_level_set():
            scheme = self.cutting.scheme(index)
            for rows, order, shape in self.along_first.by_pattern(single, scheme.degree):
                known = KnownNodes.among(self.known, scheme, shape)
                parts = chunks(len(rows), scheme.cost / 16)
                jobs += [(scheme, shape, rows[part], order[part], known) for part in parts]
        return thread_map(lambda job: Panels.placed(self.along_first, *job), jobs)

    def parents(self, rows: Ints, operands: Ints) -> Parents:
        """Return some rows as parent simplices, to be cut by the level sets in ``operands``."""
        flat = self.flat[rows] @ (1 << np.arange(self.flat.shape[1]))
        cutting = self.cutting
        return Parents(self.simplices.points[rows], operands, flat, cutting.layout, cutting.curved)

    @cached_property
    def single(self) -> Ints:
        """The rows that one level set cuts."""
        return np.flatnonzero(self.crossings.counts == 1)

    @cached_property
    def several(self) -> Ints:
        """The rows that several level sets cut."""
        return np.flatnonzero(self.crossings.counts > 1)

    def split(self) -> tuple[Parents, Subcells, Subcells]:
        """Return the rows in `several` as parents, their sub-cells, and the facets on zero sets."""
        rows = self.several
        crossings = self.crossings[rows]
        parents = self.parents(rows, crossings.operands)

        def is_done(subcells: Subcells, slots: int) -> Mask:
            codes = subcells.codes[:, 0]
            # Split a curved sub-cell as far as its neighbours, or their faces would not match.
            is_void = crossings.table[subcells.rows, codes] == self.cutting.layout.void
            may_stop = is_void | (parents.bending[subcells.rows] == 0)
            return may_stop & crossings.is_settled(subcells.rows, codes, slots)

        whole = Subcells.of_parents(parents, self.simplices.keys[rows])
        return parents, *split_volumes(whole, parents, is_done)
