"""The solve stage: choose a library and a method, and return only converged solutions."""

import logging
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np

from cutdg._runtime.arrays import Floats
from cutdg._runtime.notices import collected, warn
from cutdg._runtime.ranks import SERIAL, Ranks
from cutdg._runtime.threads import serial_blas
from cutdg.diffusion.problem import Problem
from cutdg.diffusion.safeguards.rescaling import moderated, refined
from cutdg.diffusion.system import GeneralSystem, System
from cutdg.exceptions import SolveError
from cutdg.linalg.backends.libraries import solver_library
from cutdg.linalg.interface import IndefiniteError, Library, LinearSolution, SlowError, Solver
from cutdg.mesh.limits import factor_bytes, memory_shortage
from cutdg.thresholds import FACTORISED_UNKNOWNS

Value = TypeVar("Value")

logger = logging.getLogger("cutdg")


def default_tolerance(order: int, dimension: int) -> float:
    """Return a tolerance that leaves the errors' first four digits to the discretisation."""
    return 1e-9 if order == 1 else 1e-12 if dimension == 2 else 1e-10  # 3D meshes are coarser


def solve_system(problem: Problem, system: System, ranks: Ranks = SERIAL) -> LinearSolution:
    """Solve A u = b as the problem's ``solver`` key asks, or raise `SolveError`."""
    tolerance = problem.solver.tolerance or default_tolerance(
        system.order, system.background.dimension
    )
    work = partial(refined, system, tolerance=tolerance, ranks=ranks)
    with collected() as warnings:
        solution = with_solver(problem, moderated(system), ranks, work)

    if ranks.sum(not np.isfinite(solution.coefficients).all()):
        raise SolveError(f"{solution.solver} returned values that are not finite")
    logger.info(
        "%s: %d unknowns, %d iterations", solution.solver, system.unknowns, solution.iterations
    )
    coefficients = solution.coefficients.reshape(-1, system.blocks.size)
    outflows = tuple(outflow(coefficients) for outflow in system.outflows)
    levels: Floats | float = system.level
    if system.floating.count:
        integrals = (coefficients * system.floating.integrals).sum(axis=1)
        is_floating = system.floating.parts.labels >= 0
        levels = np.where(is_floating, -system.floating.means(integrals, ranks), levels)[:, None]
    coefficients = coefficients + levels
    return replace(solution, coefficients=coefficients, warnings=tuple(warnings), outflows=outflows)


def with_solver(
    problem: Problem, system: System, ranks: Ranks, work: Callable[[Solver], Value]
) -> Value:
    """Set up the solver that the problem asks for, and return ``work(solver)``.

    If ``auto`` chose CG and that breaks down, ``work`` starts again with a factorisation.
    """
    settings = problem.solver
    library = solver_library(settings.library, ranks)
    is_large = system.unknowns > FACTORISED_UNKNOWNS[system.background.dimension]
    prefers_cg = settings.method == "auto" and is_large and problem.ghost_penalty.stabilises
    if settings.method == "cg" or prefers_cg:
        try:
            with serial_blas():
                return _iterate(library, system, settings.options, ranks, work)
        except IndefiniteError as error:
            if settings.method == "cg":
                raise SolveError(
                    f"{error}; {_remedy(problem, system)}, or use 'solver: direct'"
                ) from None
        except SolveError:  # the cycle does not suit every form, such as a strong convection
            if settings.method == "cg" or settings.options or not isinstance(system, GeneralSystem):
                raise

    if settings.method == "auto" and is_large:
        _require_room(problem, system, library, ranks)
    with library.direct(system, settings.options, ranks) as solver:
        if solver.negative_pivots:
            _warn_of_pivots(problem, system, solver.negative_pivots, ranks)
        elif prefers_cg and not isinstance(system, GeneralSystem):
            warn("CG broke down on a nearly singular matrix, so it was factorised", ranks)
        return work(solver)


def _warn_of_pivots(problem: Problem, system: System, negative: int, ranks: Ranks) -> None:
    warn(
        "the matrix is indefinite, so the solution may be far off: "
        f"{negative} of its {system.unknowns} pivots are negative; {_remedy(problem, system)}",
        ranks,
    )


def _iterate(
    library: Library, system: System, options: str, ranks: Ranks, work: Callable[[Solver], Value]
) -> Value:
    """Factorising the cut elements is cheap in 2D, but in 3D is kept for when the stars fail."""
    if system.order > 1 and system.background.dimension == 3:
        try:
            with library.iterative(system, options, ranks, on_stars=True) as solver:
                return work(solver)
        except (SlowError, IndefiniteError) as error:
            logger.info("%s; starting again with a stronger smoother", error)
    with library.iterative(system, options, ranks, on_stars=False) as solver:
        return work(solver)


def _require_room(problem: Problem, system: System, library: Library, ranks: Ranks) -> None:
    """Refuse a factorisation that nobody asked for, unless it fits the memory."""
    needed = factor_bytes(system.blocks.block_columns, system.background.dimension, system.order)
    share = library.factor_share(problem.solver.options, ranks)
    if shortage := memory_shortage(share * needed, ranks):
        is_sure = problem.ghost_penalty.stabilises and not isinstance(system, GeneralSystem)
        verdict = "is" if is_sure else "may be"
        raise SolveError(
            f"the matrix {verdict} indefinite, and factorising it {shortage}; "
            f"{_remedy(problem, system)}, use fewer cells, or insist with 'solver: direct'"
        )


def _remedy(problem: Problem, system: System) -> str:
    if isinstance(system, GeneralSystem):
        return "if it should be definite, raise its penalties"
    if problem.ghost_penalty.stabilises:
        return "raise beta or gamma"
    return "choose a ghost penalty that stabilises, such as 'face' with its default weights"
