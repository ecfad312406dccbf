"""The solve stage: from an assembled system to u_h's coefficients and the flows of heat."""

import logging
from dataclasses import replace

import numpy as np

from cutdg._runtime.arrays import Floats
from cutdg._runtime.notices import collected
from cutdg._runtime.ranks import SERIAL, Ranks, collective
from cutdg.diffusion.problem import Problem
from cutdg.diffusion.safeguards.rescaling import moderated, refined, rescaled
from cutdg.diffusion.system import System
from cutdg.linalg.interface import LinearSolution
from cutdg.linalg.solver import LinearSolver

logger = logging.getLogger("cutdg")

# The factors on the conductors' scales that are tried in turn.
_LESS_SCALING = 1, 1e2, 1e4


@collective
def solve_system(problem: Problem, system: System, ranks: Ranks = SERIAL) -> LinearSolution:
    """Solve A u = b as the problem's ``solver`` key asks, or raise `SolveError`."""
    is_stabilised, remedy = problem.ghost_penalty.stabilises, "raise beta or gamma"
    if not is_stabilised:
        remedy = "choose a ghost penalty that stabilises, such as 'face' with its default weights"
    with collected() as warnings:
        for factor in _LESS_SCALING:
            own = rescaled(system, factor)
            with LinearSolver(
                moderated(own), problem.solver, ranks, remedy, is_stabilised
            ) as solver:
                if solution := refined(own, solver, is_patient=factor == _LESS_SCALING[-1]):
                    break
    assert solution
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
    return replace(solution, coefficients=coefficients, warnings=tuple(warnings), outflows=outflows)
