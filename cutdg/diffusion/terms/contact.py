"""A contact resistance R between two materials, across which u falls by R times the heat flux."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from cutdg._runtime.arrays import Floats
from cutdg._runtime.messages import blaming, canonical, quoted, suggestion
from cutdg._runtime.notices import warn
from cutdg.diffusion.keys import Given
from cutdg.diffusion.regions import Data, Regions
from cutdg.diffusion.terms.interface import Interface, interface_weights
from cutdg.diffusion.terms.term import Method, Term
from cutdg.exceptions import InputError
from cutdg.expressions.expression import ONE
from cutdg.expressions.field import Field
from cutdg.expressions.values import Keys, listed
from cutdg.fem import PAPERS_BETA, At, Matrix, Region, first, jump, mean
from cutdg.mesh.names import distinct, read_name

# Above this value of R κ / h, a contact couples two bodies as weakly as a poor conductor would.
_INSULATING = 100


@dataclass(frozen=True, kw_only=True)
class Contact(Interface):
    """The condition [u] + R {κ ∂ₙu}_ω = g_D between two materials: an entry of ``contacts``.

    As in Juntunen and Stenberg's Robin condition (2009), Nitsche's terms are multiplied by
    t = 1 / (1 + R β_Γ). R = 0 gives the paper's interface condition.
    """

    name: str
    number: int
    resistance: Field

    keys = ("contacts",)  # type: ignore[assignment]
    flow = "contact"

    @classmethod
    def read(cls, given: Given, earlier: Sequence[Term]) -> Sequence[Term]:
        jumps, names, dimension = cls.stated_jumps(given), given.names, given.domain.dimension
        contacts: list[Contact] = []
        entries: list[Any] = given.keys.get("contacts", listed, [])
        with blaming("contacts"):
            for number, entry in enumerate(entries, 1):
                with blaming(number):
                    keys = Keys(entry, ("name", "between", "resistance"))
                    pair = keys.need("between", lambda value: _pair(value, names))
                    if any(set(pair) == set(other.pairs[0]) for other in contacts):
                        raise InputError("between: these two materials have a contact already")
                    R = keys.need("resistance", lambda v: Field.read("resistance", v, dimension))
                    name = keys.get("name", read_name, "-".join(names[index] for index in pair))
                    own = {"name": name, "number": number, "resistance": R.at_least_zero()}
                    contacts.append(cls(*jumps, (pair,), **own))  # type: ignore[arg-type]
            distinct(contact.name for contact in contacts)
        return contacts

    @property
    def may_fix_weakly(self) -> bool:
        return True

    def narrowed(self, interfaces: Region) -> Region:
        return interfaces.split_between(*self.pairs[0])[0]

    def interface_data(self, regions: Regions) -> Data:
        """Return the conductance 1 / R, kept finite. Its peaks are holes in an insulating film."""
        mesh = regions.mesh
        least = mesh.h / (PAPERS_BETA * max(mesh.ranks.gather(regions.kappa.max(initial=0))))
        return [(Field("resistance", (ONE / (self.resistance.expression + float(least)),)),)]

    def check(self, method: Method) -> None:
        mesh = method.V.mesh
        if self.narrowed(mesh.region("interfaces")).is_empty:
            one, other = (mesh.materials[index] for index in self.pairs[0])
            warn(
                f"contacts: {self.number}: '{one}' and '{other}' do not touch, so it has no effect",
                mesh.ranks,
            )

    def penalty(self, method: Method, at: At) -> Any:
        """Return β_Γ = β₀ (1 + R β₀), where β₀ is the interface penalty.

        Any β_Γ ≥ β₀ is stable. With this one all terms fall like 1 / R, so that their rounding
        stays below the term that determines the mean of u in an insulated body.
        """
        penalty = super().penalty(method, at)
        return penalty * (1 + at.evaluate(self.resistance) * penalty)

    def bilinear(self, method: Method, u: Any, v: Any, at: At) -> Any:
        """Return t times (the interface's terms − R {κ ∂ₙu}_ω {κ ∂ₙv}_ω)."""
        flux_u, flux_v = (mean(self.weighted_flux(method, at, w)) for w in (u, v))
        drop = flux_u * flux_v * at.evaluate(self.resistance)
        return (super().bilinear(method, u, v, at) - drop) * self._share(method, at)

    def heat(self, method: Method, w: Any, at: At) -> Any:
        """Return t times the interface's numerical flux."""
        return super().heat(method, w, at) * self._share(method, at)

    def value_jump(self, method: Method, at: At, weights: Any, data: Any) -> Any:
        """Return g_D. For an exact solution u, it is [u] + R {κ ∂ₙu}_ω."""
        g_d = super().value_jump(method, at, weights, data)
        if self.g_d or not method.exact:
            return g_d
        return g_d + at.evaluate(self.resistance) * 2 * mean(weights * method.exact_flux(at))

    def inner_flow(self, method: Method) -> tuple[float, Floats]:
        """Return c and w such that c − w·u is the heat from the first material to the second."""

        def of_data(v: Any, at: At) -> Any:
            g_d = self.value_jump(method, at, interface_weights(method, at), method.data)
            return first(v.value) * (-self._share(method, at) * self.penalty(method, at) * g_d)

        V, region = method.V, self.region(method)
        sign = 1 if self.pairs[0][0] < self.pairs[0][1] else -1
        weights = V.vector(lambda v, at: self.heat(method, v, at), region)
        return sign * float(V.vector(of_data, region).sum()), -sign * weights

    def weak_links(self, method: Method) -> Matrix:
        def coupling(u: Any, v: Any, at: At) -> Any:
            kappa = np.min(method.element_kappa(at), axis=0)
            is_weak = at.evaluate(self.resistance) * kappa > _INSULATING * method.V.mesh.h
            return jump(u.value) * jump(v.value) * is_weak

        return method.V.matrix(coupling, self.region(method))

    def jump_residuals(self, left: Any, flux: Any, stiffness: Any, at: At) -> tuple[Any, Any]:
        """Split the residual into an error in u, which dominates for small R, and a flux error."""
        R, penalty = at.evaluate(self.resistance), PAPERS_BETA * stiffness
        left, t = left + R * flux, 1 / (1 + R * penalty)
        return t * left, (1 - t) * t * penalty * left

    def _share(self, method: Method, at: At) -> Any:
        return 1 / (1 + at.evaluate(self.resistance) * self.penalty(method, at))


def _pair(given: Any, materials: Sequence[str]) -> tuple[int, int]:
    if len(names := listed(given)) != 2:
        raise InputError(f"expected the names of two materials, got {quoted(given)}")
    one, other = (_material(read_name(name), materials) for name in names)
    if one == other:
        raise InputError(f"expected two different materials, got {quoted(materials[one])} twice")
    return one, other


def _material(name: str, materials: Sequence[str]) -> int:
    """Return a material's index. Letter case counts only if two names differ in nothing else."""
    alike = [index for index, own in enumerate(materials) if canonical(own) == canonical(name)]
    if name not in materials and len(alike) != 1:
        raise InputError(f"unknown material {quoted(name)}{suggestion(name, materials)}")
    return materials.index(name) if name in materials else alike[0]
