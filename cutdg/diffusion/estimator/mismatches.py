"""What u_h leaves of the conditions on the boundary and the interfaces, at their true place."""

from dataclasses import replace
from functools import partial
from itertools import chain

import numpy as np

from cutdg._runtime.arrays import Floats, Ints, take_rows
from cutdg._runtime.threads import thread_map
from cutdg.assembly.portions import Portion
from cutdg.cut.cutters import choose_cutter
from cutdg.diffusion.conditions import CONTINUITY, Condition
from cutdg.diffusion.estimator.residuals import Residuals
from cutdg.diffusion.problem import PAPERS_BETA
from cutdg.expressions.expression import evaluate
from cutdg.expressions.field import Field
from cutdg.forms.boundary import natural_data
from cutdg.forms.interface import exact_drop, flux_jump, resistance
from cutdg.quadrature.deviation import steps_to_surface
from cutdg.quadrature.rule import Rule


def on_surfaces(residuals: Residuals) -> Floats:
    """Return three sums for each element, (3, elements).

    They are h / κ ‖flux‖² and κ / h ‖value‖² of what is left of the conditions, and the same of
    what would change in them if the integrated Γ moved to the level sets' own.
    """
    reach = residuals.reach("neumann")

    def on_portion(portion: Portion) -> list[tuple[Ints, Floats]]:
        condition, part, rule = portion
        if portion.is_coupled:
            return residuals.sampled(rule, partial(_interface, residuals, condition))
        return residuals.sampled(rule, partial(_boundary, residuals, reach, condition, part))

    parts = list(chain(*thread_map(on_portion, residuals.V.portions)))
    return np.array([residuals.summed((owners, s[:, i]) for owners, s in parts) for i in range(3)])


def _boundary(
    residuals: Residuals, reach: Floats, condition: Condition, part: str, rule: Rule
) -> tuple[Ints, Floats]:
    problem, space = residuals.problem, residuals.space
    u, gradient = residuals.traces(rule)
    (conormals, kappa), h = residuals.conduction(rule), residuals.depths(rule)
    flux = value = moved = np.zeros(len(u))
    steps = _steps_to_surface(residuals, rule, h) if part == "surface" else None
    if condition.kind == "dirichlet":
        fields = condition.value or [side.dirichlet for side in problem.sides]
        data = space.field(fields, rule)
        value = kappa / h * rule.spread(residuals.raised[rule.owners[:, 0]]) * (u - data) ** 2
        if steps is not None:
            true = replace(rule, points=rule.points + steps)
            there = _where_defined(fields, rule.spread(space.sides(rule)), true.points)
            change = residuals.traces(true)[0] - u - np.nan_to_num(there - data)
            moved = kappa / _wavelength(residuals, h) * change**2
    else:
        alpha = condition.alpha(rule.points) if condition.alpha else np.zeros(len(u))
        found = _dot(gradient, conormals) + alpha * u
        given = natural_data(problem, space, condition, rule, alpha)
        # What leaks in on one side of a thin, insulated body leaves on the other.
        is_insulated = (given == 0) & (alpha == 0)
        depth = np.where(is_insulated, np.minimum(h, rule.spread(reach[rule.owners[:, 0]])), h)
        flux = depth / (kappa + alpha * h) * (found - given) ** 2
        # Data that were derived from an exact solution hold on any surface.
        if steps is not None and (condition.value or not problem.sides[0].exact):
            moved = kappa / _wavelength(residuals, h) * _squares(gradient) * _squares(steps)
    return rule.owners, rule.integrate(np.column_stack([flux, value, moved]))


def _interface(residuals: Residuals, condition: Condition, rule: Rule) -> tuple[Ints, Floats]:
    """The poorer conductor takes up a jump in u, and the better one a jump in the flux."""
    problem, space = residuals.problem, residuals.space
    (u, grad_u), (v, grad_v) = (residuals.traces(rule, owner) for owner in (0, 1))
    (along_u, first), (along_v, second) = (residuals.conduction(rule, o) for o in (0, 1))
    poorer, better = 2 * first * second / (first + second), (first + second) / 2
    h = (residuals.depths(rule, 0) + residuals.depths(rule, 1)) / 2
    omega = np.array([second, first]) / (first + second)
    exact = [side.exact for side in problem.sides if side.exact]
    jump = problem.jump(rule.points) if problem.jump else 0
    if exact and not problem.jump:
        jump = space.field(exact, rule, 0) - space.field(exact, rule, 1)
        jump += exact_drop(problem, space, rule, omega) if problem.contacts else 0
    fluxes = first[:, None] * grad_u - second[:, None] * grad_v
    flows = np.array([_dot(grad_u, along_u), _dot(grad_v, along_v)])
    given, alpha = flux_jump(problem, space, rule), np.zeros(len(u))
    if condition is not CONTINUITY:
        alpha = condition.alpha(rule.points) if condition.alpha else alpha
        held = alpha * (first * u + second * v) / (first + second)
        given = given + natural_data(problem, space, condition, rule, alpha) - held
    flux = h / (better + alpha * h) * (flows[0] - flows[1] - given) ** 2
    raised = rule.spread(residuals.raised[rule.owners].mean(axis=1))
    # What is left of a contact's condition is a jump in u where R is small, and else a flux.
    R, penalty = resistance(problem, space, rule), PAPERS_BETA * poorer / h
    left, t = u - v + R * (omega * flows).sum(axis=0) - jump, 1 / (1 + R * penalty)
    value = poorer / h * raised * (t * left) ** 2
    flux += h / poorer * ((1 - t) * t * penalty * left) ** 2
    moved = np.zeros(len(u))
    is_stated = problem.jump or problem.flux_jump or not exact
    if is_stated and (steps := _steps_to_surface(residuals, rule, h)) is not None:
        contrast = poorer * _squares(grad_u - grad_v) + _squares(fluxes) / better
        moved = contrast / 2 / _wavelength(residuals, h) * _squares(steps)
    return rule.owners, rule.integrate(np.column_stack([flux, value, moved]))


def _steps_to_surface(residuals: Residuals, rule: Rule, h: Floats) -> Floats | None:
    """Curved panels follow Γ to a higher order than the solution has."""
    domain, geometry = residuals.problem.domain, residuals.space.geometry
    on_lattice = choose_cutter(domain).lattice_spacing is not None
    is_followed = geometry.curved and not geometry.unresolved and not on_lattice
    return None if is_followed else steps_to_surface(domain.layout, geometry, rule, h)


def _wavelength(residuals: Residuals, h: Floats) -> Floats:
    """Return the length over which the integrated Γ leaves the true one and comes back."""
    spacing = choose_cutter(residuals.problem.domain).lattice_spacing
    return h if spacing is None else np.full(len(h), spacing)


def _where_defined(fields: list[Field] | tuple[Field, ...], sides: Ints, points: Floats) -> Floats:
    """Evaluate each point's material's field, with NaN where it has no value."""
    values = np.empty(len(points))
    for side, field in enumerate(fields):
        values[sides == side] = evaluate((field.expression,), take_rows(points, sides == side))[0]
    return np.where(np.isfinite(values), values, np.nan)


def _squares(vectors: Floats) -> Floats:
    return _dot(vectors, vectors)


def _dot(first: Floats, second: Floats) -> Floats:
    return np.einsum("pd,pd->p", first, second)
