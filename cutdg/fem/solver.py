"""Solve A u = b for one load after another, and find eigenpairs."""

import logging
import math
from dataclasses import replace
from typing import Any

import numpy as np

from cutdg._runtime.arrays import Floats
from cutdg._runtime.messages import blaming
from cutdg._runtime.ranks import collective
from cutdg.exceptions import InputError, SolveError
from cutdg.expressions import values
from cutdg.fem.matrix import Matrix
from cutdg.fem.solution import Solution
from cutdg.linalg.components import Components, coupled_pairs
from cutdg.linalg.eigenvalues import nearest_eigenpairs
from cutdg.linalg.interface import Pencil
from cutdg.linalg.settings import SolverSettings
from cutdg.linalg.solver import LinearSolver

logger = logging.getLogger("cutdg")

# The shift lies this share of Σ|A| / Σ|M| below the target, which may itself be an eigenvalue.
_OFFSET = 1e-10
# The share of |A| |x| that an eigenpair may leave as its residual.
_RESIDUAL = 1e-7


class Solver:
    """The factors or the preconditioner of a matrix, set up once for any number of loads.

    It takes the keys of ``solver``. Those that are not given are the problem's, if the matrix's
    space has one. A small matrix is factorised. A large one gets CG with multigrid, or GMRES if it
    is not symmetric, and is factorised after all if it does not suit those.

    Attributes
    ----------
    method, iterations
        What the last solve used, and how many iterations it took.
    """

    @collective
    def __init__(self, matrix: Matrix, **keys: Any) -> None:
        self._space = _checked(matrix, "Solver").space
        self.ranks, self.method, self.iterations = matrix.ranks, "", 0
        _require_fixed_constants(matrix)
        self._linear = LinearSolver(matrix.system(), _settings(matrix, keys), self.ranks)

    @collective
    def solve(self, load: Any) -> Solution:
        """Return the function u with A u = ``load``, or raise `SolveError`."""
        V = self._space
        b = V.coefficients_of(load).ravel()
        if V.mesh.ranks.sum(not np.isfinite(b).all()):
            raise InputError("solve: the load is not finite")
        solution = self._linear.solve(b)
        self.method, self.iterations = solution.solver, solution.iterations
        logger.info("%s: %d unknowns, %d iterations", self.method, V.unknowns, self.iterations)
        return V.function(solution.coefficients)

    @collective
    def update(self, matrix: Matrix) -> None:
        """Take another matrix of the same space. MUMPS keeps its analysis if the pattern stays."""
        if not self._space.equals(_checked(matrix, "update").space):
            raise InputError("update: the matrix must come from the same space; make a new Solver")
        _require_fixed_constants(matrix)
        self._linear.update(matrix.system())

    def close(self) -> None:
        """Free the factors or the preconditioner now. A later solve sets them up again."""
        self._linear.close()


@collective
def eigenpairs(
    A: Matrix, M: Matrix, count: int, near: float = 0, **keys: Any
) -> tuple[Floats, list[Solution]]:
    """Return the ``count`` eigenvalues of A u = λ M u that are nearest to ``near``, and their u.

    The eigenvalues ascend, and the functions are M-orthonormal. Both matrices must be symmetric,
    and M positive definite. The ``keys`` are those of a `Solver`, for A − σM.
    """
    V, ranks = _checked(A, "eigenpairs").space, A.space.mesh.ranks
    if not V.equals(_checked(M, "eigenpairs").space):
        raise InputError("eigenpairs: both matrices must come from the same space")
    with blaming("eigenpairs: count"):
        if (count := values.count(count)) > V.unknowns - 2:
            raise InputError(f"the limit is {V.unknowns - 2}, two less than the unknowns")
    with blaming("eigenpairs: near"):
        near = values.number(near)
    if not (A.is_symmetric and M.is_symmetric):
        raise InputError("eigenpairs: both matrices must be symmetric")
    stiffness, mass = (ranks.sum(float(own.blocks.row_sizes.sum())) for own in (A, M))
    if not ranks.sum(float(M.row_sums().sum())) > 0:
        raise InputError("eigenpairs: the second matrix must be positive definite")
    shift = near - _OFFSET * stiffness / mass
    shifted = A - shift * M
    with LinearSolver(shifted.system(is_symmetric=True), _settings(A, keys), ranks) as solver:
        pencil = Pencil(
            stiffness=lambda x: shifted @ x,
            mass=lambda x: M @ x,
            inverse=lambda load: solver.solve(load).coefficients,
            rows=math.prod(V.shape),
            ranks=ranks,
        )
        found, vectors = nearest_eigenpairs(pencil, count, solver.library)
    scales = np.sqrt(shifted.blocks.row_sizes)
    for value, x in zip(found, vectors, strict=True):
        residual, size = (shifted @ x - value * (M @ x)) / scales, x * scales
        if not ranks.sum(residual @ residual) <= _RESIDUAL**2 * ranks.sum(size @ size):
            raise SolveError(
                f"eigenpairs: the one at {value + shift:.6g} did not converge; use method='direct'"
            )
    return found + shift, list(map(V.function, vectors))


def _checked(matrix: Any, caller: str) -> Matrix:
    if not isinstance(matrix, Matrix):
        raise InputError(
            f"{caller}: expected a Matrix, not a {type(matrix).__name__}; "
            "Matrix.from_scipy(V, A) makes one of a SciPy array"
        )
    return matrix


def _settings(matrix: Matrix, keys: dict[str, Any]) -> SolverSettings:
    problem = matrix.space.problem
    with blaming("solver"):
        given = SolverSettings.read(keys)
    stated = {key: getattr(given, key) for key in values.Keys(keys, vars(given)).values}
    return replace(problem.solver, **stated) if problem else given


def _require_fixed_constants(matrix: Matrix) -> None:
    """Raise `SolveError` if the matrix vanishes on the constants of a connected part.

    A direct solver would miss this, because rounding makes the zero pivot slightly non-zero.
    """
    V, sizes = matrix.space, matrix.blocks.row_sizes
    elements, ranks = V.broken.elements, V.mesh.ranks
    is_fixed = np.abs(matrix @ np.ones(len(sizes))) > 1e-12 * sizes
    parts = Components.connected(elements, coupled_pairs(matrix.blocks, elements), ranks)
    if (parts.totals(is_fixed.reshape(V.shape).sum(axis=1), ranks) == 0).any():
        raise SolveError(
            "the matrix is singular: it vanishes on a constant in some part of the domain; "
            "add a boundary term or a reaction there"
        )
