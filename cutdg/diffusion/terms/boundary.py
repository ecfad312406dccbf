"""Dirichlet conditions by Nitsche's method, and Neumann and Robin conditions."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from cutdg._runtime.arrays import Floats
from cutdg._runtime.notices import warn
from cutdg.diffusion.keys import Given
from cutdg.diffusion.regions import Place
from cutdg.diffusion.safeguards.kappa_checks import check_dirichlet_kappa
from cutdg.diffusion.terms.conduction import on_faces, slopes
from cutdg.diffusion.terms.interface import dual_mean, flux_sized, surface_load_errors
from cutdg.diffusion.terms.term import Method, Term
from cutdg.exceptions import InputError
from cutdg.expressions.expression import ZERO
from cutdg.expressions.field import TINY, Field, per_side
from cutdg.expressions.values import Keys, as_mapping, listed, one_of
from cutdg.fem import At, CutMesh, Matrix, Region, Solution, dot
from cutdg.mesh.names import distinct, read_name
from cutdg.mesh.selection import Selection, read_selection

# The name of the Dirichlet condition that holds where no other does.
REST = "rest"


@dataclass(frozen=True)
class Condition(Term):
    """A boundary condition: the entry ``number`` of the key ``boundary``.

    The number 0 stands for the Dirichlet condition on the rest of the boundary. ``g`` holds the
    data in each material, or is ``None`` if they are derived from the exact solution.
    """

    number: int
    g: tuple[Field, ...] | None
    name: str = REST
    selection: Selection = Selection()  # noqa: RUF009 (it is frozen)

    keys = ("dirichlet", "boundary")
    flow = "boundary"

    @classmethod
    def read(cls, given: Given, earlier: Sequence[Term]) -> Sequence[Term]:
        exact = given.exact or [Field("exact", (ZERO,))] * given.domain.sides
        g_d = tuple(g or u for g, u in zip(given.per_material("dirichlet"), exact, strict=True))

        def conditions(value: Any) -> list[Condition]:
            found = [_read(own, n, given, g_d) for n, own in enumerate(listed(value), 1)]
            distinct([REST, *(condition.name for condition in found)])
            return found

        return [*given.keys.get("boundary", conditions, list[Condition]()), Dirichlet(0, g_d)]

    @property
    def is_reported(self) -> bool:
        return self.number > 0

    @property
    def is_insulating(self) -> bool:
        """Whether the condition lets no heat pass."""
        return False

    def is_present(self, method: Method) -> bool:
        return not all(region.is_empty for region in method.regions.places[self.name])

    def placed(self, mesh: CutMesh, place: Place) -> Place:
        whole = place.boundary + place.inner
        if self.number and whole.is_empty:
            self._report_idle(mesh)
        elif self.number and whole.uncertainty > mesh.MOST_UNCERTAIN * whole.measure:
            warn(
                f"boundary: the edge of condition {self.number} runs through cells that are not "
                "cut there, so its part has the wrong size; write 'where' as inequalities between "
                "formulas that are defined in the whole box, or use more cells",
                mesh.ranks,
            )
        return place

    def _report_idle(self, mesh: CutMesh) -> None:
        """Report a condition that selects nothing: raise if it never can, and otherwise warn."""
        complaint = f"boundary: condition {self.number} selects no part of the boundary"
        box = np.array(mesh.domain.box)
        if (null := mesh.domain.measure.null_set(box)) and self.selection.may_hold(null[1]):
            if not self.is_insulating:
                warn(f"{complaint} but {null[0]}, which takes no condition", mesh.ranks)
            return
        surfaces = mesh.region("boundary") + mesh.region("interfaces")
        if not surfaces.split(self.selection)[0].is_empty:
            raise InputError(f"{complaint} that an earlier one has not taken")
        if not self.selection.may_hold(box):
            raise InputError(complaint)
        warn(
            f"{complaint}, since the domain does not reach where it holds; it has no effect",
            mesh.ranks,
        )


@dataclass(frozen=True)
class Dirichlet(Condition):
    """The condition u = g. On an interface it holds on both sides, which are then not coupled."""

    g: tuple[Field, ...]

    fixes_constants = is_essential = True

    def placed(self, mesh: CutMesh, place: Place) -> Place:
        boundary, inner = super().placed(mesh, place)
        return Place(boundary + inner.one_sided(), inner.split(Selection())[0])

    def check(self, method: Method) -> None:
        check_dirichlet_kappa(method, method.regions.places[self.name].boundary)

    def matrix(self, method: Method) -> Matrix:
        return method.V.matrix(partial(on_faces, method), method.regions.places[self.name].boundary)

    def load(self, method: Method) -> Floats:
        """Return κ (g, β/h v − ∂ₙv)."""
        K = method.conductivity

        def linear(v: Any, at: At) -> Any:
            test = v.value * method.penalty(at) - K.slope(v, at)
            return test * (K.kappa(at) * method.data(self.g, at))

        return method.V.vector(linear, method.regions.places[self.name].boundary)

    def traces(self, method: Method) -> list[tuple[Any, Any]]:
        return [(partial(slopes, method), method.regions.places[self.name].boundary)]

    def mismatches(self, method: Method) -> list[tuple[Any, Region]]:
        def mismatch(w: Any, at: At) -> Any:
            return w.value - at.evaluate(self.g), 1, method.normal_kappa(at)

        return [(mismatch, method.regions.places[self.name].boundary)]

    def estimate(self, method: Method, uh: Solution, terms: Sequence[Term]) -> Floats:
        """Return κ/h ‖u_h − g‖², plus a term for the distance to the true Γ."""

        def residual(w: Any, at: At) -> Any:
            kappa, h, miss = method.normal_kappa(at), at.depth, w.value - at.evaluate(self.g)
            squares = method.value_weight * kappa / h * method.factor(at) * miss**2
            if error := method.geometric_error(at, h):
                steps, length = error
                moved = at.evaluate(self.g, shift=steps, strict=False) - at.evaluate(self.g)
                change = w.shifted(steps) - w.value - np.nan_to_num(moved)
                squares = squares + kappa / (2 * length) * change**2
            return squares

        return method.estimated(residual, method.regions.places[self.name].boundary, uh)


@dataclass(frozen=True)
class Natural(Condition):
    """The Robin condition κ ∂ₙu + α u = g, or without ``alpha`` the Neumann condition.

    Where α exceeds Nitsche's penalty P = βκ/h, the term (α u, v) would lock and spoil the condition
    number. There it is replaced by P (u, v), and Nitsche's other terms are added with the factor
    t = 1 − P/α to keep the method consistent. This is Juntunen and Stenberg's method (2009), with a
    parameter that gives the usual method for α ≤ P. On an interface the condition prescribes the
    jump of κ ∂ₙu.
    """

    alpha: Field | None = None

    @property
    def fixes_constants(self) -> bool:  # type: ignore[override]
        return self.alpha is not None

    @property
    def is_insulating(self) -> bool:
        return not self.alpha and all(g.constant == 0 for g in self.g or ())

    def placed(self, mesh: CutMesh, place: Place) -> Place:
        data = [own for own in (self.g, self.alpha) if own]
        return Place(*(region.with_peaks(*data) for region in super().placed(mesh, place)))

    def matrix(self, method: Method) -> Matrix | None:
        """Return (1 − t) α (u, v) − t (κ ∂ₙu, v) − t (u + κ ∂ₙu / α, κ ∂ₙv)."""
        if not self.alpha:
            return None

        def outer(u: Any, v: Any, at: At) -> Any:
            weight, t = self._shares(method, at)
            if not np.any(t):
                return u.value * v.value * weight
            flux_u, flux_v = (method.conductivity.normal_flux(w.grad, at) for w in (u, v))
            fluxes = flux_u * v.value + u.value * flux_v + flux_u * flux_v / self._alpha(at)
            return u.value * v.value * weight - fluxes * t

        def inner(u: Any, v: Any, at: At) -> Any:
            return dual_mean(method, u, at) * dual_mean(method, v, at) * self._alpha(at)

        place = method.regions.places[self.name]
        return method.V.matrix(outer, place.boundary) + method.V.matrix(inner, place.inner)

    def load(self, method: Method) -> Floats:
        """Return (g, (1 − t) v − t κ ∂ₙv / α)."""

        def outer(v: Any, at: At) -> Any:
            (weight, t), g = self._shares(method, at), self._data(method, at)
            if not np.any(t):
                return v.value * g
            flux = method.conductivity.normal_flux(v.grad, at)
            return (v.value * weight - flux * t) * (g / self._alpha(at))

        def inner(v: Any, at: At) -> Any:
            return dual_mean(method, v, at) * self._data(method, at, is_inner=True)

        place = method.regions.places[self.name]
        return method.V.vector(outer, place.boundary) + method.V.vector(inner, place.inner)

    def traces(self, method: Method) -> list[tuple[Any, Any]]:
        def weighted(u: Any, v: Any, at: At) -> Any:
            return slopes(method, u, v, at) * self._shares(method, at)[1]

        return [(weighted, method.regions.places[self.name].boundary)] if self.alpha else []

    def mismatches(self, method: Method) -> list[tuple[Any, Region]]:
        def mismatch(w: Any, at: At) -> Any:
            t = self._shares(method, at)[1]
            return self._miss(method, w, at) / self._alpha(at), t, method.normal_kappa(at)

        return [(mismatch, method.regions.places[self.name].boundary)] if self.alpha else []

    def interface_source(self, method: Method, value: Any, at: At) -> tuple[Any, Any]:
        return self._data(method, at, True) - self._alpha(at) * value, self._alpha(at)

    def load_errors(self, method: Method, loads: Floats) -> Floats | float:
        boundary, inner = method.regions.places[self.name]
        return surface_load_errors(method, self.g or flux_sized(method), boundary + inner, loads)

    def estimate(self, method: Method, uh: Solution, terms: Sequence[Term]) -> Floats:
        """Return h / (κ + α h) ‖κ ∂ₙu_h + α u_h − g‖², plus a term for the distance to the true Γ.

        The fraction t of the residual counts as an error in u, as in a Dirichlet condition.
        """
        neumann = [own.name for own in terms if isinstance(own, Natural) and not own.alpha]
        thickness = method.V.mesh.piecewise(method.regions.thickness(neumann))

        def residual(w: Any, at: At) -> Any:
            kappa, h, (weight, t) = method.normal_kappa(at), at.depth, self._shares(method, at)
            miss, weight = self._miss(method, w, at), np.abs(weight)
            # In a thin, insulated body, the flux errors on its two faces cancel.
            is_insulated = (self._data(method, at) == 0) & (weight == 0)
            depth = np.where(is_insulated, np.minimum(h, thickness(at)), h)
            in_flux = depth / (method.weak_kappa(at) + weight * h)
            squares = 2 * method.flux_weight * in_flux * ((1 - t) * miss) ** 2
            if np.any(t):
                in_value = method.value_weight * kappa / h * method.factor(at)
                squares = squares + in_value * (t * miss / self._alpha(at)) ** 2
            # Data that were derived from an exact solution hold on any surface.
            if (self.g or not method.exact) and (error := method.geometric_error(at, h)):
                steps, length = error
                squares = squares + kappa / (2 * length) * dot(w.grad, w.grad) * dot(steps, steps)
            return squares

        return method.estimated(residual, method.regions.places[self.name].boundary, uh)

    def _shares(self, method: Method, at: At) -> tuple[Any, Any]:
        """Return (1 − t) α and t. The safeguards may raise P here, but not lower it."""
        if not self.alpha:
            return 0.0, 0.0
        alpha, penalty = self._alpha(at), method.penalty(at) * method.conductivity.kappa(at)
        penalty = penalty / np.minimum(method.factor(at), 1)
        weight = np.where(alpha > np.abs(penalty), penalty, alpha)
        return weight, 1 - weight / alpha

    def _miss(self, method: Method, w: Any, at: At) -> Any:
        """Return κ ∂ₙw + α w − g."""
        flux = method.conductivity.normal_flux(w.grad, at)
        return flux + (self._alpha(at) * w.value - self._data(method, at))

    def _alpha(self, at: At) -> Any:
        if not self.alpha:
            return 0.0
        if np.any((alpha := at.evaluate(self.alpha)) <= TINY):
            self.alpha.require_positive(at.x[:, 0].T)
        return alpha

    def _data(self, method: Method, at: At, is_inner: bool = False) -> Any:
        """Return g. On an interface, omit the exact flux jump, which the coupling term has."""
        if self.g or not method.exact:
            return at.evaluate(self.g, 0) if self.g else 0.0
        alpha_u = self._alpha(at) * at.evaluate(method.exact, 0)
        return alpha_u if is_inner else alpha_u + method.exact_flux(at)


def _read(entry: Any, number: int, given: Given, g_d: tuple[Field, ...]) -> Condition:
    """Read one entry of the key ``boundary``. ``g_d`` is the default Dirichlet value."""
    keys = Keys(as_mapping(entry, "kind"), ("kind", "name", "part", "where", "value", "alpha"))
    domain, dimension, sides = given.domain, given.domain.dimension, given.domain.sides
    kind = keys.need("kind", one_of("dirichlet", "neumann", "robin"))
    part = keys.get("part", lambda value: Selection.named(value, domain.mesh), Selection())
    if part.surface == "surface" and sides == 2 and not domain.materials:
        raise InputError("part: Γ is an interface here; it takes jump and flux_jump")
    if kind != "robin" and "alpha" in keys:
        raise InputError("alpha: only a Robin condition has one")
    where = keys.get("where", lambda v: read_selection(v, dimension, domain.precision), None)
    g = keys.get("value", lambda v: per_side("boundary: value", v, dimension, sides), None)
    alpha = None
    if kind == "robin":
        alpha = keys.need("alpha", lambda v: Field.read("boundary: alpha", v, dimension, True))
    name, selection = keys.get("name", read_name, str(number)), replace(part, where=where)
    if kind == "dirichlet":
        return Dirichlet(number, g or g_d, name, selection)
    return Natural(number, g, name, selection, alpha)
