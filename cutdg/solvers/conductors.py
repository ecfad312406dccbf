"""Solve a system whose floating conductors rounding has lost, by refining a milder one's solution.

We keep u = w + c, where c is each conductor's constant and w the rest. Then A u = A w + H c, with H
the terms that hold the conductors, and neither product loses anything. Corrections come from the
matrix in which the conductors' inner terms are scaled down. It has nearly the same solution, but
for the variation within each conductor, which is too large by that scale.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from cutdg.arrays import Floats
from cutdg.assembly.blocks import BlockMatrix
from cutdg.assembly.conductors import Conductors
from cutdg.assembly.system import System
from cutdg.exceptions import SolveError
from cutdg.ranks import Ranks
from cutdg.solvers.interface import LinearSolution, Solver

_MOST_STEPS = 20
# Each step gains about this much, so its own solve need not be more accurate.
_STEP_TOLERANCE = 1e-5
# A correction that no longer shrinks is rounding, and may be this share of u at most.
_ROUNDING = 1e-5


def moderated(system: System, conductors: Conductors) -> System:
    """Return the system with each conductor's inner terms scaled down."""
    blocks, holding = system.blocks, conductors.holding
    scales = conductors.parts.spread(conductors.scales, 1)
    data = blocks.data * scales[blocks.rows, None, None]
    ours, theirs = (m.rows * m.block_columns + m.indices for m in (blocks, holding))
    data[np.searchsorted(ours, theirs)] += (1 - scales[holding.rows, None, None]) * holding.data
    return replace(system, blocks=replace(blocks, data=data))


def refined(
    system: System, conductors: Conductors, solver: Solver, tolerance: float, ranks: Ranks
) -> LinearSolution:
    """Solve ``system`` with a solver for the moderated one; report the longest step's count."""
    parts, size = conductors.parts, system.blocks.data.shape[1]
    scales = parts.spread(conductors.scales, 1)[:, None]
    counts = parts.totals(np.ones(len(scales)), ranks)
    rest, constants = np.zeros((len(scales), size)), np.zeros((len(scales), 1))
    residual, iterations, previous = system.load, 0, np.inf
    for step in range(_MOST_STEPS):
        solution = solver.solve(residual, max(tolerance, _STEP_TOLERANCE) if step else tolerance)
        iterations = max(iterations, solution.iterations)
        correction = solution.coefficients.reshape(-1, size)
        levels = parts.spread(parts.totals(correction.mean(axis=1), ranks) / counts)[:, None]
        variation = scales * (correction - levels)
        rest, constants = rest + variation, constants + levels

        change, largest = (_largest(u, ranks) for u in (variation + levels, rest + constants))
        if change <= tolerance * largest or previous / 2 < change <= _ROUNDING * largest:
            return replace(solution, coefficients=(rest + constants).ravel(), iterations=iterations)
        previous = change
        held = _product(system, conductors.holding, constants.repeat(size, axis=1), ranks)
        residual = system.load - held - _product(system, system.blocks, rest, ranks)
    raise SolveError(
        f"the potential of a floating conductor did not converge in {_MOST_STEPS} steps; its data "
        "are of the size of its own kappa, and rounding hides their balance; lower the contrast"
    )


def _largest(values: Floats, ranks: Ranks) -> float:
    return max(ranks.gather(float(np.abs(values).max(initial=0))))


def _product(system: System, blocks: BlockMatrix, owned: Floats, ranks: Ranks) -> Floats:
    elements = system.elements
    held = np.zeros((len(elements), owned.shape[1]))
    held[slice(*elements.owned)] = owned
    arrays = blocks.data, blocks.indices - elements.offset, blocks.indptr
    matrix = sparse.bsr_array(arrays, shape=(owned.size, held.size))
    return matrix @ elements.with_halo(held, ranks).ravel()
