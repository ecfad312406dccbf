"""Dirichlet conditions by Nitsche's method, and Neumann and Robin conditions."""

from dataclasses import dataclass

import numpy as np

from cutdg._runtime.arrays import Floats, Ints, Mask
from cutdg._runtime.notices import warn
from cutdg._runtime.threads import thread_map
from cutdg.assembly.space import BrokenSpace
from cutdg.assembly.terms import Term
from cutdg.exceptions import InputError
from cutdg.forms.data import Load, data_values, exact_flux
from cutdg.forms.sipg import nitsche
from cutdg.problem.conditions import REST, Condition
from cutdg.problem.problem import Problem
from cutdg.quadrature.geometry import local_faces
from cutdg.quadrature.rule import Rule

# The share of a condition's part that may lie in facets which its edge runs through.
_BLURRED = 0.05

# Each condition with a rule that it holds on, of the "walls" or the "surface". A condition may come
# several times.
Portions = list[tuple[Condition, str, Rule]]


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


def boundary_portions(problem: Problem, space: BrokenSpace) -> Portions:
    """Give each boundary point the first condition that selects it, or else ``dirichlet``."""
    geometry, conditions = space.geometry, [*problem.boundary, REST]
    portions: Portions = []
    rules = {"walls": geometry.walls, "surface": geometry.boundary}
    used, blurred = np.zeros((2, len(conditions)))
    for part, remaining in rules.items():
        for number, condition in enumerate(conditions):
            if (chosen := _selected(condition, part, remaining, space)).any():
                split = remaining.select(chosen).split(space.basis.size / 8)
                portions += [(condition, part, rule) for rule in split]
                if condition is REST:  # which takes all that is left
                    break
                is_owned = space.elements.is_owned[remaining.owners[:, 0]]
                share = chosen.astype(np.float64)
                taken, left = (np.abs(remaining.integrate(s)) for s in (share, 1 - share))
                used[number] += taken[is_owned].sum()
                blurred[number] += np.minimum(taken, left)[is_owned].sum()
                remaining = remaining.select(~chosen)
    used, blurred = space.ranks.sum(np.array([used, blurred]))
    for number in np.flatnonzero(blurred > _BLURRED * used).tolist():
        warn(
            f"boundary: the edge of condition {number + 1} runs through cells that are not cut "
            "there, so its part has the wrong size; write 'where' as inequalities between "
            "formulas that are defined in the whole box, or use more cells",
            space.ranks,
        )
    for number in np.flatnonzero(used[:-1] == 0).tolist():
        _report_idle(conditions[number], number + 1, rules, space)
    return portions


def _selected(condition: Condition, part: str, rule: Rule, space: BrokenSpace) -> Mask:
    if not (condition.labels and part == "walls"):
        return condition.selects(part, rule.points)
    mesh, cells = space.geometry.background, space.cells(rule)
    labels = mesh.wall_labels(cells)[np.arange(len(cells)), local_faces(mesh, cells, rule)]
    chosen = rule.spread(np.isin(labels, condition.labels))
    chosen[chosen] = condition.selects(part, rule.points[chosen])
    return chosen


def _report_idle(
    condition: Condition, number: int, rules: dict[str, Rule], space: BrokenSpace
) -> None:
    """A condition that the domain happens not to reach is no mistake; one that never holds is."""
    complaint = f"boundary: condition {number} selects no part of the boundary"
    is_shadowed = any(_selected(condition, *pair, space).any() for pair in rules.items())
    if space.ranks.sum(is_shadowed):
        raise InputError(f"{complaint} that an earlier one has not taken")
    if not condition.may_hold(np.array(space.geometry.background.box)):
        raise InputError(complaint)
    warn(
        f"{complaint}, since the domain does not reach where it holds; it has no effect",
        space.ranks,
    )


def boundary_terms(
    problem: Problem, space: BrokenSpace, portions: Portions, raised: Floats
) -> Boundary:
    results = thread_map(lambda p: _impose(problem, space, p[0], p[2], raised), portions)
    anchored = [rule.owners[:, 0] for condition, _, rule in portions if condition.kind != "neumann"]
    return Boundary(
        [term for term, _ in results],
        [load for _, load in results],
        np.concatenate([np.empty(0, dtype=int), *anchored]),
        [
            _outflow(space, condition.name, *result)
            for (condition, *_), result in zip(portions, results, strict=True)
        ],
    )


def _impose(
    problem: Problem, space: BrokenSpace, condition: Condition, rule: Rule, raised: Floats
) -> tuple[Term, Load]:
    v, dn_v = space.basis.trace(space.cells(rule), rule)
    if condition.kind == "dirichlet":
        kappa = space.field([side.kappa for side in problem.sides], rule)[:, None]
        factor = rule.spread(raised[rule.owners] / space.scales[rule.owners])
        flux, penalty = kappa * dn_v, problem.beta / problem.h * factor * kappa
        fields = condition.value or [side.dirichlet for side in problem.sides]
        load = data_values(space, fields, problem.interpolated, rule, v)[:, None] * (
            penalty * v - flux
        )
    else:
        penalty = condition.alpha(rule.points) if condition.alpha else np.zeros(len(v))
        flux = np.zeros_like(v)
        load = natural_data(problem, space, condition, rule, penalty)[:, None] * v
    term = Term.each(rule.owners, nitsche(rule, v, flux, penalty))
    return term, (rule.owners, rule.integrate(load))


def natural_data(
    problem: Problem, space: BrokenSpace, condition: Condition, rule: Rule, alpha: Floats
) -> Floats:
    if condition.value:
        return space.field(condition.value, rule)
    exact = [side.exact for side in problem.sides if side.exact]
    if not exact:
        return np.zeros(len(alpha))
    return exact_flux(problem, space, rule) + alpha * space.field(exact, rule)


def _outflow(space: BrokenSpace, name: str, term: Term, load: Load) -> Outflow:
    owners = term.patches[:, 0]
    is_own = space.elements.is_owned[owners]
    elements = owners[is_own] - space.elements.owned[0]
    return Outflow(name, float(load[1][is_own].sum()), elements, term.blocks[is_own].sum(axis=1))
