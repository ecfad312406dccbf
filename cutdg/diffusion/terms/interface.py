"""The coupling a_{h,Γ} of two materials, with the jumps g_D of u and g_N of its flux."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from cutdg._runtime.arrays import Floats
from cutdg.diffusion.keys import Given
from cutdg.diffusion.regions import Data, Regions
from cutdg.diffusion.terms.conduction import slopes
from cutdg.diffusion.terms.source import MARGIN
from cutdg.diffusion.terms.term import Method, Term
from cutdg.exceptions import InputError
from cutdg.expressions.expression import ZERO
from cutdg.expressions.field import Field
from cutdg.fem import At, Matrix, Region, Solution, dot, first, jump, mean, sipg


def interface_weights(method: Method, at: At) -> Any:
    """Return the weights ωᵢ ∝ 1 / n·κᵢn, or ωᵢ ∝ Vᵢ / n·κᵢn with the physical volumes Vᵢ."""
    K = method.conductivity
    shares = np.ones((2, 1)) * np.ones_like(at.h) / (K.kappa(at) * K.across(at))
    if method.interface_weights == "cut_volume":
        volumes = method.element_volume(at).clip(min=np.finfo(float).tiny)
        shares = shares * volumes / volumes.max(axis=0)
    return shares / shares.sum(axis=0)


def dual_mean(method: Method, w: Any, at: At) -> Any:
    """Return ω₂w₁ + ω₁w₂, with which a jump of the flux is tested."""
    return mean(w.value * (2 * interface_weights(method, at)[::-1]))


def flux_sized(method: Method) -> list[Field]:
    """Return κ Σₐ ∂ₐu in each material, as a proxy for the quadrature error of the exact flux."""
    return [
        Field("exact", (kappa.expression * sum(jet.components[1:], ZERO),))
        for kappa, jet in zip(method.conductivity.scalars, method.exact_jet, strict=False)
    ]


def surface_load_errors(method: Method, g: Any, region: Region, loads: Floats) -> Floats | float:
    """Estimate each element's quadrature error in ∫ g over a region."""
    if not g or region.is_empty:
        return 0.0
    areas = method.V.integral(lambda at: 1, region, per_element=True)
    return MARGIN * method.V.mesh.quadrature_errors(g, areas, loads)


@dataclass(frozen=True)
class Interface(Term):
    """The conditions [u] = g_D and [κ ∂ₙu] = g_N, by Nitsche's method with {w}_ω = 2 {ω w}.

    Attributes
    ----------
    g_d, g_n
        The jumps, or ``None`` if they are those of the exact solution.
    pairs
        The pairs of materials that this term skips, since contacts couple them.
    """

    g_d: Field | None
    g_n: Field | None
    pairs: tuple[tuple[int, int], ...]

    keys = ("jump", "flux_jump", "interface_weights")
    joins_materials = True

    @classmethod
    def read(cls, given: Given, earlier: Sequence[Term]) -> Sequence[Term]:
        pairs = [pair for term in earlier if isinstance(term, Interface) for pair in term.pairs]
        return [Interface(*cls.stated_jumps(given), tuple(pairs))]

    @staticmethod
    def stated_jumps(given: Given) -> tuple[Field | None, Field | None]:
        """Return the keys ``jump`` and ``flux_jump``, or ``None`` for one that is not given."""
        keys, domain = given.keys, given.domain
        for key in Interface.keys:
            if key in keys and domain.sides == 1:
                raise InputError(
                    f"{key}: only an interface problem has one; give two values of kappa"
                )
            if key in keys and domain.materials and key != "interface_weights":
                raise InputError(f"{key}: u and its flux are continuous between materials")
        return (
            keys.get("jump", lambda value: Field.read("jump", value, domain.dimension), None),
            keys.get("flux_jump", lambda v: Field.read("flux_jump", v, domain.dimension), None),
        )

    def narrowed(self, interfaces: Region) -> Region:
        """Return the part of ``interfaces`` that this term couples."""
        for pair in self.pairs:
            interfaces = interfaces.split_between(*pair)[1]
        return interfaces

    def region(self, method: Method) -> Region:
        return self.narrowed(method.regions.coupled)

    def interface_data(self, regions: Regions) -> Data:
        return [(self.g_n,)] if self.g_n else []

    def is_present(self, method: Method) -> bool:
        return not self.region(method).is_empty

    def matrix(self, method: Method) -> Matrix:
        return method.V.matrix(partial(self.bilinear, method), self.region(method))

    def bilinear(self, method: Method, u: Any, v: Any, at: At) -> Any:
        """Return β_Γ [u][v] − {κ ∂ₙu}_ω [v] − [u] {κ ∂ₙv}_ω."""
        penalty, flux = self.penalty(method, at), partial(self.weighted_flux, method, at)
        return sipg(u, v, at, penalty=penalty, flux=flux)

    def heat(self, method: Method, w: Any, at: At) -> Any:
        """Return β_Γ [w] − {κ ∂ₙw}_ω: the numerical flux out of the first side, if g_D is zero."""
        return jump(w.value) * self.penalty(method, at) - mean(self.weighted_flux(method, at, w))

    def load(self, method: Method) -> Floats:
        """Return (g_D, β_Γ [v] − {κ ∂ₙv}_ω) + (g_N, ω₂v₁ + ω₁v₂)."""

        def linear(v: Any, at: At) -> Any:
            g_d = self.value_jump(method, at, interface_weights(method, at), method.data)
            return self.heat(method, v, at) * g_d + dual_mean(method, v, at) * self.flux_jump(
                method, at
            )

        return method.V.vector(linear, self.region(method))

    def weighted_flux(self, method: Method, at: At, w: Any) -> Any:
        """Return 2ω κ ∂ₙw on each side, whose mean is {κ ∂ₙw}_ω."""
        K = method.conductivity
        return K.slope(w, at) * (2 * interface_weights(method, at) * K.kappa(at))

    def penalty(self, method: Method, at: At) -> Any:
        """Return β_Γ. With harmonic weights the ωᵢκᵢ are equal, and it is 2β/h · κ₁κ₂/(κ₁ + κ₂)."""
        K = method.conductivity
        weighted = interface_weights(method, at) * K.kappa(at)
        by_size = 2 * mean(weighted * method.penalty(at))
        if method.interface_weights == "harmonic":
            return by_size
        area_per_volume = first(method.interface_area(at)) / (2 * mean(method.element_volume(at)))
        by_cut = method.beta * 2 * mean(weighted * K.across(at)) * area_per_volume
        return np.maximum(by_cut, by_size * (mean(1.0 * (method.factor(at) > 1)) > 0))

    def value_jump(self, method: Method, at: At, weights: Any, data: Any) -> Any:
        """Return g_D, with formulas evaluated by ``data(fields, at, side)``."""
        if self.g_d:
            return data([self.g_d], at, 0)
        return data(method.exact, at, 0) - data(method.exact, at, 1) if method.exact else 0.0

    def flux_jump(self, method: Method, at: At) -> Any:
        """Return g_N."""
        return at.evaluate(self.g_n) if self.g_n else jump(method.exact_flux(at))

    def traces(self, method: Method) -> list[tuple[Any, Any]]:
        def weighted(u: Any, v: Any, at: At) -> Any:
            return mean(slopes(method, u, v, at) * (2 * interface_weights(method, at)))

        return [(weighted, self.region(method))]

    def load_errors(self, method: Method, loads: Floats) -> Floats | float:
        return surface_load_errors(
            method, self.g_n or flux_sized(method), self.region(method), loads
        )

    def estimate(self, method: Method, uh: Solution, terms: Sequence[Term]) -> Floats:
        places = method.regions.places
        parts = [(Term(), method.regions.free_interfaces)]
        parts += [(term, places[term.name].inner) for term in terms if term.selection]
        return np.sum(
            [
                method.estimated(
                    partial(self._residual, method, condition), self.narrowed(region), uh
                )
                for condition, region in parts
                if not region.is_empty
            ],
            axis=0,
        )

    def jump_residuals(self, left: Any, flux: Any, stiffness: Any, at: At) -> tuple[Any, Any]:
        """Split the residual ``left`` = [u_h] − g_D into an error in u and an error in the flux.

        ``flux`` is {κ ∂ₙu_h}_ω, and ``stiffness`` is κ/h.
        """
        return left, 0

    def mismatches(self, method: Method) -> list[tuple[Any, Region]]:
        def mismatch(w: Any, at: At) -> Any:
            poorer = 1 / mean(1 / method.normal_kappa(at))
            share = self.jump_residuals(1, 0, poorer / mean(at.depth), at)[0]
            return self._left(method, w, at)[0], share, poorer

        return [(mismatch, self.region(method))]

    def _left(self, method: Method, w: Any, at: At) -> tuple[Any, Any]:
        """Return the `jump_residuals` of a function."""
        kappa, flux = method.normal_kappa(at), method.conductivity.normal_flux(w.grad, at)
        weights = (poorer := 1 / mean(1 / kappa)) / (2 * kappa)
        g_d = self.value_jump(method, at, weights, lambda own, at, side: at.evaluate(own, side))
        stiffness = poorer / mean(at.depth)
        return self.jump_residuals(jump(w.value) - g_d, 2 * mean(weights * flux), stiffness, at)

    def _residual(self, method: Method, condition: Term, w: Any, at: At) -> Any:
        """Return the integrand of the squared error estimate on an interface.

        The poorer conductor absorbs a jump in u, and the better one a jump in the flux. So each
        jump is weighted with that conductor's κ.
        """
        kappa, h = method.normal_kappa(at), mean(at.depth)
        better, poorer = mean(kappa), 1 / mean(1 / kappa)
        flux = method.conductivity.normal_flux(w.grad, at)
        source, alpha = condition.interface_source(method, mean(kappa * w.value) / better, at)
        in_flux = (
            h
            / (mean(method.weak_kappa(at)) + alpha * h)
            * (jump(flux) - self.flux_jump(method, at) - source) ** 2
        )
        value, rest = self._left(method, w, at)
        squares = 2 * method.flux_weight * (in_flux + h / poorer * rest**2)
        squares = squares + method.value_weight * poorer / h * mean(method.factor(at)) * value**2

        # Data that were derived from an exact solution hold on any surface.
        is_stated = self.g_d or self.g_n or not method.exact
        if is_stated and (error := method.geometric_error(at, h)):
            (steps, length), kink = error, jump(w.grad)
            fluxes = jump(kappa * w.grad)
            contrast = poorer * dot(kink, kink) + dot(fluxes, fluxes) / better
            squares = squares + contrast / (4 * length) * dot(steps, steps)
        return squares
