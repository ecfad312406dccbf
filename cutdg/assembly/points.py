"""The quadrature points of some pieces of a region: what a form gets as ``at``."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from cutdg._runtime.arrays import Floats, Ints
from cutdg.assembly.space import BrokenSpace, by_side
from cutdg.assembly.symbols import ALONG_NORMAL, PARTIAL, VALUE, Factor, checked_order
from cutdg.assembly.tabulation import tabulate
from cutdg.exceptions import InputError
from cutdg.expressions.field import Field
from cutdg.mesh.reference import simplex_rule
from cutdg.mesh.simplices import measure
from cutdg.quadrature.rule import Rule


class Varies(Exception):
    """A form has asked for what differs between translates: some elements' ``values``, or x."""

    def __init__(self, values: np.ndarray | None) -> None:
        self.values = values


class Points:
    """Points on pieces, each of which has one or two ``owners``.

    Attributes
    ----------
    unit
        The problem's h, which each element scales.
    sides
        0 in cells, 1 on the boundary, and 2 between elements.
    alike
        If each piece stands for all its translates, the elements' arrays in which those agree.
        Reading any other, or the position, then raises `Varies`.
    """

    def __init__(self, space: BrokenSpace, unit: float, owners: Ints, sides: int) -> None:
        self.space, self.unit, self.owners, self.sides = space, unit, owners, sides
        self.alike: list[np.ndarray] | None = None
        self.cells = space.elements.cells[owners]
        self._tables: dict[tuple[int, int], tuple[Floats, Floats]] = {}

    @property
    def rule(self) -> Rule:
        """Its points are measured from the same place as `origins`."""
        raise NotImplementedError

    @property
    def counts(self) -> Ints:
        return self.rule.counts

    @property
    def signs(self) -> Floats | float:
        """Of the weights, which are negative on a sliver that curving has turned over."""
        return 1.0

    def origins(self, side: int) -> Floats:
        """Return vertex 0 of one owner's cell for each piece."""
        raise NotImplementedError

    def _positions(self) -> Floats:
        raise NotImplementedError

    @cached_property
    def x(self) -> Floats:
        """The coordinates, (d, 1, points)."""
        if self.alike is not None:
            raise Varies(None)
        return _read_only(self._positions().T[:, None])

    @property
    def n(self) -> Floats:
        """The unit normal, which points out of the first element, (d, 1, points)."""
        if not self.rule.normals.shape[1]:
            raise InputError("the form uses the normal on cells; only faces have one")
        return _read_only(self.rule.normals.T[:, None])

    @cached_property
    def h(self) -> Floats:
        """The size of the cell, or of the smaller of two, (1, points)."""
        sizes = self.unit * self.space.scales[self.owners].min(axis=1)
        return _read_only(sizes.repeat(self.counts)[None])

    @cached_property
    def material(self) -> Ints:
        """The index of the material, from 0. On an interface there is one for each side."""
        both = self.per_element(self.space.elements.sides).astype(np.int64)
        return _read_only(both if (both[0] != both[-1]).any() else both[:1])

    def per_element(self, values: np.ndarray) -> np.ndarray:
        """Return a number that each element has, on each side, (sides, points)."""
        if self.alike is not None and not any(values is known for known in self.alike):
            raise Varies(values)
        return values[self.owners.T].repeat(self.counts, axis=1)

    def field(self, fields: Sequence[Field], side: int | None = None) -> Any:
        """Evaluate each material's own field, on every side that differs or on one."""
        constants = [field.constant for field in fields]
        if None not in constants and len(set(constants)) == 1:
            return constants[0]
        materials = self.material if len(fields) > 1 else np.zeros((1, 0), dtype=int)
        materials = materials if side is None else materials[[min(side, len(materials) - 1)]]
        if None not in constants:
            return np.array(constants)[materials]
        return np.array([by_side(fields, own, self.x[:, 0].T) for own in materials])

    def interpolant(self, fields: Sequence[Field], side: int = 0) -> Floats:
        """Evaluate the nodal interpolant, in the first cell, of one side's field."""
        basis, materials = self.space.basis, self.space.elements.sides[self.owners[:, side]]
        nodes = basis.in_cells(self.cells[:, 0], basis.indices / basis.order)
        return self.table(VALUE, 0, by_side(fields, materials, nodes).T)

    def table(self, factor: Factor, side: int, coefficients: Floats | None = None) -> Floats:
        """Return a factor of one side's basis, (size, points), or of a polynomial on each piece."""
        kind, which, _ = factor
        if kind == ALONG_NORMAL and which > 1:
            return self._higher_derivative(which, side, coefficients)
        key = side, kind if factor[:2] != VALUE[:2] else -1
        if coefficients is not None:
            tables = self._tabulated(self.rule.points, *key, coefficients)
        elif key[1] < 0 and (known := [t for k, t in self._tables.items() if k[0] == side]):
            tables = known[0]
        else:
            tables = self._tables.get(key) or self._tabulated(self.rule.points, *key)
            self._tables[key] = tables
        return tables[0].T if key[1] < 0 else tables[1].T[:, which if kind == PARTIAL else 0]

    def moments(self, factor: Factor, side: int, coefficient: Any) -> Floats:
        """Integrate a coefficient times a factor of the basis, (pieces, size)."""
        products = self.table(factor, side) * (coefficient * self.rule.weights)
        return np.add.reduceat(products, self.counts.cumsum() - self.counts, axis=1).T

    def _tabulated(
        self, points: Floats, side: int, kind: int, coefficients: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """Return the values, and the derivatives of one kind or of none."""
        mesh = self.space.geometry.background
        along = (
            None if kind == PARTIAL else self.n[:, 0].T if kind == ALONG_NORMAL else points[:, :0]
        )
        slopes = mesh.barycentric_gradients.take(mesh.shape_of(self.cells[:, side]), axis=0)
        own = None if coefficients is None else np.ascontiguousarray(coefficients)
        arrays = slopes, self.origins(side), self.counts, points
        return tabulate(self.space.basis.indices, *arrays, along, own)

    def _higher_derivative(self, j: int, side: int, coefficients: Floats | None) -> Floats:
        """∂ₙʲw / j! is the j-th coefficient of the polynomial t ↦ w(x + t n)."""
        normals, steps = self.n[:, 0].T, np.linspace(-1, 1, self.space.basis.order + 1)
        if j >= len(steps):
            return 0 * self.table(VALUE, side, coefficients)
        reach = self.h[0] / 2
        places = (self.rule.points + step * reach[:, None] * normals for step in steps)
        values = [self._tabulated(place, side, -1, coefficients)[0].T for place in places]
        weights = np.linalg.inv(np.vander(steps, increasing=True))[j]
        return np.tensordot(weights, values, axes=1) * (math.factorial(j) / reach**j)


class CutPoints(Points):
    """The points of a cut quadrature rule."""

    def __init__(self, space: BrokenSpace, unit: float, rule: Rule) -> None:
        super().__init__(
            space, unit, rule.owners, rule.owners.shape[1] * bool(rule.normals.shape[1])
        )
        self._rule = rule

    @property
    def rule(self) -> Rule:
        return self._rule

    @property
    def signs(self) -> Floats | float:
        return (
            np.where(is_negative, -1.0, 1.0)
            if (is_negative := self._rule.weights < 0).any()
            else 1.0
        )

    def origins(self, side: int) -> Floats:
        return self.space.geometry.background.origins(self.cells[:, side])

    def _positions(self) -> Floats:
        return self.rule.points


class WholePoints(Points):
    """Gauss points on whole simplices. They count from the first cell, where rounding is least.

    Parameters
    ----------
    simplices
        The vertices of one or more for each piece, (pieces, simplices, vertices, d).
    offsets
        Each owner's vertex 0, (pieces, owners, d).
    """

    def __init__(
        self,
        space: BrokenSpace,
        unit: float,
        owners: Ints,
        count: int,
        simplices: Floats,
        offsets: Floats,
        normals: Floats | None = None,
    ) -> None:
        super().__init__(space, unit, owners, 2 * (owners.shape[1] > 1))
        self._simplices, self._offsets, self._normals = simplices, offsets, normals
        self._gauss = simplex_rule(simplices.shape[2], count)

    @cached_property
    def counts(self) -> Ints:
        return np.full(len(self.owners), self._simplices.shape[1] * len(self._gauss[1]))

    @cached_property
    def rule(self) -> Rule:
        flat = self._simplices.reshape(-1, *self._simplices.shape[2:])
        points = (self._gauss[0] @ flat).reshape(-1, flat.shape[2])
        normals = points[:, :0] if self._normals is None else self._normals.repeat(self.counts, 0)
        weights = np.outer(measure(flat), self._gauss[1]).ravel()
        if self.space.geometry.revolved:
            weights *= self.space.geometry.density(self.x[:, 0].T)
        return Rule(self.owners, self.counts, points, weights, normals)

    def origins(self, side: int) -> Floats:
        return self._offsets[:, side]

    def _positions(self) -> Floats:
        origins = self.space.geometry.background.origins(self.cells[:, 0])
        corners = (self._simplices + origins[:, None, None]).transpose(3, 0, 1, 2)
        flat = corners.reshape(-1, corners.shape[3]) @ self._gauss[0].T
        return flat.reshape(len(corners), -1).T


class CellPoints(WholePoints):
    """The same in single cells, which all share one table of values."""

    def __init__(self, space: BrokenSpace, unit: float, elements: Ints, count: int) -> None:
        corners = space.geometry.background.shape_corners.take(space.shapes[elements], axis=0)
        super().__init__(space, unit, elements[:, None], count, corners[:, None], corners[:, :1])

    def table(self, factor: Factor, side: int, coefficients: Floats | None = None) -> Floats:
        if factor[:2] != VALUE[:2] or coefficients is None:
            return super().table(factor, side, coefficients)
        return (coefficients @ self._values.T).reshape(1, -1)

    def moments(self, factor: Factor, side: int, coefficient: Any) -> Floats:
        if factor[:2] != VALUE[:2] or self.space.geometry.revolved:
            return super().moments(factor, side, coefficient)
        shape = len(self.owners), len(self._values)
        values = np.broadcast_to(coefficient, math.prod(shape)).reshape(shape)
        volumes = self.space.geometry.cell_volumes[self.owners]
        return values @ (self._gauss[1][:, None] * self._values) * volumes

    @cached_property
    def _values(self) -> Floats:
        return self.space.basis.values(self._gauss[0])


class Trace:
    """A known member of V_h at some points. It has the attributes of u and v, as arrays."""

    def __init__(self, at: Points, coefficients: Floats) -> None:
        self._at, self._coefficients = at, coefficients

    @cached_property
    def value(self) -> Floats:
        return self.derivative(0)

    @cached_property
    def grad(self) -> Floats:
        axes = range(self._at.space.geometry.background.dimension)
        return np.array([self._of(Factor(PARTIAL, axis)) for axis in axes])

    @cached_property
    def dn(self) -> Floats:
        return self.derivative(1)

    def derivative(self, j: int) -> Floats:
        return self._of(Factor(ALONG_NORMAL, checked_order(j)))

    def _of(self, factor: Factor) -> Floats:
        if self._at.alike is not None:
            raise Varies(None)
        own = self._coefficients[self._at.owners.T]
        return np.vstack([self._at.table(factor, side, c) for side, c in enumerate(own)])


def _read_only(array: np.ndarray) -> np.ndarray:
    """A form that changed one of these in place would change the next form's points too."""
    array.flags.writeable = False
    return array
