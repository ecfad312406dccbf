"""Dirichlet conditions by Nitsche's method, and Neumann and Robin conditions."""

from dataclasses import dataclass

import numpy as np

from cutdg.arrays import Floats, Ints
from cutdg.assembly.blocks import Term
from cutdg.assembly.data import Load, data_values, exact_flux
from cutdg.assembly.forms import nitsche
from cutdg.assembly.space import Space
from cutdg.exceptions import InputError
from cutdg.problem.problem import Problem
from cutdg.problem.settings import Condition
from cutdg.quadrature.rule import Rule
from cutdg.threads import thread_map

_DEFAULT = Condition("dirichlet", "all", None, None, None)


@dataclass(frozen=True)
class Boundary:
    """The boundary's terms and loads. A Dirichlet or Robin condition acts on ``anchored``."""

    terms: list[Term]
    loads: list[Load]
    anchored: Ints


def boundary_terms(problem: Problem, space: Space) -> Boundary:
    """Give each boundary point the first condition that selects it, or else ``dirichlet``."""
    geometry = space.geometry
    parts = {"walls": geometry.walls} | (
        {"surface": geometry.surface} if len(problem.sides) == 1 else {}
    )
    jobs: list[tuple[Condition, Rule]] = []
    used = np.zeros(len(problem.boundary) + 1, dtype=int)
    for part, remaining in parts.items():
        for number, condition in enumerate([*problem.boundary, _DEFAULT]):
            if condition.part not in ("all", part) or not len(remaining):
                continue
            chosen = np.ones(len(remaining.weights), dtype=bool)
            if condition.where:
                chosen = condition.where(remaining.points) != 0
            used[number] += chosen.sum()
            if chosen.any():
                jobs += [
                    (condition, r) for r in remaining.select(chosen).split(space.basis.size / 8)
                ]
            remaining = remaining.select(~chosen)
    if len(unused := np.flatnonzero(space.ranks.sum(used[:-1]) == 0)):
        raise InputError(f"boundary: condition {unused[0] + 1} selects no part of the boundary")

    results = thread_map(lambda job: _impose(problem, space, *job), jobs)
    anchored = [rule.owners[:, 0] for condition, rule in jobs if condition.kind != "neumann"]
    return Boundary(
        [term for term, _ in results],
        [load for _, load in results],
        np.concatenate([np.empty(0, dtype=int), *anchored]),
    )


def _impose(problem: Problem, space: Space, condition: Condition, rule: Rule) -> tuple[Term, Load]:
    v, dn_v = space.basis.trace(space.cells(rule), rule)
    if condition.kind == "dirichlet":
        kappa = space.field([side.kappa for side in problem.sides], rule)[:, None]
        flux, penalty = kappa * dn_v, problem.beta / problem.h * kappa
        fields = condition.value or [side.dirichlet for side in problem.sides]
        load = data_values(problem, space, fields, rule, v)[:, None] * (penalty * v - flux)
    else:
        penalty = condition.alpha(rule.points) if condition.alpha else np.zeros(len(v))
        flux, load = (
            np.zeros_like(v),
            _natural_data(problem, space, condition, rule, penalty)[:, None] * v,
        )
    return Term.each(rule.owners, nitsche(rule, v, flux, penalty)), (
        rule.owners,
        rule.integrate(load),
    )


def _natural_data(
    problem: Problem, space: Space, condition: Condition, rule: Rule, alpha: Floats
) -> Floats:
    if condition.value:
        return space.field(condition.value, rule)
    data = np.zeros(len(alpha))
    for index, side in enumerate(problem.sides):
        here = rule.spread(space.sides(rule) == index)
        if side.exact:
            points = rule.points[here]
            data[here] = exact_flux(side, points, rule.normals[here]) + alpha[here] * side.exact(
                points
            )
    return data
