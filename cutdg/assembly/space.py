"""The broken polynomial space V_h on the active meshes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from cutdg._runtime.arrays import Floats, Ints
from cutdg._runtime.ranks import SERIAL, Ranks
from cutdg.assembly.basis import Basis
from cutdg.cut.topology.elements import Elements
from cutdg.exceptions import InputError
from cutdg.expressions.field import Field
from cutdg.linalg.blocks import BlockMatrix
from cutdg.linalg.local_matrices import Deferred, Term
from cutdg.linalg.summing import sum_terms
from cutdg.mesh.reference import simplex_rule
from cutdg.quadrature.geometry import Geometry
from cutdg.quadrature.rule import Rule


@dataclass(frozen=True)
class BrokenSpace:
    """Element e has the unknowns ``e * basis.size + node``."""

    geometry: Geometry
    ranks: Ranks = SERIAL

    @cached_property
    def basis(self) -> Basis:
        return Basis(self.geometry.background, self.geometry.order)

    @property
    def elements(self) -> Elements:
        return self.geometry.elements

    def cells(self, rule: Rule, owner: int = 0) -> Ints:
        return self.elements.cells[rule.owners[:, owner]]

    def sides(self, rule: Rule, owner: int = 0) -> Ints:
        return self.elements.sides[rule.owners[:, owner]]

    def field(self, fields: Sequence[Field], rule: Rule, owner: int = 0) -> Floats:
        """Evaluate, at each point, the field of the material that one of its owners is of."""
        if len(fields) == 1:
            return fields[0](rule.points)
        return by_side(fields, rule.spread(self.sides(rule, owner)), rule.points)

    def element_values(self, fields: Sequence[Field]) -> Floats:
        """Evaluate a field once for each element, at a point of its physical part."""
        if all(field.constant is not None for field in fields):
            return np.array([field.constant for field in fields])[self.elements.sides]
        return by_side(fields, self.elements.sides, self.geometry.inner_points)

    @cached_property
    def shapes(self) -> Ints:
        """The shape of each element's cell."""
        return self.geometry.background.shape_of(self.elements.cells)

    @cached_property
    def scales(self) -> Floats:
        """Each element's h, over the problem's."""
        return self.geometry.background.shape_scales[self.shapes]

    @property
    def data_rule(self) -> tuple[Floats, Floats]:
        """The barycentric points and the weights for the source and the error on uncut cells."""
        return simplex_rule(self.geometry.background.dimension + 1, self.geometry.order + 2)

    def matrix(self, terms: Sequence[Term | Deferred]) -> BlockMatrix:
        """Return this rank's rows of the sum of ``terms``."""
        owned = self.elements.owned
        columns = self.ranks.sum(owned[1] - owned[0])
        return sum_terms(terms, self.basis.size, owned, self.elements.numbers_of, columns)

    def equals(self, other: "BrokenSpace") -> bool:
        """Return whether the same unknowns mean the same function in both."""
        if other.geometry is self.geometry:
            return True
        ours, theirs = self.geometry.background, other.geometry.background
        return (
            (self.basis.order, ours.box) == (other.basis.order, theirs.box)
            and np.array_equal(self.elements.cells, other.elements.cells)
            and np.array_equal(self.elements.sides, other.elements.sides)
        )

    def coefficients_of(self, function: Any) -> Floats:
        """Return a solution's, or this rank's unknowns, as (owned elements, size)."""
        if not self.equals(getattr(function, "space", self)):
            raise InputError("the function belongs to another space")
        shape = self.elements.owned[1] - self.elements.owned[0], self.basis.size
        array = np.asarray(getattr(function, "coefficients", function))
        if array.dtype.kind not in "iuf" or array.shape not in (shape, (math.prod(shape),)):
            raise InputError(f"expected a solution, or a vector of {math.prod(shape)} real numbers")
        return array.astype(float, copy=False).reshape(shape)


def by_side(fields: Sequence[Field], sides: Ints, points: Floats) -> Floats:
    """Evaluate ``fields[sides[i]]`` at ``points[..., i, :]``."""
    if len(fields) == 1:
        return fields[0](points)
    values = np.empty(points.shape[:-1])
    for side, field in enumerate(fields):
        if (here := sides == side).all():
            return field(points)
        if here.any():
            values[..., here] = field(points.compress(here, axis=-2))
    return values
