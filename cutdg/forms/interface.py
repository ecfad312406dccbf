"""The coupling a_{h,Γ} of two materials, and its load."""

import numpy as np

from cutdg._runtime.arrays import Floats
from cutdg._runtime.threads import thread_map
from cutdg.assembly.space import BrokenSpace
from cutdg.assembly.terms import Term
from cutdg.forms.data import Load, data_values, exact_flux
from cutdg.forms.sipg import nitsche
from cutdg.problem.problem import Problem
from cutdg.quadrature.rule import Rule


def interface_weights(problem: Problem, space: BrokenSpace, rule: Rule) -> tuple[Floats, Floats]:
    """Return κ and ω of the two owners at each point, (n, 2) both."""
    kappas = [side.kappa for side in problem.sides]
    kappa = np.column_stack([space.field(kappas, rule, owner) for owner in (0, 1)])
    shares = kappa[:, ::-1]
    if problem.interface_weights == "cut_volume":
        volumes = space.geometry.volumes[rule.owners].clip(min=np.finfo(float).tiny)
        shares = shares * rule.spread(volumes / volumes.max(axis=1, keepdims=True))
    return kappa, shares / shares.sum(axis=1, keepdims=True)


def interface_terms(
    problem: Problem, space: BrokenSpace, raised: Floats
) -> tuple[list[Term], list[Load]]:
    geometry = space.geometry
    if not len(geometry.interface):
        return [], []
    areas = geometry.total(geometry.interface)

    def penalties(rule: Rule, weighted_kappa: Floats) -> Floats:
        """With ωᵢκᵢ equal, as harmonic weights make them, this is 2β/h · κ₁κ₂ / (κ₁ + κ₂)."""
        factors = raised[rule.owners]
        per_length = rule.spread(factors / space.scales[rule.owners]) / problem.h
        by_size = (weighted_kappa * per_length).sum(axis=1)
        if problem.interface_weights == "harmonic":
            return problem.beta * by_size
        per_depth = areas[rule.owners[:, 0]] / geometry.volumes[rule.owners].sum(axis=1)
        by_cut = weighted_kappa.sum(axis=1) * rule.spread(per_depth)
        is_raised = rule.spread(np.any(factors > 1, axis=1))
        return problem.beta * np.maximum(by_cut, by_size * is_raised)

    def couple(rule: Rule) -> tuple[Term, Load]:
        v_1, dn_v_1 = space.basis.trace(space.cells(rule, 0), rule)
        v_2, dn_v_2 = space.basis.trace(space.cells(rule, 1), rule)
        kappa, omega = interface_weights(problem, space, rule)
        weighted_kappa = omega * kappa
        penalty = penalties(rule, weighted_kappa)[:, None]
        jump = np.hstack([v_1, -v_2])
        flux = np.hstack([weighted_kappa[:, :1] * dn_v_1, weighted_kappa[:, 1:] * dn_v_2])
        dual_mean = np.hstack([omega[:, 1:] * v_1, omega[:, :1] * v_2])

        g_d, g_n = _jump(problem, space, rule, v_1), flux_jump(problem, space, rule)
        load = rule.integrate(g_d[:, None] * (penalty * jump - flux) + g_n[:, None] * dual_mean)
        return Term.each(rule.owners, nitsche(rule, jump, flux, penalty)), (rule.owners, load)

    results = thread_map(couple, geometry.interface.split(space.basis.size / 4))
    return [term for term, _ in results], [load for _, load in results]


def _jump(problem: Problem, space: BrokenSpace, rule: Rule, values: Floats) -> Floats:
    """Return g_D: as stated, or else that of the exact solution."""
    if problem.jump:
        return data_values(space, [problem.jump], problem.interpolated, rule, values)
    if not (exact := [side.exact for side in problem.sides if side.exact]):
        return np.zeros(len(values))
    first, second = (
        data_values(space, exact, problem.interpolated, rule, values, owner) for owner in (0, 1)
    )
    return first - second


def flux_jump(problem: Problem, space: BrokenSpace, rule: Rule) -> Floats:
    """Return g_N: as stated, or else that of the exact solution."""
    if problem.flux_jump:
        return problem.flux_jump(rule.points)
    return exact_flux(problem, space, rule, 0) - exact_flux(problem, space, rule, 1)
