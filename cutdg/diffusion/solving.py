"""The solve stage: from an assembled system to u_h's coefficients and the flows of heat."""

import logging
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from cutdg._runtime.arrays import Floats
from cutdg._runtime.notices import collected
from cutdg._runtime.ranks import SERIAL, Ranks, collective
from cutdg.diffusion.problem import Problem
from cutdg.diffusion.safeguards.rescaling import refined, rescaled, scaled_system
from cutdg.diffusion.system import System
from cutdg.linalg.interface import LinearSolution
from cutdg.linalg.solver import LinearSolver

logger = logging.getLogger("cutdg")

# Factors on the conductors' scales, tried in turn until iterative refinement converges quickly.
_LESS_SCALING = 1, 1e2, 1e4


@collective
def solve_system(problem: Problem, system: System, ranks: Ranks = SERIAL) -> LinearSolution:
    """Solve A u = b as the problem's ``solver`` key asks, or raise `SolveError`."""
    (solution,) = solve_sweep(problem, [system], ranks)
    return solution


def solve_sweep(
    problem: Problem, systems: Iterable[System], ranks: Ranks = SERIAL
) -> Iterator[LinearSolution]:
    """Yield the solutions of a problem's systems on several geometries.

    Consecutive matrices with one sparsity pattern share a factorisation's set-up and ordering.
    """
    is_stabilised, remedy = problem.ghost_penalty.stabilises, "raise beta or gamma"
    if not is_stabilised:
        remedy = "choose a ghost penalty that stabilises, such as 'face' with its default weights"
    solver: LinearSolver | None = None
    try:
        for system in systems:
            with collected() as warnings:
                for factor in _LESS_SCALING:
                    matrix = scaled_system(own := rescaled(system, factor))
                    if not (solver and solver.refactorise(matrix)):
                        solver = LinearSolver(matrix, problem.solver, ranks, remedy, is_stabilised)
                    if solution := refined(own, solver, is_patient=factor == _LESS_SCALING[-1]):
                        break
            assert solution
            yield _with_levels(system, replace(solution, warnings=tuple(warnings)), ranks)
    finally:
        if solver:
            solver.close()


def _with_levels(system: System, solution: LinearSolution, ranks: Ranks) -> LinearSolution:
    """Add the level back to u. The heat flows are computed first, from u − level."""
    logger.info(
        "%s: %d unknowns, %d iterations", solution.solver, system.unknowns, solution.iterations
    )

    coefficients = solution.coefficients.reshape(-1, system.blocks.size)
    outflows = tuple(outflow(coefficients) for outflow in system.outflows)
    levels: Floats | float = system.level
    if system.floating.count:
        integrals = (coefficients * system.floating.integrals).sum(axis=1)
        is_floating = system.floating.parts.labels >= 0
        levels = np.where(is_floating, -system.floating.means(integrals, ranks), levels)
    coefficients = coefficients + np.reshape(levels, (-1, 1))
    return replace(solution, coefficients=coefficients, outflows=outflows)
