"""Solve A u = b for one load after another, and find eigenpairs."""

import logging
from dataclasses import replace
from typing import Any

import numpy as np

from cutdg._runtime.arrays import Floats
from cutdg._runtime.messages import blaming
from cutdg._runtime.ranks import collective
from cutdg.exceptions import InputError, SolveError
from cutdg.expressions import values
from cutdg.fem.field_split import fields
from cutdg.fem.matrix import Matrix
from cutdg.fem.means import ConstrainedInverse, Means
from cutdg.fem.null_space import require_regular
from cutdg.linalg.eigenvalues import nearest_eigenpairs
from cutdg.linalg.interface import Pencil
from cutdg.linalg.settings import SolverSettings
from cutdg.linalg.solver import LinearSolver
from cutdg.linalg.system import BlockSystem

logger = logging.getLogger("cutdg")

# The shift is σ = target − _OFFSET · Σ|A| / Σ|M|, since the target may itself be an eigenvalue.
_OFFSET = 1e-10
# The largest residual of an eigenpair, relative to |A| |x|.
_RESIDUAL = 1e-7


class Solver:
    """The factors or the preconditioner of a matrix, set up once for any number of loads.

    The ``keys`` are those of a problem's ``solver``. They default to the problem's values, if the
    matrix's space has a problem. A small matrix is factorised. A large one gets CG with multigrid,
    or GMRES if it is not symmetric. On a product space it gets GMRES with a field split. If the
    iteration fails, the matrix is factorised after all, unless ``method="cg"`` was given.

    Attributes
    ----------
    method, iterations
        The method of the last solve, and its number of iterations.
    """

    @collective
    def __init__(self, matrix: Matrix, **keys: Any) -> None:
        self._space = _checked(matrix, "Solver").space
        self.ranks, self.method, self.iterations = matrix.ranks, "", 0
        self._inverse = _Inverse(matrix, _settings(matrix, keys))

    @collective
    def solve(self, load: Any) -> Any:
        """Return the function u with A u = ``load``, or raise `SolveError`.

        ``load`` has the shape (this rank's unknowns,). In a product space, u is a tuple of
        functions.
        """
        V = self._space
        b = V.unknowns_of(load)
        if V.mesh.ranks.sum(not np.isfinite(b).all()):
            raise InputError("solve: the load is not finite")
        unknowns = self._inverse(b)
        self.method, self.iterations = self._inverse.method, self._inverse.iterations
        logger.info("%s: %d unknowns, %d iterations", self.method, V.unknowns, self.iterations)
        return V.function(unknowns)

    @collective
    def update(self, matrix: Matrix) -> None:
        """Set up for a new matrix of the space. PETSc keeps its ordering if the pattern stays."""
        if not self._space.equals(_checked(matrix, "update").space):
            raise InputError("update: the matrix must come from the same space; make a new Solver")
        self._inverse.update(matrix)

    def close(self) -> None:
        """Free the factors or the preconditioner now. A later solve sets them up again."""
        self._inverse.linear.close()


@collective
def eigenpairs(
    A: Matrix, M: Matrix, count: int, near: float = 0, **keys: Any
) -> tuple[Floats, list[Any]]:
    """Return the ``count`` eigenvalues of A u = λ M u that are nearest to ``near``, and their u.

    The eigenvalues are an ascending array (count,), and the u are a list of M-orthonormal
    functions. Both matrices must be symmetric, and M positive definite. The ``keys`` configure the
    `Solver` of the shifted matrix A − σM.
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
    inverse = _Inverse(shifted, _settings(A, keys), is_shifted=True)
    with inverse.linear as solver:
        pencil = Pencil(
            stiffness=lambda x: shifted @ x,
            mass=lambda x: M @ x,
            inverse=inverse,
            rows=V.numbering.size,
            ranks=ranks,
        )
        found, vectors = nearest_eigenpairs(pencil, count, solver.library)
    scales = np.sqrt(shifted.blocks.row_sizes)
    for value, x in zip(found, vectors, strict=True):
        residual, size = inverse.balanced(shifted @ x - value * (M @ x)) / scales, x * scales
        if not ranks.sum(residual @ residual) <= _RESIDUAL**2 * ranks.sum(size @ size):
            raise SolveError(
                f"eigenpairs: the one at {value + shift:.6g} did not converge; use "
                "method='direct', and if the second matrix is singular, add a small multiple of "
                "the ghost penalty to it"
            )
    return found + shift, list(map(V.function, vectors))


class _Inverse:
    """The map from a load to the unknowns, which imposes the space's zero means.

    A matrix that ``is_shifted`` for an eigenproblem is symmetric, and may be nearly singular.
    """

    def __init__(self, matrix: Matrix, settings: SolverSettings, is_shifted: bool = False) -> None:
        V: Any = matrix.space
        self._is_shifted, self.method, self.iterations = is_shifted, "", 0
        self._means: Means | None = V.means if any(own.zero_mean for own in V.variables) else None
        if V.on_surface:
            if settings.method == "cg":
                raise InputError("solver: method: a matrix on the surface is always factorised")
            settings = replace(settings, method="direct")
        self.linear = LinearSolver(self._system(matrix), settings, V.ranks)

    def __call__(self, load: Floats) -> Floats:
        self.iterations = 0
        return (
            self._constrained.solve(load, self._solve) if self._constrained else self._solve(load)
        )

    def update(self, matrix: Matrix) -> None:
        self.linear.update(self._system(matrix))

    def balanced(self, residual: Floats) -> Floats:
        """Return a residual minus the term C λ of the zero means' Lagrange multipliers."""
        return self._means.balanced(residual) if self._means else residual

    def _solve(self, load: Floats) -> Floats:
        solution = self.linear.solve(load)
        self.method, self.iterations = solution.solver, self.iterations + solution.iterations
        return solution.coefficients

    def _system(self, given: Matrix) -> BlockSystem:
        constrained = self._means and ConstrainedInverse(given, self._means)
        matrix = constrained.pinned if constrained else given
        if not self._is_shifted:
            require_regular(matrix)
        self._constrained, system = constrained, matrix.system(self._is_shifted or None)
        return replace(system, fields=fields(matrix)) if len(given.space.variables) > 1 else system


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
