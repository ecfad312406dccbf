"""Solve a system with floating conductors by iterative refinement, despite rounding.

We keep u = w + Σ c, where each c holds the constants of some conductors, and w is the rest. Then
A u = A w + Σ H c, where H has the terms that do not vanish on those constants, and no product
suffers cancellation. Corrections come from the *scaled system*, in which the terms inside the
conductors are scaled down. Its solution is nearly u, except that the variation within each
conductor is too large by the inverse of the scale.
"""

from dataclasses import replace

import numpy as np

from cutdg._runtime.arrays import Floats
from cutdg._runtime.ranks import Ranks
from cutdg.diffusion.system import System
from cutdg.exceptions import SolveError
from cutdg.linalg.block_operator import BlockOperator
from cutdg.linalg.blocks import BlockMatrix
from cutdg.linalg.interface import LinearSolution
from cutdg.linalg.solver import LinearSolver

_MOST_STEPS = 30
# Each step reduces the error by about this factor, so its own solve need not be more accurate.
_STEP_TOLERANCE = 1e-5
# A correction that no longer shrinks is accepted as rounding if it is at most this fraction of u.
_ROUNDING = 1e-5
# The size of u − level counts as at least this fraction of the level, since u may be constant.
_LEVEL = 1e-8


def scaled_system(system: System) -> System:
    """Return the system with each conductor's inner terms scaled down."""
    blocks = system.blocks
    for conductors in system.conductors:
        holding, scales = conductors.holding, conductors.parts.spread(conductors.scales, 1)
        ours, theirs = (m.rows.astype(int) * m.block_columns + m.indices for m in (blocks, holding))
        restored = (1 - scales[holding.rows, None, None]) * holding.distinct[holding.which]
        blocks = blocks.scaled(scales).plus(np.searchsorted(ours, theirs), restored)
    return replace(system, blocks=blocks)


def rescaled(system: System, factor: float) -> System:
    """Return the system with each conductor's scale multiplied by ``factor``, up to 1."""
    less = [replace(own, scales=(factor * own.scales).clip(max=1)) for own in system.conductors]
    return replace(system, conductors=tuple(less))


def refined(system: System, solver: LinearSolver, is_patient: bool) -> LinearSolution | None:
    """Solve ``system`` by iterative refinement, with a ``solver`` for the scaled system.

    The reported number of iterations is the largest of any step. Unless ``is_patient``, return
    ``None`` as soon as the corrections shrink slowly, which means that the scaled conductors
    conduct no better than their surroundings.
    """
    solution, tolerance, ranks = solver.solve(system.solved_load), solver.tolerance, solver.ranks
    if not system.conductors:
        return solution
    summands = _summands(system, solution.coefficients, ranks)
    iterations, previous = solution.iterations, np.inf
    is_whole = ~system.elements.is_cut[slice(*system.elements.owned)]
    for number in range(_MOST_STEPS):
        residual = _residual(system, summands, ranks)
        step = solver.solve(residual, max(tolerance, _STEP_TOLERANCE))
        iterations = max(iterations, step.iterations)
        corrections = _summands(system, step.coefficients, ranks)
        summands += corrections

        u = summands.sum(axis=0)
        # A cut element's nodes may lie far outside a thin piece, where its values mean nothing.
        changes = np.append(corrections.sum(axis=0)[is_whole], corrections[:-1, :, 0])
        change = _largest(changes, ranks)
        largest = _largest(np.append(u[is_whole], summands[:-1, :, 0]), ranks)
        largest = max(largest, _LEVEL * _largest(np.asarray(system.level), ranks))
        if change <= tolerance * largest or previous / 2 < change <= _ROUNDING * largest:
            return replace(solution, coefficients=u.ravel(), iterations=iterations)
        if not is_patient and (change > previous / 4 or number == _MOST_STEPS - 1):
            return None
        previous = change
    raise SolveError(
        f"the potential of a floating conductor did not converge in {_MOST_STEPS} steps, since "
        "rounding hides the balance of its data; lower the contrast in kappa"
    )


def _residual(system: System, summands: Floats, ranks: Ranks) -> Floats:
    load = system.solved_load.reshape(summands.shape[1:])
    matrices = [*(conductors.holding for conductors in system.conductors), system.blocks]
    residual = load.copy()
    for matrix, summand in zip(matrices, summands, strict=True):
        residual -= _product(matrix, summand, ranks)

    # The inner terms sum to zero over a conductor. Remove the rounding error of that sum.
    for conductors in system.conductors:
        parts = conductors.parts
        held = _product(conductors.holding, summands.sum(axis=0), ranks)
        given, taken, found = (parts.totals(v.sum(axis=1), ranks) for v in (load, held, residual))
        unknowns = parts.totals(np.full(len(load), summands.shape[2]), ranks)
        residual += parts.spread((given - taken - found) / unknowns)[:, None]
    return residual.ravel()


def _summands(system: System, scaled_solution: Floats, ranks: Ranks) -> Floats:
    """Split a solution of the scaled system into each c and then w, undoing the scaling."""
    rest = scaled_solution.reshape(-1, system.blocks.size)
    constants: list[Floats] = []
    for conductors in reversed(system.conductors):
        parts = conductors.parts
        means = parts.totals(rest.mean(axis=1), ranks) / parts.totals(np.ones(len(rest)), ranks)
        constants.insert(0, np.broadcast_to(parts.spread(means)[:, None], rest.shape))
        rest = (rest - constants[0]) * parts.spread(conductors.scales, 1)[:, None]
    return np.array([*constants, rest])


def _largest(values: Floats, ranks: Ranks) -> float:
    return max(ranks.gather(float(np.abs(values).max(initial=0))))


def _product(blocks: BlockMatrix, owned: Floats, ranks: Ranks) -> Floats:
    return BlockOperator(blocks, ranks).times(owned.ravel()).reshape(owned.shape)
