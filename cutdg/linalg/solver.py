"""Choose a library and a method for a matrix, and return only converged solutions."""

import logging
import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Self, TypeVar

import numpy as np

from cutdg._runtime.arrays import Floats
from cutdg._runtime.notices import warn
from cutdg._runtime.ranks import Ranks
from cutdg._runtime.threads import serial_blas
from cutdg.exceptions import SolveError
from cutdg.linalg.backends.libraries import solver_library
from cutdg.linalg.block_operator import BlockOperator
from cutdg.linalg.interface import IndefiniteError, Inverse, LinearSolution, SlowError
from cutdg.linalg.settings import SolverSettings, default_tolerance
from cutdg.linalg.system import BlockSystem
from cutdg.mesh.limits import factor_bytes, memory_shortage
from cutdg.thresholds import FACTORISED_UNKNOWNS

Value = TypeVar("Value")

logger = logging.getLogger("cutdg")

# The methods, in the order in which they are tried. The first two are Krylov methods with the
# multigrid cycle, whose smoother solves on stars of cut elements or on all cut elements at once.
_STARS, _BAND, _DIRECT = "stars", "band", "direct"
_MOST_REFINEMENTS = 3
# The largest relative change that iterative refinement may make to a direct solution.
_LARGEST_STEP = 1e-4
# Rounding alone can leave a residual of this fraction of |A| |x|.
_ROUNDING = 20 * np.finfo(float).eps


class LinearSolver:
    """A factorisation or a preconditioner, set up once for any number of loads.

    If ``settings`` leave the method open and an iteration fails, the matrix is factorised.

    Parameters
    ----------
    remedy
        The advice to give if the matrix turns out not to be positive definite. If it is ``None``,
        the matrix is allowed to be indefinite or nearly singular.
    is_stabilised
        Whether a ghost penalty bounds the condition number, so that iterating is worth a try.
    """

    def __init__(
        self,
        system: BlockSystem,
        settings: SolverSettings,
        ranks: Ranks,
        remedy: str | None = None,
        is_stabilised: bool = True,
    ) -> None:
        dimension = system.background.dimension
        self.system, self.ranks, self._settings, self._remedy = system, ranks, settings, remedy
        self.library = solver_library(settings.library, ranks)
        self.tolerance = settings.tolerance or default_tolerance(system.order, dimension)
        most = FACTORISED_UNKNOWNS[dimension] * max(system.scalars, 1)
        self._is_large = settings.method == "auto" and system.unknowns > most
        self._is_stabilised = is_stabilised
        self._inverse: Inverse | None = None
        self._methods = [] if settings.method == "cg" else [_DIRECT]
        if settings.method == "cg" or (self._is_large and is_stabilised):
            # Factorising all cut elements is cheap in 2D. In 3D it is done only if the stars fail.
            self._methods[:0] = [_STARS] * (system.order > 1 and dimension == 3) + [_BAND]
        self._with_inverse(lambda _: None)

    def solve(self, load: Floats, tolerance: float | None = None) -> LinearSolution:
        """Return A⁻¹ ``load`` on this rank's rows, or raise `SolveError`."""
        wanted = tolerance or self.tolerance
        solution = self._with_inverse(lambda inverse: self._solution(inverse, load, wanted))
        if self.ranks.sum(not np.isfinite(solution.coefficients).all()):
            raise SolveError(f"{solution.solver} returned values that are not finite")
        return solution

    def update(self, system: BlockSystem) -> None:
        """Set up for another matrix. A factorisation keeps its ordering if the pattern stays."""
        if not self.refactorise(system):
            self._with_inverse(lambda _: None)

    def refactorise(self, system: BlockSystem) -> bool:
        """Factorise another matrix in the same ordering, and return whether that was possible.

        If it was not, the solver is closed.
        """
        old, self.system = self.system, system
        vars(self).pop("_operator", None)
        is_alike = old.is_symmetric == system.is_symmetric and old.operator.has_pattern_of(
            system.operator
        )
        if self.ranks.sum(not is_alike) or not (self._inverse and self._inverse.update(system)):
            self.close()
            return False
        self._warn_if_indefinite(self._inverse)
        return True

    def close(self) -> None:
        """Free the factors or the preconditioner now. All ranks must call this."""
        inverse, self._inverse = self._inverse, None
        if inverse:
            inverse.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _with_inverse(self, work: Callable[[Inverse], Value]) -> Value:
        """Return the result of ``work`` with the first method for which it succeeds."""
        while True:
            try:
                with serial_blas():
                    self._inverse = self._inverse or self._set_up(self._methods[0])
                    return work(self._inverse)
            except SolveError as error:
                self.close()
                if not self._has_alternative(error):
                    if isinstance(error, IndefiniteError):
                        advice = f"{self._advice}, or use 'solver: direct'"
                        raise SolveError(f"{error}; {advice}") from None
                    raise
                logger.info("%s; starting again with a stronger method", error)
                del self._methods[0]

    def _has_alternative(self, error: SolveError) -> bool:
        if len(self._methods) == 1:
            return False
        if isinstance(error, IndefiniteError):
            return True
        if self._methods[0] == _STARS and isinstance(error, SlowError):
            return True
        # The cycle does not suit every form, such as a strong convection.
        return self._remedy is None and not self._settings.options

    def _set_up(self, method: str) -> Inverse:
        arguments = self.system, self._settings.options, self.ranks
        if method != _DIRECT:
            return self.library.iterative(*arguments, on_stars=method == _STARS)
        if self._is_large:
            self._require_room()
        inverse = self.library.direct(*arguments)
        self._warn_if_indefinite(inverse)
        if self._remedy and self._is_large and self._is_stabilised and not inverse.negative_pivots:
            warn("CG broke down on a nearly singular matrix, so it was factorised", self.ranks)
        return inverse

    def _warn_if_indefinite(self, inverse: Inverse) -> None:
        if self._remedy and inverse.negative_pivots:
            warn(
                f"the matrix is indefinite, so the solution may be far off: "
                f"{inverse.negative_pivots} of its {self.system.unknowns} pivots are negative; "
                f"{self._remedy}",
                self.ranks,
            )

    def _solution(self, inverse: Inverse, load: Floats, tolerance: float) -> LinearSolution:
        """Solve, and refine until the true residual is small.

        A Krylov method stops on the preconditioned residual. If the matrix is nearly singular, one
        huge mode dominates that residual, and the rest of the solution can still be wrong.
        """
        solution = inverse.solve(load, tolerance)
        if self.system.fields and self._methods[0] == _DIRECT:
            return self._refined(inverse, load, solution, tolerance)
        if self._remedy or self._settings.options or self._methods[0] == _DIRECT:
            return solution
        scales = np.sqrt(self.system.operator.row_sizes).clip(min=np.finfo(float).tiny)
        for _ in range(_MOST_REFINEMENTS):
            x = solution.coefficients
            residual = load - self._operator.times(x)
            vectors = residual / scales, load / scales, x * scales
            left, given, size = np.sqrt(self.ranks.sum(np.array([v @ v for v in vectors])))
            if left <= max(math.sqrt(tolerance) * given, _ROUNDING * size):
                return solution
            step = inverse.solve(residual, tolerance)
            iterations = solution.iterations + step.iterations
            solution = replace(step, coefficients=x + step.coefficients, iterations=iterations)
        raise SolveError(
            f"{solution.solver} left {left / given:.2g} of the load as its residual, so the matrix "
            "is singular or nearly so"
        )

    def _refined(
        self, inverse: Inverse, load: Floats, solution: LinearSolution, tolerance: float
    ) -> LinearSolution:
        """Return a direct solution after one step of iterative refinement, which must be small.

        A saddle point problem can be singular in ways that no test of constants finds. Its residual
        is then still small, but the refinement step is as large as the solution.
        """
        x = solution.coefficients
        step = inverse.solve(load - self._operator.times(x), tolerance).coefficients
        change, size = self.ranks.sum(np.array([step @ step, x @ x]))
        if not change <= _LARGEST_STEP**2 * size:
            raise SolveError(
                "the matrix is singular to working precision; each factor needs its boundary "
                "conditions and a ghost penalty, and a pressure needs a stable pair of spaces or "
                "a penalty on its jumps"
            )
        return replace(solution, coefficients=x + step)

    @cached_property
    def _operator(self) -> BlockOperator:
        return BlockOperator(self.system.operator, self.ranks)

    @property
    def _advice(self) -> str:
        return self._remedy or "if it should be definite, raise its penalties"

    def _require_room(self) -> None:
        """Raise `SolveError` if an automatically chosen factorisation would exceed the memory."""
        system = self.system
        size = system.blocks.block_columns, system.background.dimension, system.order
        share = self.library.factor_share(self._settings.options, self.ranks)
        share *= max(system.scalars, system.scalars**2)
        if shortage := memory_shortage(share * factor_bytes(*size), self.ranks):
            verdict = "is" if self._remedy and self._is_stabilised else "may be"
            raise SolveError(
                f"the matrix {verdict} indefinite, and factorising it {shortage}; "
                f"{self._advice}, use fewer cells, or insist with 'solver: direct'"
            )
