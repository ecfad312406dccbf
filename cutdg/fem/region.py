"""A region of integration: some cells, faces or patches of a cut mesh, with their measure."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from cutdg._runtime.arrays import Mask
from cutdg._runtime.ranks import Ranks, collective
from cutdg.exceptions import InputError
from cutdg.expressions.field import Field, per_side
from cutdg.fem.assembly.broken import MeshData
from cutdg.fem.assembly.pieces import CutPieces, Pieces, WholeCells
from cutdg.mesh.selection import Selection
from cutdg.quadrature.geometry import Geometry
from cutdg.quadrature.peaks import find_peaks, may_peak
from cutdg.quadrature.rule import Rule

# For each surface rule of a `Geometry`: the name of that surface in a `Selection`.
_SURFACES = {"walls": "walls", "boundary": "surface", "interface": "inner"}


@dataclass(frozen=True, eq=False)
class Region:
    """A region of integration, as `CutMesh.region` returns it.

    Regions can be added. Under MPI all ranks must make each call.
    """

    data: MeshData
    pieces: tuple[Pieces, ...]
    _own_uncertainty: float = 0.0

    @property
    def ranks(self) -> Ranks:
        return self.data.ranks

    @collective
    def __add__(self, other: "Region") -> "Region":
        if other.data.geometry is not self.data.geometry:
            raise InputError("regions of different meshes cannot be added")
        uncertain = self._own_uncertainty + other._own_uncertainty
        return Region(self.data, self.pieces + other.pieces, uncertain)

    @cached_property
    def owned(self) -> tuple[Pieces, ...]:
        """The pieces that have an element of this rank's own."""
        return tuple(own.owned() if self.data.ranks.size > 1 else own for own in self.pieces)

    @cached_property
    def is_empty(self) -> bool:
        return not self.data.ranks.sum(sum(len(own.owners) for own in self.owned))

    @cached_property
    def measure(self) -> float:
        """The region's length, area or volume."""
        total, is_owned = 0.0, self.data.elements.is_owned
        for pieces in self.owned:
            for owners, points in pieces.chunks(1, 1):
                at = points()
                total += at.weights[is_owned[owners[:, 0]].repeat(at.counts)].sum()
        return float(self.data.ranks.sum(total))

    @property
    def uncertainty(self) -> float:
        """The measure that `split` may have misassigned, in pieces that a part's edge crosses."""
        return float(self.data.ranks.sum(self._own_uncertainty))

    @collective
    def touching(self, elements: Mask) -> "Region":
        """Return the pieces that touch an element selected by the mask ``elements`` (elements,)."""
        held = self.data.elements.extended(np.asarray(elements, dtype=bool), self.data.ranks)
        return self._changed(lambda pieces: pieces.touching(held))

    def in_material(self, index: int) -> "Region":
        """Return the pieces that have an element of a material."""
        if self.data.domain.sides == 1:
            return self
        chosen = self.data.elements.sides == index
        return self._changed(lambda pieces: pieces.touching(chosen))

    @collective
    def split_between(self, first: int, second: int) -> tuple["Region", "Region"]:
        """Return the interfaces between two materials, and all the others."""

        def is_between(pieces: Pieces) -> Mask:
            return (self.data.elements.sides[pieces.owners] == sorted((first, second))).all(axis=1)

        inside = self._changed(lambda pieces: pieces.only(is_between(pieces)))
        return inside, self._changed(lambda pieces: pieces.only(~is_between(pieces)))

    @collective
    def split(self, part: Selection) -> tuple["Region", "Region"]:
        """Return the region inside ``part``, one of the mesh's `parts`, and the region outside."""
        inside, outside, uncertain = list[Pieces](), list[Pieces](), 0.0
        for own in self._surfaces("split"):
            chosen = _selected(part, own.source, own.rule, self.data.geometry)
            for kept, found in ((True, inside), (False, outside)):
                rule = own.rule.select(chosen == kept)
                found.append(replace(own, rule=rule, selected=(*own.selected, (part, kept))))
            if chosen.any() and not chosen.all():
                shares = [
                    np.abs(own.rule.integrate(side.astype(float))) for side in (chosen, ~chosen)
                ]
                uncertain += np.minimum(*shares)[
                    self.data.elements.is_owned[own.owners[:, 0]]
                ].sum()
        return Region(self.data, tuple(inside), uncertain), Region(self.data, tuple(outside))

    @collective
    def one_sided(self) -> "Region":
        """Return each interface twice: as a boundary of the element on either side of it."""
        sides: list[Pieces] = []
        for own in self._surfaces("one_sided"):
            for owners, sign in zip(own.owners.T, (1, -1), strict=False):
                rule = replace(own.rule, owners=owners[:, None], normals=sign * own.rule.normals)
                sides.append(replace(own, rule=rule))
        return Region(self.data, tuple(sides))

    @collective
    def with_peaks(self, *formulas: Any) -> "Region":
        """Return the region with finer rules where some formulas have narrow peaks.

        Each formula may be a list with one for each material. The region must be ``cells``,
        ``boundary`` or ``interfaces``, restricted by nothing but `split`. If the key ``safeguards``
        is false, the region is returned unchanged.
        """
        domain, region = self.data.domain, self
        data = [per_side("with_peaks", own, domain.dimension, domain.sides) for own in formulas]
        fields = dict.fromkeys(field for fields in zip(*data, strict=True) for field in fields)
        for field in filter(may_peak, fields if domain.safeguards else []):
            if isinstance(self.pieces[-1], WholeCells):
                has_it = [field in own for own in zip(*data, strict=True)]
                region = region._finer_in_cells(field, has_it)
            else:
                finer = [self._finer_on(own, field) for own in region._surfaces("with_peaks")]
                region = replace(region, pieces=tuple(finer))
        return region

    def _finer_in_cells(self, field: Field, in_material: Sequence[bool]) -> "Region":
        data, (cut, whole) = self.data, self.pieces
        assert isinstance(cut, CutPieces) and isinstance(whole, WholeCells)
        support = np.flatnonzero(np.array(in_material)[data.elements.sides])
        if not (peaks := find_peaks(field, support, data.domain, data.geometry, data.ranks)):
            return self
        rule = peaks.instead_of(cut.rule, peaks.geometry.all_cells())
        return Region(data, (replace(cut, rule=rule), whole.only(~peaks.is_replaced[whole.items])))

    def _finer_on(self, pieces: CutPieces, field: Field) -> CutPieces:
        data = self.data
        if not (peaks := find_peaks(field, pieces.rule, data.domain, data.geometry, data.ranks)):
            return pieces
        fine = getattr(peaks.geometry, pieces.source)
        for part, kept in pieces.selected:
            fine = fine.select(_selected(part, pieces.source, fine, peaks.geometry) == kept)
        return replace(pieces, rule=peaks.instead_of(pieces.rule, fine))

    def _surfaces(self, caller: str) -> list[CutPieces]:
        found = [p for p in self.pieces if isinstance(p, CutPieces) and p.source in _SURFACES]
        if len(found) < len(self.pieces):
            raise InputError(f"{caller}: the region must lie on the boundary or the interfaces")
        return found

    def _changed(self, change: Callable[[Pieces], Pieces]) -> "Region":
        return Region(self.data, tuple(map(change, self.pieces)))


def _selected(part: Selection, source: str, rule: Rule, geometry: Geometry) -> Mask:
    if not part.labels or not len(rule):
        return part.selects(_SURFACES[source], rule.points)
    chosen = rule.spread(np.isin(geometry.labels(rule), part.labels))
    chosen[chosen] = part.selects(_SURFACES[source], rule.points[chosen])
    return chosen
