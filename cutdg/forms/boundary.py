"""Dirichlet conditions by Nitsche's method, and Neumann and Robin conditions."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cutdg._runtime.arrays import Floats, Ints
from cutdg.assembly.function_space import Function, Load
from cutdg.assembly.points import Points
from cutdg.assembly.space import BrokenSpace
from cutdg.assembly.symbols import Argument
from cutdg.assembly.terms import Term
from cutdg.forms.data import data, exact_flux
from cutdg.forms.sipg import SIPG
from cutdg.problem.conditions import Condition
from cutdg.problem.problem import Problem
from cutdg.quadrature.rule import Rule


@dataclass(frozen=True)
class Outflow:
    """∫ κ ∂ₙu over one rank's share of a condition's part, as the method sees it.

    It is what the condition's terms leave of the equation for v = 1, so all fluxes balance ∫ f.
    """

    name: str
    constant: float
    elements: Ints
    weights: Floats

    def __call__(self, coefficients: Floats) -> float:
        return self.constant - float((self.weights * coefficients[self.elements]).sum())


@dataclass(frozen=True)
class Boundary:
    """The boundary's terms and loads. A Dirichlet or Robin condition acts on ``anchored``."""

    terms: list[Term]
    loads: list[Load]
    anchored: Ints
    outflows: list[Outflow]


def boundary_terms(sipg: SIPG) -> Boundary:
    V, terms, loads, outflows = sipg.V, list[Term](), list[Load](), []
    for condition in dict.fromkeys(condition for condition, _, _ in V.portions):
        region = V.region("boundary", condition=condition.name)
        bilinear, linear = (_dirichlet if condition.kind == "dirichlet" else _natural)(
            sipg, condition
        )
        own = V.matrix(bilinear, region).terms if condition.kind != "neumann" else []
        given = V.loads(linear, region)
        outflows.append(_outflow(V.broken, condition.name, own, given))
        terms, loads = terms + own, loads + given
    anchored = np.concatenate([np.empty(0, dtype=int), *(term.owners[:, 0] for term in terms)])
    return Boundary(terms, loads, anchored, outflows)


def _dirichlet(sipg: SIPG, condition: Condition) -> tuple[Function, Function]:
    """Nitsche's method: the terms of a face, and κ (g, β / h v − ∂ₙv)."""
    problem = sipg.V.problem
    g = condition.value or [side.dirichlet for side in problem.sides]

    def load(v: Argument, at: Points) -> Any:
        return sipg.kappa(at) * data(problem, g, at) * (sipg.penalty(at) * v.value - v.dn)

    return sipg.on_faces, load


def _natural(sipg: SIPG, condition: Condition) -> tuple[Function, Function]:
    """κ ∂ₙu + α u = g: (α u, v) and (g, v)."""

    def alpha(at: Points) -> Floats:
        return condition.alpha(at.rule.points) if condition.alpha else np.zeros(at.x.shape[-1])

    def load(v: Argument, at: Points) -> Any:
        return natural_data(sipg.V.problem, at.space, condition, at.rule, alpha(at)) * v.value

    return lambda u, v, at: alpha(at) * u.value * v.value, load


def natural_data(
    problem: Problem, space: BrokenSpace, condition: Condition, rule: Rule, alpha: Floats
) -> Floats:
    if condition.value:
        return space.field(condition.value, rule)
    exact = [side.exact for side in problem.sides if side.exact]
    if not exact:
        return np.zeros(len(alpha))
    return exact_flux(problem, space, rule) + alpha * space.field(exact, rule)


def _outflow(space: BrokenSpace, name: str, terms: list[Term], loads: list[Load]) -> Outflow:
    is_owned, size = space.elements.is_owned, space.basis.size
    given = sum(float(values[is_owned[owners[:, 0]]].sum()) for owners, values in loads)
    owners = np.concatenate([np.empty(0, dtype=int), *(term.owners[:, 0] for term in terms)])
    weights = np.vstack([np.empty((0, size)), *(term.blocks.sum(axis=2) for term in terms)])
    is_own = is_owned[owners]
    return Outflow(name, given, owners[is_own] - space.elements.owned[0], weights[is_own])
