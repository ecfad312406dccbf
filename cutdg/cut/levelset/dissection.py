"""The fragments of a band of simplices, and the facets across which they are adjacent.

A fragment is the part of one simplex that has one code, that is, one sign of each level set. It is
convex where the level sets are planes, and bisection has made it connected where they are not. Two
fragments meet either on a zero set within a simplex, or on a face between two simplices. A face is
split by the level sets of both, so that each of its parts has one fragment on either side.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cutdg._runtime.arrays import Ints, across, take_rows
from cutdg.cut.levelset.band import Band
from cutdg.cut.levelset.crossings import EMPTY, cutting_order
from cutdg.cut.levelset.parents import Parents
from cutdg.cut.levelset.subcells import Subcells, split_facets
from cutdg.cut.topology.fragments import BEYOND, INSIDE, Fragments
from cutdg.mesh.keys import twin_faces

# The value of `Faces.sides` for a face that is not split.
WHOLE = -1
_MISSING = -2


@dataclass(frozen=True)
class Faces:
    """Local faces of simplices: all of each, or what lies on one side of the first level set."""

    rows: Ints
    local: Ints
    sides: Ints


@dataclass(frozen=True)
class SplitSimplices:
    """Sub-cells, with their parents and the band's row of each parent."""

    rows: Ints
    parents: Parents
    subcells: Subcells


@dataclass(frozen=True)
class Dissection:
    """The fragments of a band, and the facets between them.

    The adjacencies come in this order: the panels of `Band.single`, ``faces``, ``facets`` and
    ``face_facets``.

    Attributes
    ----------
    volumes, facets
        The sub-cells of the simplices that several level sets cut, and those on the zero sets.
    faces
        The faces that one level set cuts at most.
    face_facets, face_local
        The sub-cells of the other faces, and the local face of each of their parents.
    """

    band: Band
    twins: Ints
    volumes: SplitSimplices
    facets: SplitSimplices
    faces: Faces
    face_facets: SplitSimplices
    face_local: Ints

    @classmethod
    def of(cls, band: Band) -> "Dissection":
        twins = twin_faces(band.simplices.keys)
        parents, *subcells = band.split()
        volumes, facets = (SplitSimplices(band.several, parents, part) for part in subcells)
        rows, local, operands = _listed_faces(band, twins)
        simple = (operands[:, 1:] == EMPTY).all(axis=1)
        faces = _sides_of(band, rows[simple], local[simple])

        rows, local = rows[~simple], local[~simple]
        parents = band.parents(rows, operands[~simple])
        whole = Subcells.of_parents(parents, band.simplices.keys[rows], local)
        face_facets = SplitSimplices(rows, parents, split_facets(whole, parents))
        return cls(band, twins, volumes, facets, faces, face_facets, local)

    @cached_property
    def fragments(self) -> Fragments:
        band, (rows, codes) = self.band, np.divmod(self._names, self._codes)
        materials = band.crossings.table[rows, codes]
        adjacencies, faces = self._adjacencies
        found = self.found
        return Fragments(
            band.simplices.cells[rows], materials, take_rows(adjacencies, found), faces[found]
        )

    @cached_property
    def found(self) -> Ints:
        """The facets between two fragments. At the others, one side has no volume by rounding."""
        return np.flatnonzero(across(np.logical_and, self._adjacencies[0] != _MISSING))

    @property
    def facet_counts(self) -> list[int]:
        """The number of facets of each of the four kinds, in the order of the adjacencies."""
        split = self.facets, self.face_facets
        return [len(self.band.single), len(self.faces.rows), *(len(s.subcells) for s in split)]

    def fragment(self, rows: Ints, codes: Ints | int) -> Ints:
        """Return the fragment with a code in each simplex; `BEYOND` where there is no simplex."""
        if not len(rows):
            return rows
        wanted = self._name(np.maximum(rows, 0), codes + np.zeros_like(rows))
        found = np.minimum(np.searchsorted(self._names, wanted), len(self._names) - 1)
        return np.where(rows < 0, BEYOND, np.where(self._names[found] == wanted, found, _MISSING))

    @property
    def _codes(self) -> int:
        return self.band.crossings.table.shape[1]

    def _name(self, rows: Ints, codes: Ints) -> Ints:
        return rows * self._codes + self.band.crossings.shortest(rows, codes)

    @cached_property
    def _names(self) -> Ints:
        band, subcells = self.band, self.volumes.subcells
        simple = np.flatnonzero(band.crossings.counts < 2)
        found = [
            simple * self._codes,
            self._name(band.single, np.ones_like(band.single)),
            self._name(band.several[subcells.rows], subcells.codes[:, 0]),
        ]
        names = np.sort(np.concatenate(found), kind="stable")
        return names[np.diff(names, prepend=-1) > 0]

    @cached_property
    def _adjacencies(self) -> tuple[Ints, Ints]:
        band, faces, facets = self.band, self.faces, self.facets.subcells
        subcells = self.face_facets.subcells
        rows, local = self.face_facets.rows[subcells.rows], self.face_local[subcells.rows]
        sides = faces.sides.clip(0)
        behind = [
            self.fragment(band.single, 0),
            self.fragment(faces.rows, sides),
            self.fragment(band.several[facets.rows], facets.codes[:, 0]),
            self._on_face(rows),
        ]
        in_front = [
            self.fragment(band.single, 1),
            self.fragment(self._across(faces.rows, faces.local), sides),
            self.fragment(band.several[facets.rows], facets.codes[:, 1]),
            self._on_face(self._across(rows, local)),
        ]
        on_face = [
            np.full(len(band.single), INSIDE),
            band.simplices.on_face[faces.rows, faces.local],
            np.full(len(facets), INSIDE),
            band.simplices.on_face[rows, local],
        ]
        adjacencies = np.column_stack([np.concatenate(behind), np.concatenate(in_front)])
        return adjacencies, np.concatenate(on_face)

    def _across(self, rows: Ints, local: Ints) -> Ints:
        return self.twins[rows, local] // self.twins.shape[1]

    def _on_face(self, rows: Ints) -> Ints:
        """Return the fragment that each of ``face_facets`` touches in the simplex of ``rows``."""
        if not len(subcells := self.face_facets.subcells):
            return rows
        own = self.band.crossings.operands[rows]
        codes = np.zeros(len(rows), dtype=int)
        for slot, level_sets in enumerate(self.face_facets.parents.operands[subcells.rows].T):
            bit = (own == level_sets[:, None]) @ (1 << np.arange(own.shape[1]))
            codes |= bit * (subcells.codes[:, 0] >> slot & 1)
        return self.fragment(rows, codes)


def _listed_faces(band: Band, twins: Ints) -> tuple[Ints, Ints, Ints]:
    """List each face once, from its simplex with more level sets, with the level sets of both."""
    size, counts = twins.shape[1], band.crossings.counts
    own, others = np.arange(len(twins))[:, None], twins // size
    lead = counts[:, None] - counts[others]
    rows, local = np.nonzero((twins < 0) | (lead > 0) | ((lead == 0) & (own < others)))

    operands = take_rows(band.crossings.operands, rows)
    if len(band.cutting.layout.level_sets) == 1:
        return rows, local, operands
    others = others[rows, local]
    theirs = np.where(others[:, None] < 0, EMPTY, band.crossings.operands[others])
    theirs[(theirs[:, :, None] == operands[:, None]).any(axis=2)] = EMPTY
    if (theirs == EMPTY).all():
        return rows, local, operands
    both = np.hstack([operands, theirs])
    turns = np.append(cutting_order(band.cutting.layout), len(band.cutting.layout.level_sets))
    both = np.take_along_axis(both, np.argsort(turns[both], axis=1), axis=1)
    return rows, local, both[:, : (both != EMPTY).sum(axis=1).max()]


def _sides_of(band: Band, rows: Ints, local: Ints) -> Faces:
    """Return each face once for each sign that its simplex's level set takes on it."""
    is_cut, (below, above) = band.crossings.counts[rows] > 0, band.crossings.reaches(rows, local)
    holds = [~is_cut, is_cut & below, is_cut & above]
    sides, which = np.nonzero(holds)
    return Faces(rows[which], local[which], sides + WHOLE)
