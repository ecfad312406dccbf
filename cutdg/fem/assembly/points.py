"""The quadrature points of some pieces of a region, and the basis and the data at them."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from cutdg._runtime.arrays import Floats, Ints, Mask, across, take_rows
from cutdg._runtime.caching import cached_property
from cutdg.exceptions import InputError
from cutdg.expressions.expression import evaluate
from cutdg.expressions.field import Field, by_side
from cutdg.fem.assembly.basis import Basis
from cutdg.fem.assembly.broken import MeshData
from cutdg.fem.assembly.symbols import ALONG_NORMAL, PARTIAL, SECOND, VALUE, Factor
from cutdg.fem.assembly.tabulation import tabulate
from cutdg.mesh.reference import simplex_rule
from cutdg.mesh.simplices import measure
from cutdg.quadrature.deviation import steps_to_surface
from cutdg.quadrature.rule import Rule

# A further kind of factor, which means that no derivatives are tabulated.
VALUES_ONLY = -1


class Varies(Exception):
    """Raised if a form reads what differs between translates: elements' ``values``, or else x."""

    def __init__(self, values: np.ndarray | None) -> None:
        self.values = values


class Points:
    """Points on pieces, each of which has one or two ``owners``.

    Attributes
    ----------
    sides
        0 in cells, 1 on the boundary, and 2 between elements.
    alike
        If each piece represents a set of translates: the arrays over the elements that are constant
        on each set. Reading another array, or the position, then raises `Varies`.
    is_on_surface
        Whether the pieces lie on Γ.
    level_set_normals
        If given, a map from positions (n, d) to normals (d, n), which replace the rule's normals.
        On edges, the rule's normals are then the conormals.
    """

    is_on_surface = False
    level_set_normals: Callable[[Floats], Floats] | None = None

    def __init__(self, mesh: MeshData, owners: Ints, sides: int) -> None:
        self.mesh, self.geometry, self.owners, self.sides = mesh, mesh.geometry, owners, sides
        self.alike: list[np.ndarray] | None = None
        self.cells = mesh.elements.cells[owners]
        self._tables: dict[tuple[int, int, int], tuple[Floats, Floats]] = {}
        self._fields: dict[Any, tuple[Sequence[Field], Floats]] = {}

    @property
    def rule(self) -> Rule:
        """The quadrature rule. Its points are in the same coordinates as `origins`."""
        raise NotImplementedError

    @property
    def counts(self) -> Ints:
        return self.rule.counts

    @property
    def weights(self) -> Floats:
        return self.rule.weights

    @cached_property
    def count(self) -> int:
        return int(self.counts.sum())

    @property
    def signs(self) -> Floats | float:
        """The signs of the weights: −1 on thin simplices that were inverted when Γ was curved."""
        return 1.0

    def origins(self, side: int) -> Floats:
        """Return vertex 0 of one owner's cell for each piece."""
        raise NotImplementedError

    def _positions(self) -> Floats:
        raise NotImplementedError

    @cached_property
    def x(self) -> Floats:
        """The coordinates, (d, 1, points)."""
        self.require_own_pieces()
        return self._positions().T[:, None]

    @cached_property
    def n(self) -> Floats:
        """The unit normal, which points out of the first element, (d, 1, points)."""
        if self.level_set_normals:
            return self.level_set_normals(self.x[:, 0].T)[:, None]
        if not self.rule.normals.shape[1]:
            raise InputError("the form uses the normal on cells; only faces have one")
        return self.rule.normals.T[:, None]

    @property
    def conormal(self) -> Floats:
        """The unit vector in Γ that is normal to an edge, on each side, (d, 2, points)."""
        if not self.level_set_normals or self.is_on_surface or self.sides != 2:
            raise InputError("the form uses at.conormal, which only the region 'edges' has")
        return self.rule.normals.T[:, None].repeat(2, axis=1)

    @cached_property
    def h(self) -> Floats:
        """The size of the cell, or of the smaller of two, (1, points)."""
        sizes = self.mesh.unit * self.geometry.scales[self.owners].min(axis=1)
        return sizes.repeat(self.counts)[None]

    @cached_property
    def material(self) -> Ints:
        """The index of the material, with a row for each side if those differ."""
        both = self.per_element(self.mesh.elements.sides).astype(np.int64)
        return both if (both[0] != both[-1]).any() else both[:1]

    def require_own_pieces(self) -> None:
        """Raise `Varies` if each piece represents a set of translates."""
        if self.alike is not None:
            raise Varies(None)

    def per_element(self, values: np.ndarray) -> np.ndarray:
        """Return ``values`` (held elements,) at the points, on each side, (sides, points)."""
        if self.alike is not None and not any(values is known for known in self.alike):
            raise Varies(values)
        return values[self.owners.T].repeat(self.counts, axis=1)

    def depths(self) -> Floats:
        """Return how far each owner's cell extends along its piece's normal, (sides, points)."""
        normals, depths = take_rows(self.n[:, 0].T, self.rule.middles), []
        for owners in self.owners.T:
            corners = take_rows(
                self.geometry.background.shape_corners, self.geometry.shapes[owners]
            )
            heights = np.einsum("nvd,nd->nv", corners, normals)
            depths.append(across(np.maximum, heights) - across(np.minimum, heights))
        return np.repeat(depths, self.counts, axis=1)

    def is_physical(self) -> Mask:
        """Return whether the level sets put each point in its first owner's material."""
        layout, cells = self.mesh.domain.layout, self.cells[:, 0].repeat(self.counts)
        found = layout.materials_at(self.x[:, 0].T)
        return self.geometry.background.claimed(cells, found, layout.void) == self.material[:1]

    def steps_to_surface(self, longest: Floats) -> Floats | None:
        """Return the steps (d, 1, points) to the true Γ, or ``None`` if the pieces are exact."""
        return None

    def field(
        self, fields: Sequence[Field], side: int | None, shift: Floats | None, strict: bool
    ) -> Any:
        """Evaluate each material's field on one ``side``, or else on each side if they differ."""
        constants = [field.constant if len(field.components) == 1 else None for field in fields]
        if None not in constants and len(set(constants)) == 1:
            return constants[0]
        key = *map(id, fields), side, strict
        if shift is None and key in self._fields:
            return self._fields[key][1]
        is_common = all(field is fields[0] for field in fields)
        materials = np.zeros((1, 0), dtype=int) if is_common else self.material
        materials = materials if side is None else materials[[min(side, len(materials) - 1)]]
        if None not in constants:
            return np.array(constants)[materials]
        points = (self.x if shift is None else self.x + shift)[:, 0].T
        evaluated = Field.all_components if strict else _where_defined
        rows = [by_side(fields, own, points, evaluated) for own in materials]
        values = np.stack(rows, axis=1) if len(rows) > 1 else rows[0][:, None]
        values = values if len(values) > 1 else values[0]
        if shift is None:
            self._fields[key] = fields, values  # the fields must live as long as their ids are keys
        return values

    def interpolant(self, basis: Basis, fields: Sequence[Field], side: int) -> Floats:
        """Evaluate the nodal interpolant, in the first cell, of one side's field."""
        self.require_own_pieces()
        nodes = basis.in_cells(self.cells[:, 0], basis.indices / basis.order)
        values = by_side(fields, self.mesh.elements.sides[self.owners[:, side]], nodes)
        return self.table(basis, VALUE, 0, values.T)

    def table(
        self, basis: Basis, factor: Factor, side: int, coefficients: Floats | None = None
    ) -> Floats:
        """Return a factor of one side's basis, (size, points), or of a polynomial on each piece."""
        kind, which = factor[:2]
        if kind == ALONG_NORMAL and which > 1:
            return self._higher_derivative(basis, which, side, coefficients)
        if kind == SECOND:
            return self._second_derivative(basis, *divmod(which, 3), side)
        kind = VALUES_ONLY if factor[:2] == VALUE[:2] else kind
        key = basis.order, side, kind
        known = [tables for own, tables in self._tables.items() if own[:2] == key[:2]]
        if coefficients is not None:
            tables = self.tabulated(basis, self.rule.points, side, kind, coefficients)
        elif kind == VALUES_ONLY and known:
            tables = known[0]
        else:
            tables = self._tables.get(key) or self.tabulated(basis, self.rule.points, side, kind)
            self._tables[key] = tables
        if kind == VALUES_ONLY:
            return tables[0].T
        return tables[1].T[:, which if kind == PARTIAL else 0]

    def jet(self, basis: Basis, side: int, coefficients: Floats) -> tuple[Floats, Floats]:
        """Return the value (1, points) and gradient (d, points) of a polynomial on each piece."""
        values, gradients = self.tabulated(basis, self.rule.points, side, PARTIAL, coefficients)
        return values.T, gradients.T[0]

    def moments(self, basis: Basis, factor: Factor, side: int, coefficient: Any) -> Floats:
        """Integrate a coefficient times a factor of the basis, (pieces, size)."""
        products = self.table(basis, factor, side) * (coefficient * self.weights)
        return np.add.reduceat(products, self.counts.cumsum() - self.counts, axis=1).T

    def tabulated(
        self, basis: Basis, points: Floats, side: int, kind: int, coefficients: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """Return the values, and the derivatives of one kind or of none."""
        along = (
            None if kind == PARTIAL else self.n[:, 0].T if kind == ALONG_NORMAL else points[:, :0]
        )
        own = None if coefficients is None else np.ascontiguousarray(coefficients)
        arrays = self._slopes(side), self.origins(side), self.counts, points
        return tabulate(basis.indices, *arrays, along, own)

    def _slopes(self, side: int) -> Floats:
        shapes = self.geometry.shapes[self.owners[:, side]]
        return self.geometry.background.barycentric_gradients.take(shapes, axis=0)

    def _second_derivative(self, basis: Basis, i: int, j: int, side: int) -> Floats:
        """Return ∂ᵢ∂ⱼφ, by expanding ∂ᵢφ in the basis and applying ∂ⱼ to that expansion."""
        by_reference = basis.differentiation @ self.table(basis, Factor(PARTIAL, j), side)
        slopes = self._slopes(side)[:, 1:, i].repeat(self.counts, axis=0)
        return np.einsum("pa,asp->sp", slopes, by_reference)

    def _higher_derivative(
        self, basis: Basis, j: int, side: int, coefficients: Floats | None
    ) -> Floats:
        """Return ∂ₙʲw, which is j! times the j-th coefficient of the polynomial t ↦ w(x + t n)."""
        normals, steps = self.n[:, 0].T, np.linspace(-1, 1, basis.order + 1)
        if j >= len(steps):
            return 0 * self.table(basis, VALUE, side, coefficients)
        reach = self.h[0] / 2
        places = (self.rule.points + step * reach[:, None] * normals for step in steps)
        values = [
            self.tabulated(basis, own, side, VALUES_ONLY, coefficients)[0].T for own in places
        ]
        weights = np.linalg.inv(np.vander(steps, increasing=True))[j]
        return np.tensordot(weights, values, axes=1) * (math.factorial(j) / reach**j)


def _where_defined(field: Field, points: Floats) -> Floats:
    values = evaluate(field.components, points)
    values[~np.isfinite(values)] = np.nan
    return values


class CutPoints(Points):
    """The points of a cut quadrature rule. Only a rule ``on_level_sets`` can deviate from Γ."""

    def __init__(self, mesh: MeshData, rule: Rule, on_level_sets: bool) -> None:
        super().__init__(mesh, rule.owners, rule.owners.shape[1] * bool(rule.normals.shape[1]))
        self._rule, self.is_on_surface = rule, on_level_sets

    @property
    def rule(self) -> Rule:
        return self._rule

    @cached_property
    def signs(self) -> Floats | float:
        is_negative = self._rule.weights < 0
        return np.where(is_negative, -1.0, 1.0)[None] if is_negative.any() else 1.0

    def origins(self, side: int) -> Floats:
        return self.geometry.background.origins(self.cells[:, side])

    def steps_to_surface(self, longest: Floats) -> Floats | None:
        if not self.is_on_surface:
            return None
        steps = steps_to_surface(self.mesh.domain.layout, self.geometry, self._rule, longest)
        return None if steps is None else steps.T[:, None]

    def _positions(self) -> Floats:
        return self.rule.points


class WholePoints(Points):
    """Gauss points on whole simplices, relative to the first cell's vertex 0 to reduce rounding.

    Parameters
    ----------
    simplices
        The vertices of each piece's simplices, (pieces, simplices, vertices, d).
    offsets
        Each owner's vertex 0, (pieces, owners, d).
    """

    def __init__(
        self,
        mesh: MeshData,
        owners: Ints,
        count: int,
        simplices: Floats,
        offsets: Floats,
        normals: Floats | None = None,
    ) -> None:
        super().__init__(mesh, owners, 2 * (owners.shape[1] > 1))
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
        return Rule(self.owners, self.counts, points, self.weights, normals)

    @cached_property
    def weights(self) -> Floats:
        weights = np.outer(self._volumes(), self._gauss[1]).ravel()
        if not self.geometry.measure.is_uniform:
            weights *= self.geometry.measure.density(self.x[:, 0].T)
        return weights

    def _volumes(self) -> Floats:
        return measure(self._simplices.reshape(-1, *self._simplices.shape[2:]))

    def origins(self, side: int) -> Floats:
        return self._offsets[:, side]

    def _positions(self) -> Floats:
        origins = self.geometry.background.origins(self.cells[:, 0])
        corners = (self._simplices + origins[:, None, None]).transpose(3, 0, 1, 2)
        flat = corners.reshape(-1, corners.shape[3]) @ self._gauss[0].T
        return flat.reshape(len(corners), -1).T


class CellPoints(WholePoints):
    """Gauss points in whole cells, which all share one table of the basis's values."""

    def __init__(self, mesh: MeshData, elements: Ints, count: int) -> None:
        corners = mesh.geometry.background.shape_corners.take(mesh.geometry.shapes[elements], 0)
        super().__init__(mesh, elements[:, None], count, corners[:, None], corners[:, :1])

    def table(
        self, basis: Basis, factor: Factor, side: int, coefficients: Floats | None = None
    ) -> Floats:
        if factor[:2] != VALUE[:2] or coefficients is None:
            return super().table(basis, factor, side, coefficients)
        return (coefficients @ self._values(basis).T).reshape(1, -1)

    def jet(self, basis: Basis, side: int, coefficients: Floats) -> tuple[Floats, Floats]:
        gradients = basis.differentiated(self.cells[:, 0], coefficients) @ self._values(basis).T
        return self.table(basis, VALUE, side, coefficients), gradients.reshape(len(gradients), -1)

    def moments(self, basis: Basis, factor: Factor, side: int, coefficient: Any) -> Floats:
        if factor[:2] != VALUE[:2] or not self.geometry.measure.is_uniform:
            return super().moments(basis, factor, side, coefficient)
        values = np.broadcast_to(coefficient, self.count).reshape(len(self.owners), -1)
        volumes = self.geometry.cell_volumes[self.owners]
        return values @ (self._gauss[1][:, None] * self._values(basis)) * volumes

    def _volumes(self) -> Floats:
        return self.geometry.background.shape_volumes[self.geometry.shapes[self.owners[:, 0]]]

    def _values(self, basis: Basis) -> Floats:
        key = basis.order, -1, VALUES_ONLY
        if key not in self._tables:
            self._tables[key] = basis.reference(self._gauss[0])
        return self._tables[key][0]
