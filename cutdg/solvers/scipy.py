"""Solve without PETSc, on one rank: the same cycle with PyAMG at its bottom, or SuperLU."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from cutdg.arrays import Floats
from cutdg.assembly.system import System
from cutdg.exceptions import CutDGWarning, SolveError
from cutdg.ranks import Ranks
from cutdg.solvers.hierarchy import coarse_levels
from cutdg.solvers.interface import MAX_ITERATIONS, IndefiniteError, LinearSolution, SingularError
from cutdg.solvers.smoother import BlockGaussSeidel

Operator = Callable[[Floats], Floats]


def direct(system: System, options: str, ranks: Ranks) -> LinearSolution:
    _ignore(options)
    return LinearSolution(_inverse(system.matrix.tocsr())(system.load), "scipy superlu", 1)


def iterative(system: System, tolerance: float, options: str, ranks: Ranks) -> LinearSolution:
    """Run CG. SciPy's own neither stops on the preconditioned residual nor reports breakdown."""
    _ignore(options)
    matrix, precondition = system.matrix, _multilevel(system, ranks)
    solution, residual = np.zeros_like(system.load), system.load.copy()
    direction = correction = precondition(residual)
    goal, product = tolerance * np.linalg.norm(correction), residual @ correction
    for iteration in range(MAX_ITERATIONS):
        if np.linalg.norm(correction) <= goal:
            return LinearSolution(solution, "scipy cg+mg", iteration)
        image = matrix @ direction
        if not min(curvature := direction @ image, product) > 0:
            raise IndefiniteError("scipy cg+mg did not converge: the matrix is not definite")
        solution += product / curvature * direction
        residual -= product / curvature * image
        correction = precondition(residual)
        product, previous = residual @ correction, product
        direction = correction + product / previous * direction
    raise SolveError(f"scipy cg+mg did not converge in {MAX_ITERATIONS} iterations")


@contextmanager
def factorised(matrix: sparse.csr_array) -> Iterator[Operator]:
    """Provide b ↦ A⁻¹ b."""
    yield _inverse(matrix)


def _inverse(matrix: sparse.csr_array) -> Operator:
    # Equilibrating lets SuperLU keep to the diagonal, and so to its symmetric ordering.
    scale = 1 / np.sqrt(np.where(matrix.diagonal() == 0, 1, np.abs(matrix.diagonal())))
    scaled = sparse.csc_array(matrix * scale[:, None] * scale)
    try:
        factors = splu(scaled, "MMD_AT_PLUS_A", 0.01, options={"SymmetricMode": True})
    except RuntimeError:
        raise SingularError("scipy superlu failed: the matrix is singular") from None
    return lambda vector: scale * factors.solve(scale * vector)


def _ignore(options: str) -> None:
    if options:
        warnings.warn("PETSc options have no effect on SciPy's solver", CutDGWarning, stacklevel=2)


def _multilevel(system: System, ranks: Ranks) -> Operator:
    import pyamg
    from pyamg.relaxation.relaxation import gauss_seidel

    levels = coarse_levels(system, ranks)
    matrices = [system.matrix, *(_with_int32(level.matrix) for level in levels)]
    sweep = BlockGaussSeidel(system, ranks)
    algebraic = pyamg.smoothed_aggregation_solver(
        matrices[-1],
        strength=("symmetric", {"theta": 0.02}),
        smooth=("jacobi", {"weighting": "local"}),  # the default draws random vectors
        max_coarse=500,
        coarse_solver="splu",
    ).aspreconditioner()
    if (band := levels[0].band) is not None:
        band_rows = matrices[1][band]
        band_inverse = _inverse(band_rows[:, band])

    def smooth(depth: int, x: Floats, b: Floats) -> None:
        if depth == 0:
            x += sweep(b - matrices[0] @ x if x.any() else b, np.empty_like(b))
            return
        gauss_seidel(matrices[1], x, b, sweep="symmetric")
        if band is not None:
            x[band] += band_inverse(b[band] - band_rows @ x)
            gauss_seidel(matrices[1], x, b, sweep="symmetric")

    def cycle(b: Floats, depth: int = 0) -> Floats:
        if depth == len(levels):
            return algebraic @ b
        x, prolongation = np.zeros_like(b), levels[depth].prolongation
        smooth(depth, x, b)
        x += prolongation @ cycle(prolongation.T @ (b - matrices[depth] @ x), depth + 1)
        smooth(depth, x, b)
        return x

    return cycle


def _with_int32(matrix: sparse.csr_array) -> sparse.csr_array:
    arrays = matrix.data, matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)
    return sparse.csr_array(arrays, shape=matrix.shape)
