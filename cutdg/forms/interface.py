"""The coupling a_{h,Γ} of two materials, and its load."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from cutdg._runtime.arrays import Floats
from cutdg.assembly.function_space import FunctionSpace
from cutdg.assembly.points import Points
from cutdg.assembly.space import BrokenSpace
from cutdg.assembly.symbols import Argument, jump, mean
from cutdg.forms.conduction import Conduction
from cutdg.forms.data import data, exact_flux
from cutdg.forms.sipg import SIPG
from cutdg.problem.problem import Problem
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
    """The integrands on an interface. With weights ω, the average {w}_ω is 2 {ω w}."""

    sipg: SIPG

    def bilinear(self, u: Argument, v: Argument, at: Points) -> Any:
        """β_Γ ([u], [v]) − ({κ ∂ₙu}_ω, [v]) − ([u], {κ ∂ₙv}_ω)."""
        return (
            self._penalty(at) * jump(u.value) * jump(v.value)
            - self._flux(u, at) * jump(v.value)
            - jump(u.value) * self._flux(v, at)
        )

    def linear(self, v: Argument, at: Points) -> Any:
        """(g_D, β_Γ [v] − {κ ∂ₙv}_ω) + (g_N, ω₂v₁ + ω₁v₂)."""
        problem = self.sipg.V.problem
        g_d, g_n = _jump(problem, at), flux_jump(problem, at.space, at.rule)
        tested = self._penalty(at) * jump(v.value) - self._flux(v, at)
        return g_d * tested + g_n * dual_mean(self.sipg.V, v, at)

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


def _jump(problem: Problem, at: Points) -> Any:
    """Return g_D: as stated, or else that of the exact solution."""
    if problem.jump:
        return data(problem, [problem.jump], at)
    exact = [side.exact for side in problem.sides if side.exact]
    return data(problem, exact, at, 0) - data(problem, exact, at, 1) if exact else 0.0


def flux_jump(problem: Problem, space: BrokenSpace, rule: Rule) -> Floats:
    """Return g_N: as stated, or else that of the exact solution."""
    if problem.flux_jump:
        return problem.flux_jump(rule.points)
    return exact_flux(problem, space, rule, 0) - exact_flux(problem, space, rule, 1)
