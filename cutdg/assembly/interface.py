"""The coupling a_{h,Γ} of two subdomains, and its load."""

import numpy as np

from cutdg.arrays import Floats
from cutdg.assembly.blocks import Term
from cutdg.assembly.data import Load, data_values, exact_flux
from cutdg.assembly.forms import nitsche
from cutdg.assembly.space import Space
from cutdg.problem.problem import Problem
from cutdg.quadrature.rule import Rule
from cutdg.threads import thread_map


def interface_terms(problem: Problem, space: Space) -> tuple[list[Term], list[Load]]:
    geometry = space.geometry
    if len(problem.sides) == 1 or not len(geometry.surface):
        return [], []
    inner, outer = problem.sides
    areas = geometry.total(geometry.surface)

    def weights(rule: Rule, kappa_1: Floats, kappa_2: Floats) -> tuple[Floats, Floats, Floats]:
        """Return ω₁, ω₂ and the penalty."""
        if problem.interface_weights == "harmonic":
            first, second, scale = kappa_2, kappa_1, np.full(len(kappa_1), 2 / problem.h)
        else:
            volume_1, volume_2 = rule.spread(geometry.volumes[rule.owners]).T
            first, second = kappa_2 * volume_1, kappa_1 * volume_2
            scale = rule.spread(areas[rule.owners[:, 0]])
        total = first + second
        return first / total, second / total, problem.beta * scale * kappa_1 * kappa_2 / total

    def couple(rule: Rule) -> tuple[Term, Load]:
        (v_1, dn_v_1), (v_2, dn_v_2) = (
            space.basis.trace(space.cells(rule, i), rule) for i in (0, 1)
        )
        kappa_1, kappa_2 = inner.kappa(rule.points), outer.kappa(rule.points)
        omega_1, omega_2, penalty = (a[:, None] for a in weights(rule, kappa_1, kappa_2))
        jump = np.hstack([v_1, -v_2])
        flux = np.hstack([omega_1 * kappa_1[:, None] * dn_v_1, omega_2 * kappa_2[:, None] * dn_v_2])
        dual_mean = np.hstack([omega_2 * v_1, omega_1 * v_2])

        g_d = data_values(problem, space, [problem.jump], rule, v_1)
        if problem.flux_jump:
            g_n = problem.flux_jump(rule.points)
        else:
            g_n = exact_flux(inner, rule.points, rule.normals) - exact_flux(
                outer, rule.points, rule.normals
            )
        load = rule.integrate(g_d[:, None] * (penalty * jump - flux) + g_n[:, None] * dual_mean)
        return Term.each(rule.owners, nitsche(rule, jump, flux, penalty)), (rule.owners, load)

    results = thread_map(couple, geometry.surface.split(space.basis.size / 4))
    return [term for term, _ in results], [load for _, load in results]
