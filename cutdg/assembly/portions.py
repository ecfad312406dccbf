"""Divide the boundary among the conditions that select its parts."""

import numpy as np

from cutdg._runtime.arrays import Mask
from cutdg._runtime.notices import warn
from cutdg.assembly.space import BrokenSpace
from cutdg.exceptions import InputError
from cutdg.problem.conditions import REST, Condition
from cutdg.problem.problem import Problem
from cutdg.quadrature.geometry import local_faces
from cutdg.quadrature.rule import Rule

# The share of a condition's part that may lie in facets which its edge runs through.
_BLURRED = 0.05

# Each condition with a rule that it holds on, of the "walls" or the "surface". A condition may come
# several times.
Portions = list[tuple[Condition, str, Rule]]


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
