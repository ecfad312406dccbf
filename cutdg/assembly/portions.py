"""Divide the boundary and the interfaces among the conditions that select their parts."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cutdg._runtime.arrays import Floats, Mask
from cutdg._runtime.notices import warn
from cutdg.assembly.space import BrokenSpace
from cutdg.diffusion.conditions import CONTINUITY, REST, Condition
from cutdg.diffusion.problem import Problem
from cutdg.exceptions import InputError
from cutdg.expressions.field import Field
from cutdg.quadrature.geometry import Geometry
from cutdg.quadrature.peaks import find_peaks, may_peak
from cutdg.quadrature.rule import Rule

# The share of a condition's part that may lie in facets which its edge runs through.
_BLURRED = 0.05


class Portion(NamedTuple):
    """A rule that a condition holds on, of the "walls", the "surface" or the "inner" faces.

    Its pieces have two owners where the two sides are coupled, and else one.
    """

    condition: Condition
    part: str
    rule: Rule

    @property
    def is_coupled(self) -> bool:
        return self.rule.owners.shape[1] == 2


def find_portions(problem: Problem, space: BrokenSpace) -> list[Portion]:
    """Give each point the first condition that selects it. A condition may come several times."""
    divided, blurred = _divided(problem, space.geometry)
    _check_conditions(problem, space, divided, blurred)
    portions = []
    for index, (condition, part, rule) in enumerate(divided):
        for field in filter(may_peak, _fluxes(problem, condition)):
            if peaks := find_peaks(field, rule, problem.domain, space.geometry, space.ranks):
                rule = peaks.instead_of(rule, _divided(problem, peaks.geometry)[0][index].rule)
        rules = _both_sides(rule) if part == "inner" and condition.kind == "dirichlet" else [rule]
        parts = [own for whole in rules if len(whole) for own in whole.split(space.basis.size / 8)]
        portions += [Portion(condition, part, own) for own in parts]
    return portions


def _divided(problem: Problem, geometry: Geometry) -> tuple[list[Portion], Floats]:
    """Return a portion for each part and condition, and how much of it lies in divided pieces."""
    portions, blurred = [], []
    for part, remaining in _surfaces(geometry).items():
        for condition in problem.boundary:
            chosen = _selected(condition, part, remaining, geometry)
            portions.append(Portion(condition, part, remaining.select(chosen)))
            blurred.append(_blurred(remaining, chosen, geometry))
            remaining = remaining.select(~chosen)
        portions.append(Portion(CONTINUITY if part == "inner" else REST, part, remaining))
        blurred.append(0.0)
    return portions, np.array(blurred)


def _surfaces(geometry: Geometry) -> dict[str, Rule]:
    return {"walls": geometry.walls, "surface": geometry.boundary, "inner": geometry.interface}


def _selected(condition: Condition, part: str, rule: Rule, geometry: Geometry) -> Mask:
    if not condition.labels or not len(rule):
        return condition.selects(part, rule.points)
    chosen = rule.spread(np.isin(geometry.labels(rule), condition.labels))
    chosen[chosen] = condition.selects(part, rule.points[chosen])
    return chosen


def _blurred(rule: Rule, chosen: Mask, geometry: Geometry) -> float:
    if chosen.all() or not chosen.any():
        return 0.0
    taken, left = (np.abs(rule.integrate(share.astype(float))) for share in (chosen, ~chosen))
    return float(np.minimum(taken, left)[geometry.elements.is_owned[rule.owners[:, 0]]].sum())


def _fluxes(problem: Problem, condition: Condition) -> list[Field]:
    """Return the stated data that put heat into a surface."""
    if condition.kind == "dirichlet" or not problem.domain.safeguards:
        return []
    stated = [problem.flux_jump] if condition is CONTINUITY else [*(condition.value or ())]
    return [field for field in dict.fromkeys([*stated, condition.alpha]) if field]


def _both_sides(rule: Rule) -> list[Rule]:
    first, second = rule.owners[:, :1], rule.owners[:, 1:]
    return [replace(rule, owners=first), replace(rule, owners=second, normals=-rule.normals)]


def _check_conditions(
    problem: Problem, space: BrokenSpace, portions: list[Portion], blurred: Floats
) -> None:
    if not problem.boundary:
        return
    is_owned = space.elements.is_owned
    used = [np.abs(p.rule.integrate())[is_owned[p.rule.owners[:, 0]]].sum() for p in portions]
    totals = space.ranks.sum(np.array([used, blurred])).reshape(2, -1, len(problem.boundary) + 1)
    for number, (condition, (size, doubt)) in enumerate(
        zip(problem.boundary, totals.sum(axis=1).T, strict=False), 1
    ):
        if size == 0:
            _report_idle(condition, number, space)
        elif doubt > _BLURRED * size:
            warn(
                f"boundary: the edge of condition {number} runs through cells that are not cut "
                "there, so its part has the wrong size; write 'where' as inequalities between "
                "formulas that are defined in the whole box, or use more cells",
                space.ranks,
            )


def _report_idle(condition: Condition, number: int, space: BrokenSpace) -> None:
    """A condition that the domain happens not to reach is no mistake; one that never holds is."""
    complaint = f"boundary: condition {number} selects no part of the boundary"
    box = np.array(space.geometry.background.box)
    if space.geometry.revolved and box[0, 0] <= 0 and condition.may_hold(box * [[0], [1]]):
        if condition.kind != "neumann" or any(g.constant != 0 for g in condition.value or ()):
            warn(f"{complaint} but the axis, which takes no condition", space.ranks)
        return
    surfaces = _surfaces(space.geometry).items()
    is_shadowed = any(_selected(condition, *pair, space.geometry).any() for pair in surfaces)
    if space.ranks.sum(is_shadowed):
        raise InputError(f"{complaint} that an earlier one has not taken")
    if not condition.may_hold(box):
        raise InputError(complaint)
    warn(
        f"{complaint}, since the domain does not reach where it holds; it has no effect",
        space.ranks,
    )
