"""Compute lower bounds on the error, from the best approximation of the exact solution in V_h."""

import math
from dataclasses import replace

import numpy as np

from cutdg._runtime.arrays import Floats, Ints
from cutdg._runtime.threads import chunks, thread_map
from cutdg.diffusion.problem import Problem
from cutdg.exceptions import InputError
from cutdg.expressions.field import Field
from cutdg.mesh.reference import monomials, multi_indices, simplex_rule
from cutdg.quadrature.geometry import Geometry


def energy_lower_bound(problem: Problem, geometry: Geometry) -> float:
    """Return a lower bound on ‖κ^½ ∇(u − v)‖ over all v in V_h.

    On a cell, ∇v is a vector of polynomials of degree k − 1, so it is no closer to ∇u than the best
    such vector. Only uncut cells are summed, so that the bound is independent of the penalties, the
    treatment of the data and the cut quadrature.
    """
    problem.conductivity.require_scalar("the lower bound")
    return math.sqrt(_squared_distance(problem, geometry, of_gradient=True, times_kappa=True))


def best_errors(problem: Problem, geometry: Geometry) -> tuple[float, float]:
    """Return lower bounds on the L² and H¹ errors over all v in V_h.

    They are the errors of the best approximations of u and of ∇u on the uncut cells.
    """
    values = _squared_distance(problem, geometry, of_gradient=False)
    gradients = _squared_distance(problem, geometry, of_gradient=True)
    return math.sqrt(values), math.sqrt(values + gradients)


def _squared_distance(
    problem: Problem, geometry: Geometry, of_gradient: bool, times_kappa: bool = False
) -> float:
    """Return Σ_T min_q ‖u − q‖²_T over the uncut cells, or the same for ∇u and degree k − 1."""
    if not problem.exact:
        raise InputError("exact: the lower bound needs an exact solution")
    elements, dimension = geometry.elements, problem.domain.dimension
    points, weights = simplex_rule(dimension + 1, geometry.order + 3)
    # In barycentric coordinates one table spans the polynomials of every cell.
    polynomials = monomials(points, multi_indices(dimension + 1, geometry.order - of_gradient))

    def on_cells(job: tuple[Field, Field, Ints]) -> float:
        exact, kappa, owners = job
        cells = elements.cells[owners]
        places = points @ geometry.background.vertices(cells)
        flat = places.reshape(-1, dimension)
        values = exact.all_components(flat)
        measure = (
            geometry.background.volumes(cells)[:, None] * weights * geometry.measure.density(places)
        )
        if times_kappa:
            measure *= kappa(places)
        return _least_squares_residual(values.reshape(-1, *measure.shape), polynomials, measure)

    jobs = []
    for index, jet in enumerate(problem.exact_jet):
        wanted = jet.components[1:] if of_gradient else jet.components[:1]
        own = replace(jet, components=wanted), problem.conductivity.scalars[index]
        uncut = np.flatnonzero(~elements.is_cut & (elements.sides == index))
        parts = [part for part in chunks(len(uncut), len(points)) if part.stop]
        jobs += [(*own, uncut[part]) for part in parts]
    return sum(thread_map(on_cells, jobs))


def _least_squares_residual(values: Floats, table: Floats, weights: Floats) -> float:
    """Fit ``values`` (d, cells, points) by ``table``'s columns; return Σ weights · residual²."""
    products = (table[:, :, None] * table[:, None]).reshape(len(table), -1)
    masses = (weights @ products).reshape(len(weights), table.shape[1], table.shape[1])
    fits = np.linalg.solve(masses, (weights * values @ table).transpose(1, 2, 0))
    residual = values - np.tensordot(fits.transpose(2, 0, 1), table, (2, 1))
    return float(np.vdot(weights * residual, residual))
