"""How much of a miss in ∫ f + ∮ g = 0 the quadrature and the geometry can account for."""

import numpy as np

from cutdg._runtime.arrays import Floats, Ints
from cutdg.assembly.function_space import FunctionSpace
from cutdg.diffusion.conditions import CONTINUITY, Condition
from cutdg.diffusion.problem import Problem
from cutdg.expressions.expression import ZERO, evaluate
from cutdg.expressions.field import Field
from cutdg.quadrature.deviation import steps_to_surface
from cutdg.quadrature.peaks import load_errors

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
    return _MARGIN * errors[owned] + _geometric_errors(V, loads)


def _fluxes(problem: Problem, condition: Condition) -> list[Field]:
    """Return each material's g, or a field that is as hard to integrate."""
    if condition is CONTINUITY and problem.flux_jump:
        return [problem.flux_jump] * len(problem.sides)
    return list(condition.value or ()) or [
        Field("exact", (side.kappa.expression * sum(side.exact.components[1:], ZERO),))
        for side in problem.sides
        if side.exact
    ]


def _geometric_errors(V: FunctionSpace, loads: Floats) -> Floats:
    """Return the source between the integrated Γ and the true one, and a share of all loads.

    That share is the one by which the volume and the area differ from the true ones.
    """
    geometry, elements = V.broken.geometry, V.broken.elements
    sources = tuple(side.source.expression for side in V.problem.sides)
    errors, sums = np.zeros(len(elements)), np.zeros(3)
    for whole in filter(len, (geometry.boundary, geometry.interface)):
        rule = whole.of_pieces(elements.is_owned[whole.owners[:, 0]]).thinned(V.order + V.dimension)
        h, weights = (
            rule.spread(V.problem.h * V.broken.scales[rule.owners[:, 0]]),
            abs(rule.weights),
        )
        if (steps := steps_to_surface(V.problem.domain.layout, geometry, rule, h)) is not None:
            distances = np.linalg.norm(steps, axis=1)
            values = np.nan_to_num(evaluate(sources, rule.points), posinf=0, neginf=0)
            sides = rule.spread(elements.sides[rule.owners]).T
            swept = np.abs(np.take_along_axis(values, sides, axis=0)).max(axis=0) * distances
            np.add.at(errors, rule.owners[:, 0], np.abs(rule.integrate(swept)))
            # A facet that lies so far from Γ is tilted against it by about 4 δ / h.
            sums += weights @ distances, weights @ (4 * distances / h) ** 2, weights.sum()
    moved, tilted, area = V.broken.ranks.sum(sums)
    volume = V.broken.ranks.sum(float(geometry.volumes[elements.is_owned].sum()))
    return errors[elements.is_owned] + (moved / volume + tilted / (area or 1)) * loads
