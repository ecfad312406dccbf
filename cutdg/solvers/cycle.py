"""The top of the multigrid hierarchy: a preconditioner for V_h, and a start for the iteration."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from cutdg.arrays import Floats, Ints
from cutdg.kernels import kernel
from cutdg.solvers.block_operator import BlockOperator
from cutdg.solvers.gradients import conjugate_gradients
from cutdg.solvers.interface import (
    IndefiniteError,
    LinearSolution,
    Operator,
    SlowError,
    most_on_patches,
)

# The share of a solution's digits that the start is computed to.
_DIGITS = 0.4

# Takes a load, a relative tolerance, and a preconditioned residual that is small enough anyway.
Iteration = Callable[[Floats, float, float], LinearSolution]


@dataclass(frozen=True)
class Level:
    """A continuous space, with so many nodes on this rank.

    Its matrix turns their values into this rank's summand of a load, and ``correct`` does roughly
    the reverse. That may overwrite its argument.
    """

    count: int
    times: Operator
    correct: Operator


@dataclass(frozen=True)
class Cycle:
    """Each unknown lies at one of the ``nodes`` of the level ``below``."""

    operator: BlockOperator
    nodes: Ints
    below: Level
    on_patches: bool

    def __call__(self, residual: Floats, out: Floats) -> None:
        self.operator.smoothed(residual, out, self.nodes, self.below.count, self.below.correct)

    def solve(self, iterate: Iteration, load: Floats, tolerance: float) -> LinearSolution:
        """Solve on the continuous space first, and then ``iterate`` for the difference.

        That is as small as the discretisation's error, and the first part costs far less a digit.
        The iteration stops at the same residual as it would from zero.
        """
        ranks, below, sizes = self.operator.ranks, self.below, []
        sums, multiplicities = _gathered(self.nodes, np.ascontiguousarray(load), below.count)

        def correct(residual: Floats) -> Floats:
            correction = below.correct(residual.copy())
            sizes.append(ranks.sum(float(multiplicities @ correction**2)))
            return correction

        most = most_on_patches(ranks) // 2  # a start that takes longer does not pay
        try:
            values, _ = conjugate_gradients(
                below.times, correct, sums, most, tolerance**_DIGITS, ranks=ranks
            )
        except (SlowError, IndefiniteError):
            if self.on_patches:
                raise
            return iterate(load, tolerance, 0.0)  # which has the last word on the matrix
        rest = self.operator.times(start := values[self.nodes])
        found = iterate(
            np.subtract(load, rest, out=rest), tolerance, tolerance * math.sqrt(sizes[0])
        )
        return replace(found, coefficients=np.add(start, found.coefficients, out=start))


@kernel
def _gathered(nodes: Ints, load: Floats, count: int) -> tuple[Floats, Floats]:
    """Return the load's sum at each node, and the number of unknowns there."""
    sums, multiplicities = np.zeros(count), np.zeros(count)
    for unknown in range(len(nodes)):
        sums[np.uint32(nodes[unknown])] += load[unknown]
        multiplicities[np.uint32(nodes[unknown])] += 1
    return sums, multiplicities
