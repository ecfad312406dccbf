"""The broken polynomial space V_h on the active meshes, and how its unknowns are numbered."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cutdg._runtime.arrays import Floats, Ints
from cutdg._runtime.ranks import SERIAL, Ranks
from cutdg.cut.topology.elements import Elements
from cutdg.expressions.field import Field, by_side
from cutdg.fem.assembly.basis import Basis
from cutdg.linalg.blocks import BlockMatrix
from cutdg.linalg.local_matrices import Deferred, LocalMatrices
from cutdg.linalg.summing import sum_terms
from cutdg.mesh.domain import Domain
from cutdg.quadrature.geometry import Geometry

# Two cuts count as the same if their vertices and volumes differ by at most this part of a cell.
_SAME = 1e-9


@dataclass(frozen=True)
class BrokenSpace:
    """The space V_h. Element e has the unknowns ``e * basis.size + node``.

    The default ``order`` is the geometry's.
    """

    geometry: Geometry
    ranks: Ranks = SERIAL
    order: int | None = None

    @cached_property
    def basis(self) -> Basis:
        return Basis(self.geometry.background, self.order or self.geometry.order)

    @property
    def elements(self) -> Elements:
        return self.geometry.elements

    @property
    def own(self) -> slice:
        """The range of the owned elements among the held ones, which include the halo."""
        return slice(*self.elements.owned)

    def element_values(self, fields: Sequence[Field], chosen: slice = slice(None)) -> Floats:
        """Evaluate each material's field once for each element, at a point of its physical part."""
        sides = self.elements.sides[chosen]
        if all(field.constant is not None for field in fields):
            return np.array([field.constant for field in fields])[sides]
        return by_side(fields, sides, self.geometry.inner_points[chosen])

    def matrix(self, terms: Sequence[LocalMatrices | Deferred], width: int) -> BlockMatrix:
        """Return this rank's rows of the sum of ``terms``, with ``width`` rows for each element."""
        owned = self.elements.owned
        columns = self.ranks.sum(owned[1] - owned[0])
        return sum_terms(terms, width, owned, self.elements.numbers_of, columns)

    def has_cut_of(self, other: "BrokenSpace") -> bool:
        """Return whether both have the same elements on all ranks, whatever their orders."""
        if other.geometry is self.geometry:
            return True
        return not self.ranks.sum(not self._has_own_elements_of(other))

    def _has_own_elements_of(self, other: "BrokenSpace") -> bool:
        ours, theirs = self.geometry, other.geometry
        if ours.background.dimension != theirs.background.dimension or not np.array_equal(
            self.elements.sides[self.own], other.elements.sides[other.own]
        ):
            return False
        moved = self._own_vertices() - other._own_vertices()
        grown = ours.volumes[self.own] - theirs.volumes[other.own]
        return bool(
            (np.abs(moved) <= _SAME * ours.background.spacing).all()
            and (np.abs(grown) <= _SAME * ours.cell_volumes[self.own]).all()
        )

    def _own_vertices(self) -> Floats:
        cells: Ints = self.elements.cells[self.own]
        return self.geometry.background.vertices(cells)


@dataclass(frozen=True)
class MeshData:
    """What assembly needs of a cut mesh. An element's h is ``unit`` times its scale."""

    domain: Domain
    geometry: Geometry
    ranks: Ranks
    unit: float

    @property
    def elements(self) -> Elements:
        return self.geometry.elements
