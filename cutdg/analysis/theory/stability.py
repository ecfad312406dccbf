"""The constants of the paper's assumptions on the ghost penalty, and the coercivity threshold.

These take dense or banded factorisations, and are meant for coarse meshes on one rank.
"""

import math

import numpy as np
from scipy import linalg, sparse

from cutdg._runtime.arrays import Floats
from cutdg.assembly.space import BrokenSpace, by_side
from cutdg.assembly.symbols import dot
from cutdg.diffusion.problem import Problem
from cutdg.diffusion.system import assemble
from cutdg.exceptions import InputError
from cutdg.forms.ghost.penalties import StabilisedSpace
from cutdg.mesh.reference import simplex_rule
from cutdg.quadrature.geometry import Geometry
from cutdg.thresholds import DENSE_CONSTANTS_UNKNOWNS

# Added to each denominator, since EP1's vanishes on constants. It caps the constants near 1e12.
_REGULARISATION = 1e-12
_BETA_RANGE = 1e-1, 1e6


def extension_constants(
    problem: Problem, geometry: Geometry, capped: bool = True
) -> dict[str, float]:
    """Return the best constants C in the squared forms of EP1, EP3 and EP4.

    ‖∇v‖²_𝒯 ≤ C (‖∇v‖²_Ω + |v|²_g),  ‖v‖²_𝒯 ≤ C (‖v‖²_Ω + |v|²_g),  |v|²_g ≤ C h⁻² ‖v‖²_𝒯.

    One that double precision does not resolve is infinite, unless it may be ``capped``.
    """
    V = StabilisedSpace(problem, BrokenSpace(geometry))
    if V.unknowns > DENSE_CONSTANTS_UNKNOWNS:
        raise InputError(
            f"cells: the constants need at most {DENSE_CONSTANTS_UNKNOWNS} unknowns, "
            f"not {V.unknowns}"
        )
    ghost, constants = V.bare_penalty(problem.ghost_penalty).to_scipy().toarray(), {}
    for name, form in (
        ("ep1", lambda u, v, at: dot(u.grad, v.grad)),
        ("ep3", lambda u, v, at: u.value * v.value),
    ):
        active, physical = (
            V.matrix(form, r).to_scipy().toarray() for r in ("active_cells", "cells")
        )
        floor = _REGULARISATION * max(active.max(), ghost.max())
        value, worst = _largest_quotient(active, physical + ghost + floor * np.eye(V.unknowns))
        constants[name] = value if capped or floor * worst @ worst < 0.5 else math.inf
    return constants | {"ep4": problem.h**2 * _largest_quotient(ghost, active)[0]}


def consistency_error(problem: Problem, geometry: Geometry) -> float:
    """Return |π_h u|_g of EP2, with π_h the L² projection on the active mesh."""
    space = BrokenSpace(geometry)
    basis, elements = space.basis, space.elements
    exact = [side.exact for side in problem.sides if side.exact]
    if not exact:
        raise InputError("exact: the consistency error needs an exact solution")
    points, weights = simplex_rule(geometry.background.dimension + 1, basis.order + 3)
    table = weights[:, None] * basis.values(points)
    moments = by_side(exact, elements.sides, basis.in_cells(elements.cells, points)).T @ table
    projection = np.linalg.solve(basis.unit_mass, moments.T).T.astype(float)
    ghost = StabilisedSpace(problem, space).bare_penalty(problem.ghost_penalty)
    # The sum over the terms loses less to rounding, but holds only if g_h vanishes on constants.
    plain = projection.ravel() @ (ghost @ projection)
    by_terms = sum(t.energies(projection).sum() for t in ghost.terms)
    rounding = 1e-12 * ghost.row_sizes @ projection.ravel() ** 2
    return math.sqrt(abs(by_terms if abs(plain - by_terms) <= rounding else plain))


def smallest_beta(problem: Problem, geometry: Geometry) -> float:
    """Return, within 1%, the least β that makes the matrix definite; infinity if none does."""
    one, two = (assemble(problem.replace(beta=beta), geometry).matrix.tocsr() for beta in (1, 2))
    base, penalty = (_upper_band(m, abs(one) + abs(two)) for m in (2 * one - two, two - one))
    lower, upper = _BETA_RANGE
    if not _band_is_definite(base + upper * penalty):
        return math.inf
    while upper > 1.01 * lower:
        middle = math.sqrt(lower * upper)
        lower, upper = (
            (lower, middle) if _band_is_definite(base + middle * penalty) else (middle, upper)
        )
    return upper


def _largest_quotient(numerator: Floats, denominator: Floats) -> tuple[float, Floats]:
    """Also return the vector that attains it, scaled to a denominator of one."""
    last = len(numerator) - 1
    values, vectors = linalg.eigh(numerator, denominator, subset_by_index=(last, last))
    return float(values[0]), vectors[:, 0]


def _upper_band(matrix: sparse.csr_array, pattern: sparse.csr_array) -> Floats:
    outline, entries = pattern.tocoo(), sparse.triu(matrix, format="coo")
    width = (outline.col - outline.row).max()
    band = np.zeros((width + 1, matrix.shape[0]), order="F")
    band[width + entries.row - entries.col, entries.col] = entries.data
    return band


def _band_is_definite(band: Floats) -> bool:
    try:
        linalg.cholesky_banded(band, overwrite_ab=True, check_finite=False)
    except linalg.LinAlgError:
        return False
    return True
