"""The coupling a_{h,Γ} of two materials, and its load."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from cutdg._runtime.arrays import Floats, Ints, Mask
from cutdg.assembly.function_space import FunctionSpace
from cutdg.assembly.points import Points
from cutdg.assembly.space import BrokenSpace
from cutdg.assembly.symbols import Argument, first, jump, mean
from cutdg.diffusion.problem import Problem
from cutdg.forms.conduction import Conduction
from cutdg.forms.data import data, exact_flux
from cutdg.forms.sipg import SIPG
from cutdg.problem.contacts import Contact
from cutdg.quadrature.rule import Rule


def interface_weights(V: FunctionSpace, at: Points) -> Floats:
    """Return ω on each side: in proportion to 1 / n·κn, or to the physical volume over that."""
    K = Conduction(V.problem, at)
    shares = np.ones((2, len(at.rule.weights))) / (K.kappa * K.across)
    if V.problem.interface_weights == "cut_volume":
        volumes = at.per_element(V.broken.geometry.volumes).clip(min=np.finfo(float).tiny)
        shares *= volumes / volumes.max(axis=0)
    return shares / shares.sum(axis=0)


def dual_mean(V: FunctionSpace, w: Argument, at: Points) -> Any:
    """Return ω₂w₁ + ω₁w₂, with which a jump of the flux is tested."""
    return 2 * mean(interface_weights(V, at)[::-1] * w.value)


@dataclass(frozen=True)
class Coupling:
    """The integrands on an interface. With weights ω, the average {w}_ω is 2 {ω w}.

    A contact has [u] + R {κ ∂ₙu}_ω = g_D. As in Juntunen and Stenberg's Robin condition (2009), the
    share t = 1 / (1 + R β_Γ) of Nitsche's terms remains, and R = 0 is the paper's interface.
    """

    sipg: SIPG

    def bilinear(self, u: Argument, v: Argument, at: Points) -> Any:
        """t β_Γ ([u], [v]) − t ({κ ∂ₙu}_ω, [v]) − t ([u] + R {κ ∂ₙu}_ω, {κ ∂ₙv}_ω)."""
        (R, penalty, t), flux_u, flux_v = self._contact(at), self._flux(u, at), self._flux(v, at)
        return t * (
            penalty * jump(u.value) * jump(v.value)
            - flux_u * jump(v.value)
            - jump(u.value) * flux_v
            - (R * (flux_u * flux_v) if self.sipg.V.problem.contacts else 0)
        )

    def heat(self, w: Argument, at: Points) -> Any:
        """t (β_Γ [w] − {κ ∂ₙw}_ω): the numerical flux out of the first side, if g_D is zero."""
        _, penalty, t = self._contact(at)
        return t * (penalty * jump(w.value) - self._flux(w, at))

    def linear(self, v: Argument, at: Points) -> Any:
        """t (g_D, β_Γ [v] − {κ ∂ₙv}_ω) + (g_N, ω₂v₁ + ω₁v₂)."""
        g_n = flux_jump(self.sipg.V.problem, at.space, at.rule)
        return self._jump(at) * self.heat(v, at) + g_n * dual_mean(self.sipg.V, v, at)

    def heat_of_data(self, v: Argument, at: Points) -> Any:
        """The part of that flux which g_D makes, as a load on the first side."""
        _, penalty, t = self._contact(at)
        return -t * penalty * self._jump(at) * first(v.value)

    def _contact(self, at: Points) -> tuple[Any, Floats, Any]:
        """Return R, β_Γ and t.

        Any larger β_Γ serves too. One that grows with R makes all terms fall like 1 / R, so that
        the rounding of none swamps the one that fixes a body's level.
        """
        R = resistance(self.sipg.V.problem, at.space, at.rule)
        penalty = self._penalty(at)
        penalty = penalty * (1 + R * penalty)
        return R, penalty, 1 / (1 + R * penalty)

    def _jump(self, at: Points) -> Any:
        """Return g_D: as stated, or else that of the exact solution."""
        problem = self.sipg.V.problem
        if problem.jump:
            return data(problem, [problem.jump], at)
        if not (exact := [side.exact for side in problem.sides if side.exact]):
            return 0.0
        omega = interface_weights(self.sipg.V, at)
        drop = exact_drop(problem, at.space, at.rule, omega) if problem.contacts else 0
        return data(problem, exact, at, 0) - data(problem, exact, at, 1) + drop

    def _flux(self, w: Argument, at: Points) -> Any:
        K = self.sipg.conduction(at)
        return 2 * mean(interface_weights(self.sipg.V, at) * K.kappa * K.slope(w))

    def _penalty(self, at: Points) -> Floats:
        """With ωᵢκᵢ equal, as harmonic weights make them, β_Γ is 2β/h · κ₁κ₂ / (κ₁ + κ₂)."""
        problem, K = self.sipg.V.problem, self.sipg.conduction(at)
        weighted = interface_weights(self.sipg.V, at) * K.kappa
        by_size = (weighted * self.sipg.penalty(at)).sum(axis=0)
        if problem.interface_weights == "harmonic":
            return by_size
        volume, area = at.per_element(at.space.geometry.volumes), at.per_element(self._areas)[0]
        by_cut = problem.beta * (weighted * K.across).sum(axis=0) * area / volume.sum(axis=0)
        is_raised = (at.per_element(self.sipg.raised) > 1).any(axis=0)
        return np.maximum(by_cut, by_size * is_raised)

    @cached_property
    def _areas(self) -> Floats:
        geometry = self.sipg.V.broken.geometry
        return geometry.total(geometry.interface)


def resistance(problem: Problem, space: BrokenSpace, rule: Rule) -> Floats:
    """Return R at the points of an interface."""
    values = np.zeros(len(rule.weights))
    for contact in problem.contacts:
        here = rule.spread(is_between(contact, space, rule.owners))
        values[here] = contact.resistance(rule.points[here])
    return values


def is_between(contact: Contact, space: BrokenSpace, pairs: Ints) -> Mask:
    return (space.elements.sides[pairs] == sorted(contact.between)).all(axis=1)


def exact_drop(problem: Problem, space: BrokenSpace, rule: Rule, omega: Floats) -> Floats:
    """Return R {κ ∂ₙu}_ω of the exact solution."""
    flux = sum(omega[side] * exact_flux(problem, space, rule, side) for side in (0, 1))
    return resistance(problem, space, rule) * flux


def flux_jump(problem: Problem, space: BrokenSpace, rule: Rule) -> Floats:
    """Return g_N: as stated, or else that of the exact solution."""
    if problem.flux_jump:
        return problem.flux_jump(rule.points)
    return exact_flux(problem, space, rule, 0) - exact_flux(problem, space, rule, 1)
