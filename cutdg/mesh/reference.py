"""Gauss rules and node lattices on reference simplices, in barycentric coordinates.

A simplex is a cone over one of its faces, so its rule is the product of the face's rule and a
Gauss–Jacobi rule in the height (Stroud's conical product). All weights are positive.
"""

from functools import cache
from itertools import product

import numpy as np

from cutdg._runtime.arrays import Floats, Ints


@cache
def gauss_jacobi(count: int, power: int = 0) -> tuple[Floats, Floats]:
    """Return the Gauss points and weights on [0, 1] for the weight (1 − t)^power (Golub–Welsch)."""
    n = np.arange(1, count)
    middle = 2 * n + power
    diagonal = np.append(-power / (power + 2), -(power**2) / (middle * (middle + 2)))
    below = 2 * n * (n + power) / (middle * np.sqrt(middle**2 - 1))
    points, vectors = np.linalg.eigh(np.diag(diagonal) + np.diag(below, -1))
    return (points + 1) / 2, vectors[0] ** 2 / (power + 1)


@cache
def simplex_rule(vertices: int, count: int) -> tuple[Floats, Floats]:
    """Return a rule of degree 2 count − 1: points (n, vertices) and weights that sum to one."""
    if vertices == 1:
        return np.ones((1, 1)), np.ones(1)
    base, base_weights = simplex_rule(vertices - 1, count)
    heights, weights = gauss_jacobi(count, vertices - 2)
    points = np.column_stack([np.kron(1 - heights[:, None], base), heights.repeat(len(base))])
    return points, np.kron(weights, base_weights) * (vertices - 1)


@cache
def multi_indices(vertices: int, degree: int) -> Ints:
    """Return all ``vertices``-tuples that sum to ``degree``, in descending order."""
    tuples = product(range(degree, -1, -1), repeat=vertices)
    return np.array([indices for indices in tuples if sum(indices) == degree])


@cache
def lobatto_lattice(vertices: int, degree: int) -> Floats:
    """Return interpolation nodes that are Gauss–Lobatto points on edges, and match on faces."""
    inner = np.polynomial.Legendre.basis(degree).deriv().roots().real
    line = np.concatenate([[0], (inner - inner[::-1]) / 4 + 0.5, [1]])
    nodes = line[multi_indices(vertices, degree)]
    return nodes / nodes.sum(axis=1, keepdims=True)


def monomials(points: Floats, powers: Ints) -> Floats:
    """Return the monomials with ``powers`` (m, d) at ``points`` (..., d), as (..., m)."""
    return (points[..., None, :] ** powers).prod(axis=-1)
