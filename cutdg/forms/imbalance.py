"""How much of a miss in ∫ f + ∮ g = 0 the quadrature and the geometry can account for."""

import numpy as np

from cutdg._runtime.arrays import Floats, Ints
from cutdg.assembly.function_space import FunctionSpace
from cutdg.expressions.expression import ZERO
from cutdg.expressions.field import Field
from cutdg.problem.conditions import CONTINUITY, Condition
from cutdg.problem.problem import Problem
from cutdg.quadrature.deviation import steps_to_surface
from cutdg.quadrature.peaks import load_errors
from cutdg.quadrature.rule import Rule

# The difference of two Gauss rules is of the error's size, but no bound.
_MARGIN = 4


def quadrature_errors(V: FunctionSpace, loads: Floats) -> Floats:
    """Estimate the error of ∫ f + ∮ g on each owned element, given ∫ |f| + ∮ |g| there."""
    problem, geometry, elements = V.problem, V.broken.geometry, V.broken.elements
    errors, gross = np.zeros((2, len(elements)))
    gross[slice(*elements.owned)] = loads

    def add(fields: list[Field], owners: Ints, sizes: Floats) -> None:
        for side, field in enumerate(fields):
            if field.constant is None and (here := elements.sides[owners] == side).any():
                own = owners[here]
                found = load_errors(field, own, sizes[here], gross[own], problem.domain, geometry)
                np.add.at(errors, own, found)

    owned = np.arange(*elements.owned)
    add([side.source for side in problem.sides], owned, np.abs(geometry.volumes[owned]))
    for condition, _, rule in V.portions:
        owners, pieces = np.unique(rule.owners[:, 0], return_inverse=True)
        add(_fluxes(problem, condition), owners, np.abs(np.bincount(pieces, rule.integrate())))
    return _MARGIN * errors[owned] + _geometric_error(V) * loads


def _fluxes(problem: Problem, condition: Condition) -> list[Field]:
    """Return each material's g, or a field that is as hard to integrate."""
    if condition is CONTINUITY and problem.flux_jump:
        return [problem.flux_jump] * len(problem.sides)
    return list(condition.value or ()) or [
        Field("exact", (side.kappa.expression * sum(side.exact.components[1:], ZERO),))
        for side in problem.sides
        if side.exact
    ]


def _geometric_error(V: FunctionSpace) -> float:
    """Return the share by which the volume and the area differ from the true ones."""
    geometry, is_owned = V.broken.geometry, V.broken.elements.is_owned
    sums = np.array([0, 0, 0, geometry.volumes[is_owned].sum()])
    for whole in filter(len, (geometry.boundary, geometry.interface)):
        rule: Rule = whole.of_pieces(is_owned[whole.owners[:, 0]]).thinned(V.order + V.dimension)
        h = rule.spread(V.problem.h * V.broken.scales[rule.owners[:, 0]])
        if (steps := steps_to_surface(V.problem.domain.layout, geometry, rule, h)) is not None:
            distances = np.linalg.norm(steps, axis=1)
            # A facet that lies so far from Γ is tilted against it by about 4 δ / h.
            sums[:3] += np.abs(rule.weights) @ np.column_stack(
                [distances, (4 * distances / h) ** 2, h**0]
            )
    swept, tilted, area, volume = V.broken.ranks.sum(sums).tolist()
    return swept / volume + tilted / area if area else 0.0
