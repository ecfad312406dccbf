"""Find the least β for which the method's matrix is definite, by banded Cholesky factorisations."""

import math

import numpy as np
from scipy import linalg, sparse

from cutdg._runtime.arrays import Floats
from cutdg.diffusion.problem import Problem
from cutdg.diffusion.system import assemble
from cutdg.quadrature.geometry import Geometry

_BETA_RANGE = 1e-1, 1e6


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
