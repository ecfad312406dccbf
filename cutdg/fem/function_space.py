"""The functions of a space: interpolation, and conversion to and from vectors of unknowns."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial
from numbers import Real
from typing import Any, Protocol, Self

import numpy as np

from cutdg._runtime.arrays import Floats, Mask
from cutdg._runtime.ranks import collective
from cutdg.exceptions import InputError
from cutdg.expressions.field import Field, by_side, per_side
from cutdg.expressions.values import listed
from cutdg.fem.assembly.broken import BrokenSpace
from cutdg.fem.assembly.variable import Variable
from cutdg.fem.cut_mesh import CutMesh
from cutdg.fem.numbering import Numbering
from cutdg.fem.penalties import GhostPenalty
from cutdg.fem.region import Region
from cutdg.fem.solution import Solution
from cutdg.linalg.settings import SolverSettings
from cutdg.linalg.summing import add_at


class PlacedProblem(Protocol):
    """A problem on a cut mesh."""

    @property
    def kappa(self) -> Floats:
        """The factor on the ghost penalty, for each element."""

    def named(self, name: str, condition: str | None) -> Region | None:
        """Return the region ``name`` as the problem's conditions change it, or else ``None``."""


class ProblemLike(Protocol):
    """What a space takes from a problem, such as `cutdg.Problem`."""

    ghost_penalty: GhostPenalty
    solver: SolverSettings
    flux_coefficients: tuple[tuple[Field, ...], ...]

    def discretised(self, comm: Any) -> tuple["ProblemLike", CutMesh]:
        """Return the problem, prepared for a user's own forms, and its cut mesh."""

    def on(self, mesh: CutMesh) -> PlacedProblem: ...


class FunctionSpace:
    """The polynomials of some ``variables`` on a cut mesh. `Space` adds the forms.

    Attributes
    ----------
    shape
        The shape of this rank's coefficients, (elements, coefficients in each).
    """

    def __init__(self, mesh: CutMesh, variable: Variable, problem: ProblemLike | None) -> None:
        self.mesh, self.problem, self.dimension = mesh, problem, mesh.dimension
        self.ranks = mesh.ranks
        self._set_variables((variable,), None, 0)

    def _set_variables(
        self, variables: tuple[Variable, ...], product: "FunctionSpace | None", start: int
    ) -> None:
        self.variables, self._product = variables, product
        self.order = max(own.basis.order for own in variables)
        self.components = variables[0].components if len(variables) == 1 else None
        self.continuous = all(own.continuous for own in variables)
        self.on_surface = all(own.on_surface for own in variables)
        self.broken = BrokenSpace(self.mesh.geometry, self.ranks, self.order)
        self.shape = len(self.mesh.elements), sum(own.width for own in variables)
        # The range of this space's coefficients among an element's in the `whole` space.
        self.columns = slice(start, start + self.shape[1])
        for name in ("numbering", "unknowns", "means"):
            vars(self).pop(name, None)

    def of_variables(self, *variables: Variable) -> Self:
        """Return the space of other variables, with the same mesh and problem."""
        other = copy.copy(self)
        other._set_variables(variables, None, 0)
        return other

    @collective
    def __mul__(self, other: Any) -> Self:
        if not isinstance(other, FunctionSpace):
            return NotImplemented
        if other.mesh.geometry is not self.mesh.geometry:
            raise InputError("the factors of a product must be spaces on one CutMesh")
        return self.of_variables(*self.variables, *other.variables)

    def __getitem__(self, index: int) -> Self:
        """Return a factor of a product, whose matrices and vectors belong to the product."""
        if len(self.variables) == 1:
            raise InputError(
                "only a product of spaces has factors; a form's components are u.value[i]"
            )
        if index not in range(-len(self.variables), len(self.variables)):
            raise IndexError(f"the product has {len(self.variables)} factors, numbered from 0")
        factor, start = copy.copy(self), sum(own.width for own in self.variables[:index])
        factor._set_variables((self.variables[index],), self, start)
        return factor

    @property
    def factors(self) -> list[Self]:
        """The factors of a product, or else the space itself."""
        count = len(self.variables)
        return [self[index] for index in range(count)] if count > 1 else [self]

    @property
    def whole(self) -> "FunctionSpace":
        """The product of which this space is a factor, or else the space itself."""
        return self._product or self

    @cached_property
    def numbering(self) -> Numbering:
        return Numbering.of(self.broken, self.variables)

    @cached_property
    @collective
    def unknowns(self) -> int:
        """The number of unknowns on all ranks."""
        return self.ranks.sum(self.numbering.size)

    @collective
    def function(self, unknowns: Any) -> Any:
        """Return the function with a copy of ``unknowns`` (this rank's unknowns,).

        A product space returns a tuple of functions.
        """
        return self._function(self.coefficients_of(unknowns))

    @collective
    def interpolate(self, function: Any) -> Any:
        """Return the nodal interpolant of a formula or a callable, or of one for each material.

        ``function`` may also be a function of any order on the same cut mesh. A vector space takes
        a list with an entry for each component, and a product a list with one for each factor. A
        continuous space takes the mean of the elements' values at each node. A space with
        ``zero_mean`` subtracts the interpolant's mean.
        """
        if len(self.variables) > 1:
            return tuple(map(type(self).interpolate, self.factors, self._by_factor(function)))
        (variable,), elements = self.variables, self.broken.elements
        if isinstance(function, Solution):
            values = self._checked(function, variable).at_nodes_of(variable.basis)
            return self._member_without(values, function.undefined)
        basis = variable.basis
        values = np.zeros((self.shape[0], variable.count, basis.size))
        undefined = np.zeros(len(values), dtype=bool)
        is_member: Any = slice(None)
        if variable.on_surface:
            is_member = self.mesh.geometry.on_surface[self.broken.own]
        chosen = np.arange(*elements.owned)[is_member]
        nodes = basis.in_cells(elements.cells[chosen], basis.indices / basis.order)
        for component, own in enumerate(_by_component(function, variable.components)):
            if isinstance(own, Solution):
                values[:, component] = self._checked(own, Variable(basis)).at_nodes_of(basis)
                undefined |= False if own.undefined is None else own.undefined
                continue
            fields = per_side("interpolate", own, self.dimension, len(self.mesh.materials))
            values[is_member, component] = by_side(fields, elements.sides[chosen], nodes).T
        return self._member_without(values, undefined)

    def _member_without(self, values: Floats, undefined: Mask | None) -> Any:
        """Return `member` of ``values``, of which those on ``undefined`` elements mean nothing."""
        if undefined is None:
            undefined = np.zeros(len(values), dtype=bool)
        if self.continuous and self.ranks.sum(bool(undefined.any())):
            # A node that has a value gives it to all of its elements.
            numbering, is_known = self.numbering, (~undefined).repeat(self.shape[1]).astype(float)
            sums, shares = map(numbering.averaged, (is_known * values.ravel(), is_known))
            values = numbering.expanded(sums / np.where(shares, shares, 1))
        return replace(self.member(values), undefined=undefined if undefined.any() else None)

    def member(self, coefficients: Floats) -> Any:
        """Return the function whose value at each node is the mean of the coefficients there."""
        numbering = self.numbering
        return self._function(numbering.expanded(numbering.averaged(coefficients)))

    @collective
    def point_load(self, point: Any, direction: Any = None) -> Floats:
        """Return the load vector of v ↦ v(point), or in a vector space v ↦ v(point) · direction.

        ``point`` has the shape (d,), ``direction`` (components,), and the result
        (this rank's unknowns,). The result is zero if the point is outside the domain.
        """
        points, load = np.reshape(point, (1, -1)).astype(float), np.zeros(self.shape)
        if points.shape[1] != self.dimension:
            raise InputError(f"point_load: expected {self.dimension} coordinates")
        if len(self.variables) > 1:
            raise InputError("point_load: take it from one factor, such as W[0]")
        weights = np.ravel(1.0 if direction is None else direction)
        if len(weights) != (count := self.variables[0].count):
            raise InputError(f"point_load: direction: expected {count} numbers")
        rows, held = self._function(load).locate(points, None)
        cells, counts = self.broken.elements.cells[held], np.ones(len(held), dtype=np.int64)
        values = self.broken.basis.values_at(cells, counts, points[rows])
        load[held - self.broken.own.start] = np.kron(weights, values)
        return self.restricted(load)

    def restricted(self, by_element: Floats) -> Floats:
        """Return the `whole` space's load vector Pᵀ b, for b in this space's ``shape``."""
        if self._product:
            before, after = self.columns.start, self._product.shape[1] - self.columns.stop
            by_element = np.pad(by_element, ((0, 0), (before, after)))
        return self.whole.numbering.restricted(by_element)

    def on_this_mesh(self, function: Solution) -> Solution:
        """Return ``function``, or raise `InputError` if it belongs to another cut mesh."""
        if not self.broken.has_cut_of(function.space):
            raise InputError(
                "the function belongs to another space, on another cut mesh; bring it to this "
                "one with V.transfer, or make it anew with V.interpolate"
            )
        return function

    def coefficients_of(self, function: Any) -> Floats:
        """Return the coefficients, in the space's ``shape``, of a function or of its unknowns."""
        if not is_function(function):
            unknowns = self.unknowns_of(function)
            return self.whole.numbering.expanded(unknowns)[:, self.columns]
        parts = []
        for own, variable in zip(self._by_factor(function), self.variables, strict=True):
            if self._checked(own, variable).space.basis.order > variable.basis.order:
                raise InputError(
                    "the function belongs to another space, of a higher order; take V.interpolate "
                    "of it, or pass it to a form as a known function"
                )
            parts.append(own.at_nodes_of(variable.basis).reshape(self.shape[0], variable.width))
        return np.hstack(parts) if len(parts) > 1 else parts[0]

    @collective
    def unknowns_of(self, function: Any) -> Floats:
        """Return a function's unknowns, (this rank's unknowns,). This inverts `function`.

        A vector of unknowns is checked and returned. A factor of a product takes the product's
        functions, and returns the product's unknowns.
        """
        numbering = self.whole.numbering
        if is_function(function):
            given = self.whole.coefficients_of(function)
            if any(own.continuous for own in self.whole.variables):
                return numbering.of_continuous(given, "take V.interpolate of it")
            return numbering.averaged(given)
        array, size = np.asarray(function), numbering.size
        shapes = [(size,), *[self.shape] * numbering.is_identity]
        if self.components and numbering.is_identity:
            shapes.append((self.shape[0], self.components, self.broken.basis.size))
        if array.dtype.kind not in "iuf" or array.shape not in shapes:
            advice = "; in a product W, take it from W or W[i]" * (len(self.whole.variables) > 1)
            raise InputError(f"expected a solution, or a vector of {size} real numbers{advice}")
        return array.astype(float, copy=False).ravel()

    def require_scalar(self, caller: str) -> None:
        """Raise `InputError` unless this is a scalar space of broken polynomials on the domain."""
        if self.components or not self.whole.numbering.is_identity:
            raise InputError(f"{caller}: it takes a scalar, discontinuous space, as Space(mesh) is")

    def equals(self, other: "FunctionSpace") -> bool:
        """Return whether the same unknowns mean the same function in both spaces."""
        ours, theirs = ([own.kind for own in space.variables] for space in (self, other))
        return other is self or (ours == theirs and self.broken.has_cut_of(other.broken))

    def _function(self, coefficients: Floats) -> Any:
        flux, functions, start = self.problem.flux_coefficients if self.problem else (), [], 0
        for own in self.variables:
            values = np.array(coefficients[:, start : (start := start + own.width)], order="C")
            values = values.reshape(-1, own.count, own.basis.size) if own.components else values
            data = self.mesh.domain, replace(self.broken, order=own.basis.order), values
            functions.append(Solution(*data, self.mesh.materials, flux, on_surface=own.on_surface))
        return tuple(functions) if len(functions) > 1 else functions[0]

    def _by_factor(self, given: Any) -> Sequence[Any]:
        count = len(self.variables)
        if count == 1:
            return [given]
        if not isinstance(given, tuple | list) or len(given) != count:
            raise InputError(f"the product needs a tuple with an entry for each of {count} factors")
        return given

    def _checked(self, function: Any, variable: Variable) -> Solution:
        return self.on_this_mesh(self._of_kind(function, variable))

    @staticmethod
    def _of_kind(function: Any, variable: Variable) -> Solution:
        """Return ``function``, or raise `InputError` unless it is of the ``variable``'s kind."""
        if not isinstance(function, Solution):
            raise InputError(f"expected one function, not a {type(function).__name__}")
        if function.components != variable.components:
            kinds = [
                f"has {n} components" if n else "is scalar"
                for n in (function.components, variable.components)
            ]
            raise InputError(f"the function {kinds[0]}, but its space {kinds[1]}")
        if function.on_surface and not variable.on_surface:
            raise InputError("the function is defined only on the surface, and its space is not")
        return function

    def held(self, values: np.ndarray) -> np.ndarray:
        """Extend ``values`` on the owned elements by their owners' values on the halo."""
        return self.broken.elements.extended(values, self.mesh.ranks)

    def shared_out(self, parts: list[tuple[np.ndarray, Floats]]) -> Floats:
        """Share each piece's values (..., pieces) equally among its owners, and sum by element."""
        shape = max(self.mesh.ranks.gather(parts[0][1].shape[:-1] if parts else ()))
        total = np.zeros((len(self.broken.elements), *shape))
        for owners, values in parts:
            shares = np.ascontiguousarray(np.moveaxis(values, -1, 0)) / owners.shape[1]
            for column in owners.T:
                add_at(total, column, shares)
        return np.moveaxis(total[self.broken.own], 0, -1)


def is_function(given: Any) -> bool:
    """Return whether ``given`` is a function, or a product space's tuple of functions."""
    return isinstance(given[0] if isinstance(given, tuple | list) and given else given, Solution)


def _by_component(given: Any, components: int | None) -> Sequence[Any]:
    """Return a formula for each component, from a list, a number or a vector-valued callable."""
    if components is None or isinstance(given, Real):
        return [given] * (components or 1)
    if callable(given):

        def component(index: int, *x: Floats) -> Any:
            values = given(*x)
            if getattr(values, "shape", None) == x[0].shape or len(values) != components:
                raise InputError(f"interpolate: the callable must return {components} components")
            return values[index]

        return [partial(component, index) for index in range(components)]
    if len(formulas := listed(given)) != components:
        raise InputError(f"interpolate: expected a list of {components} formulas")
    return formulas
