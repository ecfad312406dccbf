"""Dirichlet conditions by Nitsche's method, and Neumann and Robin conditions."""

from typing import Any

import numpy as np

from cutdg._runtime.arrays import Floats
from cutdg.assembly.function_space import Function
from cutdg.assembly.points import Points
from cutdg.assembly.space import BrokenSpace
from cutdg.assembly.symbols import Argument
from cutdg.diffusion.conditions import REST, Condition
from cutdg.diffusion.outflows import Exchange
from cutdg.diffusion.problem import Problem
from cutdg.forms.data import data, exact_flux
from cutdg.forms.interface import dual_mean
from cutdg.forms.sipg import SIPG
from cutdg.quadrature.rule import Rule


def boundary_exchanges(sipg: SIPG) -> list[Exchange]:
    """Return the terms and loads of each condition that this rank has a part of."""
    V, exchanges = sipg.V, []
    for condition in (*V.problem.boundary, REST):
        if region := V.region("boundary", condition=condition.name):
            forms = _dirichlet if condition.kind == "dirichlet" else _natural
            bilinear, linear = forms(sipg, condition)
            terms = V.matrix(bilinear, region).terms if condition.kind != "neumann" else []
            exchanges.append(Exchange(condition.name, terms, V.loads(linear, region)))
    return exchanges


def _dirichlet(sipg: SIPG, condition: Condition) -> tuple[Function, Function]:
    """Nitsche's method: the terms of a face, and κ (g, β / h v − ∂ₙv)."""
    problem = sipg.V.problem
    g = condition.value or [side.dirichlet for side in problem.sides]

    def load(v: Argument, at: Points) -> Any:
        K = sipg.conduction(at)
        return K.kappa * data(problem, g, at) * (sipg.penalty(at) * v.value - K.slope(v))

    return sipg.on_faces, load


def _natural(sipg: SIPG, condition: Condition) -> tuple[Function, Function]:
    """κ ∂ₙu + α u = g: (α u, v) and (g, v). On inner faces it is the jump of κ ∂ₙu."""

    def alpha(at: Points) -> Floats:
        return condition.alpha(at.rule.points) if condition.alpha else np.zeros(at.x.shape[-1])

    def value(w: Argument, at: Points) -> Any:
        return dual_mean(sipg.V, w, at) if at.sides == 2 else w.value

    def load(v: Argument, at: Points) -> Any:
        return natural_data(sipg.V.problem, at.space, condition, at.rule, alpha(at)) * value(v, at)

    return lambda u, v, at: alpha(at) * value(u, at) * value(v, at), load


def natural_data(
    problem: Problem, space: BrokenSpace, condition: Condition, rule: Rule, alpha: Floats
) -> Floats:
    if condition.value:
        return space.field(condition.value, rule)
    exact = [side.exact for side in problem.sides if side.exact]
    if not exact:
        return np.zeros(len(alpha))
    # On inner faces, the coupling has the exact solution's jump of flux already.
    flux = exact_flux(problem, space, rule) if rule.owners.shape[1] == 1 else 0
    return flux + alpha * space.field(exact, rule)
