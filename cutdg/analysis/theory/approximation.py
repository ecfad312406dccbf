"""How well any function of the discrete space can approximate the exact solution."""

import math

import numpy as np

from cutdg._runtime.arrays import Floats, Ints
from cutdg._runtime.threads import chunks, thread_map
from cutdg.assembly.space import BrokenSpace
from cutdg.exceptions import InputError
from cutdg.expressions.field import Field
from cutdg.mesh.reference import monomials, multi_indices, simplex_rule
from cutdg.problem.problem import Problem
from cutdg.quadrature.geometry import Geometry


def energy_lower_bound(problem: Problem, geometry: Geometry) -> float:
    """Return a number that ‖κ^½ ∇(u − v)‖ cannot fall below, for any v in V_h.

    On a cell ∇v is a vector of polynomials of degree k − 1, so it is no nearer to ∇u than the
    best such vector. Only uncut cells are summed: the bound then depends on no penalty, no
    treatment of the data and no cut quadrature.
    """
    if geometry.revolved or not problem.is_isotropic:
        raise InputError("the lower bound needs a scalar kappa, and no body of revolution")
    space = BrokenSpace(geometry)
    elements, vertices = space.elements, problem.domain.dimension + 1
    points, weights = simplex_rule(vertices, geometry.order + 3)
    # In barycentric coordinates one table spans the polynomials of every cell.
    polynomials = monomials(points, multi_indices(vertices, geometry.order - 1))
    volumes = geometry.volumes

    def squared_distance(job: tuple[Field, Field, Ints]) -> float:
        exact, kappa, owners = job
        places = space.basis.in_cells(elements.cells[owners], points).swapaxes(0, 1)
        gradient = exact.all_components(places.reshape(-1, vertices - 1))[1:]
        gradient = gradient.reshape(vertices - 1, *places.shape[:2])
        measure = volumes[owners, None] * weights * kappa(places)
        return _least_squares_residual(gradient, polynomials, measure)

    jobs = []
    for index, side in enumerate(problem.sides):
        if side.exact is None:
            raise InputError("exact: the lower bound needs an exact solution")
        uncut = np.flatnonzero(~elements.is_cut & (elements.sides == index))
        jobs += [(side.exact, side.kappa, uncut[part]) for part in chunks(len(uncut), len(points))]
    return math.sqrt(sum(thread_map(squared_distance, jobs)))


def _least_squares_residual(values: Floats, table: Floats, weights: Floats) -> float:
    """Fit ``values`` (d, cells, points) by ``table``'s columns; return Σ weights |residual|²."""
    products = (table[:, :, None] * table[:, None]).reshape(len(table), -1)
    masses = (weights @ products).reshape(len(weights), table.shape[1], table.shape[1])
    fits = np.linalg.solve(masses, (weights * values @ table).transpose(1, 2, 0))
    residual = values - np.tensordot(fits.transpose(2, 0, 1), table, (2, 1))
    return float(np.vdot(weights * residual, residual))
