"""Find the region of a cut mesh on which each term of a problem is integrated."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from cutdg._runtime.arrays import Floats
from cutdg._runtime.messages import quoted, suggestion
from cutdg.diffusion.conductivity import Conductivity
from cutdg.exceptions import InputError
from cutdg.expressions.field import Field
from cutdg.fem import CutMesh, Region, Space
from cutdg.mesh.selection import Selection

Data = list[tuple[Field, ...]]

# An element is thin if _THIN · volume / (area of its boundary) < h.
_THIN = 8


class Place(NamedTuple):
    """Where a condition holds: on the ``boundary``, and on ``inner`` faces between two elements."""

    boundary: Region
    inner: Region


class Placeable(Protocol):
    """The members of `cutdg.diffusion.terms.term.Term` on which the regions depend."""

    name: str
    selection: Selection | None

    def cell_data(self) -> Data: ...

    def interface_data(self, regions: "Regions") -> Data: ...

    def placed(self, mesh: CutMesh, place: Place) -> Place: ...


class Regions:
    """The regions on which ``terms`` are integrated. Each is found on first use, which may warn."""

    def __init__(
        self, mesh: CutMesh, conductivity: Conductivity, terms: Sequence[Placeable]
    ) -> None:
        self.mesh, self.conductivity, self._terms = mesh, conductivity, terms

    @cached_property
    def kappa(self) -> Floats:
        """One κ for each element. For a tensor it is the mean eigenvalue."""
        return self.conductivity.in_elements(self.mesh)

    @cached_property
    def weak_shares(self) -> Floats | None:
        """The result of `Conductivity.weak_shares` on this mesh."""
        return self.conductivity.weak_shares(self.mesh)

    @cached_property
    def cells(self) -> Region:
        """The cells, with finer rules at the narrow peaks of the terms' data."""
        data = [own for term in self._terms for own in term.cell_data()]
        return self.mesh.region("cells").with_peaks(*data)

    @property
    def places(self) -> dict[str, Place]:
        """The place of each condition, by name. Where they overlap, the first one holds."""
        return self._divided[0]

    @property
    def free_interfaces(self) -> Region:
        """The interfaces on which no condition holds."""
        return self._divided[1]

    @cached_property
    def coupled(self) -> Region:
        """The interfaces whose two sides are coupled, with or without a condition."""
        inner = [place.inner for place in self.places.values()]
        return sum((region for region in inner if not region.is_empty), self.free_interfaces)

    def prepare(self) -> None:
        """Find all the regions now."""
        _ = self.places, self.cells

    def named(self, name: str, condition: str | None) -> Region | None:
        """Return a condition's boundary, or the interfaces that couple their two sides."""
        if condition is not None:
            if (own := str(condition)) not in self.places:
                advice = suggestion(own, self.places)
                raise InputError(f"condition: unknown name {quoted(own)}{advice}")
            return self.places[own].boundary
        return self.coupled if name == "interfaces" else None

    def thickness(self, conditions: Sequence[str]) -> Floats:
        """Return each element's thickness, 8 · volume / area, on the boundary of some conditions.

        It is infinite away from that boundary. Where it is less than h, the estimate uses it for h.
        """
        V, areas = Space(self.mesh, checked=False), np.zeros(len(self.mesh.elements))
        for name in conditions:
            areas += V.integral(lambda at: 1, self.places[name].boundary, per_element=True)
        volumes = _THIN * np.abs(self.mesh.elements.volume)
        return np.divide(volumes, areas, out=np.full(len(areas), np.inf), where=areas > 0)

    @cached_property
    def _divided(self) -> tuple[dict[str, Place], Region]:
        boundary, inner, places = self.mesh.region("boundary"), self.mesh.region("interfaces"), {}
        for term in self._terms:
            if term.selection:
                (outer, boundary), (between, inner) = (
                    r.split(term.selection) for r in (boundary, inner)
                )
                places[term.name] = term.placed(self.mesh, Place(outer, between))
        data = [own for term in self._terms for own in term.interface_data(self)]
        return places, inner.with_peaks(*data)
