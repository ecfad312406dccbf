"""The solve stage: choose a library and a method, and return only converged solutions."""

import logging
import os
from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from cutdg.assembly.system import System
from cutdg.exceptions import SolveError
from cutdg.notices import collected, warn
from cutdg.problem.limits import factor_bytes, memory_shortage
from cutdg.problem.problem import Problem
from cutdg.problem.settings import SolverSettings
from cutdg.ranks import SERIAL, Ranks
from cutdg.solvers.conductors import moderated, refined
from cutdg.solvers.interface import IndefiniteError, Library, LinearSolution, SlowError, Solver
from cutdg.solvers.libraries import solver_library
from cutdg.threads import serial_blas

Value = TypeVar("Value")

logger = logging.getLogger("cutdg")

# Unknowns up to which factorising is about as fast as iterating, by dimension.
DIRECT_LIMIT = {2: 100_000, 3: 5_000}
# Unknowns up to which a start from the continuous solution saves no time.
START_LIMIT = 20_000
# In 2D, unknowns beyond which our block factors save a single solve time that one notices.
_SLOW_IN_MUMPS = 30_000


def default_tolerance(order: int, dimension: int) -> float:
    """Return a tolerance that leaves the errors' first four digits to the discretisation."""
    return 1e-9 if order == 1 else 1e-12 if dimension == 2 else 1e-10  # 3D meshes are coarser


def solve_system(problem: Problem, system: System, ranks: Ranks = SERIAL) -> LinearSolution:
    """Solve A u = b as the problem's ``solver`` key asks, or raise `SolveError`."""
    is_worth_it = system.background.dimension == 2 and system.unknowns > _SLOW_IN_MUMPS
    by_blocks = is_worth_it and ranks.size == 1 and _is_left_to_us(problem)
    return _solved(problem, system, ranks, _with_block_factors if by_blocks else with_solver)


def solve_one_of_many(problem: Problem, system: System) -> LinearSolution:
    """Do the same. If the problem leaves the choice to us, spare a small system MUMPS's set-up."""
    by_blocks = _is_left_to_us(problem)
    return _solved(problem, system, SERIAL, _with_block_factors if by_blocks else with_solver)


def _is_left_to_us(problem: Problem) -> bool:
    return problem.solver == SolverSettings() and "PETSC_OPTIONS" not in os.environ


def _solved(
    problem: Problem, system: System, ranks: Ranks, provide: Callable[..., LinearSolution]
) -> LinearSolution:
    tolerance = problem.solver.tolerance or default_tolerance(
        system.order, system.background.dimension
    )

    def work(solver: Solver) -> LinearSolution:
        # Whoever sets a tolerance may be counting the iterations to it.
        if solver.with_start and system.unknowns > START_LIMIT and not problem.solver.tolerance:
            solver = replace(solver, solve=solver.with_start)
        return refined(system, solver, tolerance, ranks)

    with collected() as warnings:
        solution = provide(problem, moderated(system), ranks, work)

    if ranks.sum(not np.isfinite(solution.coefficients).all()):
        raise SolveError(f"{solution.solver} returned values that are not finite")
    logger.info(
        "%s: %d unknowns, %d iterations", solution.solver, system.unknowns, solution.iterations
    )
    coefficients = solution.coefficients.reshape(-1, system.blocks.size)
    if system.floating.count:
        integrals = (coefficients * system.floating.integrals).sum(axis=1)
        coefficients = coefficients - system.floating.means(integrals, ranks)[:, None]
    return replace(solution, coefficients=coefficients, warnings=tuple(warnings))


def with_solver(
    problem: Problem, system: System, ranks: Ranks, work: Callable[[Solver], Value]
) -> Value:
    """Set up the solver that the problem asks for, and return ``work(solver)``.

    If ``auto`` chose CG and that breaks down, ``work`` starts again with a factorisation.
    """
    settings = problem.solver
    library = solver_library(settings.library, ranks)
    is_large = system.unknowns > DIRECT_LIMIT[system.background.dimension]
    prefers_cg = settings.method == "auto" and is_large and problem.ghost_penalty.stabilises
    if settings.method == "cg" or prefers_cg:
        try:
            with serial_blas():
                return _iterate(library, system, settings.options, ranks, work)
        except IndefiniteError as error:
            if settings.method == "cg":
                raise SolveError(f"{error}; {_remedy(problem)}, or use 'solver: direct'") from None

    if settings.method == "auto" and is_large:
        _require_room(problem, system, library, ranks)
    with library.direct(system, settings.options, ranks) as solver:
        if solver.negative_pivots:
            _warn_of_pivots(problem, system, solver.negative_pivots, ranks)
        elif prefers_cg:
            warn("CG broke down on a nearly singular matrix, so it was factorised", ranks)
        return work(solver)


def _with_block_factors(
    problem: Problem, system: System, ranks: Ranks, work: Callable[[Solver], Value]
) -> Value:
    from cutdg.solvers.block_factors import BlockFactors  # most solves do not need it

    is_small = system.unknowns <= DIRECT_LIMIT[system.background.dimension]
    if not (is_small and (factors := BlockFactors.of(system.blocks))):
        return with_solver(problem, system, ranks, work)
    if factors.negative_pivots:
        _warn_of_pivots(problem, system, factors.negative_pivots, ranks)
    return work(Solver(lambda load, _: LinearSolution(factors.solve(load), "block ldl", 1)))


def _warn_of_pivots(problem: Problem, system: System, negative: int, ranks: Ranks) -> None:
    warn(
        "the matrix is indefinite, so the solution may be far off: "
        f"{negative} of its {system.unknowns} pivots are negative; {_remedy(problem)}",
        ranks,
    )


def _iterate(
    library: Library, system: System, options: str, ranks: Ranks, work: Callable[[Solver], Value]
) -> Value:
    """Factorising the cut elements is cheap in 2D, but in 3D is kept for when patches fail."""
    if system.order > 1 and system.background.dimension == 3:
        try:
            with library.iterative(system, options, ranks, on_patches=True) as solver:
                return work(solver)
        except (SlowError, IndefiniteError) as error:
            logger.info("%s; starting again with a stronger smoother", error)
    with library.iterative(system, options, ranks, on_patches=False) as solver:
        return work(solver)


def _require_room(problem: Problem, system: System, library: Library, ranks: Ranks) -> None:
    """Refuse a factorisation that nobody asked for, unless it fits the memory."""
    needed = factor_bytes(system.blocks.block_columns, system.background.dimension, system.order)
    share = library.factor_share(problem.solver.options, ranks)
    if shortage := memory_shortage(share * needed, ranks):
        verdict = "is" if problem.ghost_penalty.stabilises else "may be"
        raise SolveError(
            f"the matrix {verdict} indefinite, and factorising it {shortage}; {_remedy(problem)}, "
            "use fewer cells, or insist with 'solver: direct'"
        )


def _remedy(problem: Problem) -> str:
    if problem.ghost_penalty.stabilises:
        return "raise beta or gamma"
    return "choose a ghost penalty that stabilises, such as 'face' with its default weights"
