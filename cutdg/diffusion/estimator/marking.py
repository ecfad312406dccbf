"""Decide from an estimate how often to bisect each cell.

A bisection divides a smooth solution's squared error by 2^(2k/d), and splits the rest between the
two halves. A goal is reached with the fewest cells if all cells end up with the same error, the
*threshold*. At a singularity the error falls more slowly, so that several rounds are needed.
"""

from bisect import bisect_left
from dataclasses import dataclass

import numpy as np

from cutdg._runtime.arrays import Floats, Ints

# Aim for this many times the elements that the accuracy needs, to avoid falling just short.
_MARGIN = 1.15
# Limits on the relative growth of the mesh in a round. Less is not worth a solve, and the effect of
# more cannot be predicted.
LEAST_GROWTH, MOST_GROWTH = 0.04, 2.0
# Squared errors are rounded to powers of 2^(1/_STEPS). Cells that are equal by symmetry are then
# marked together, whatever the solver's noise.
_STEPS = 4


@dataclass(frozen=True)
class Marking:
    """Each cell's squared error, its number of elements, and the most bisections it can take."""

    squares: Floats
    elements: Ints
    room: Ints
    order: int
    dimension: int

    def bisections(self, accuracy: float, spare: float) -> Ints:
        """Return how often to bisect each cell, so as to add ``spare`` elements at most."""
        gain = 2 * self.order / self.dimension
        errors = np.floor(_STEPS * np.log2(self.squares.clip(min=1e-300)) + 0.37) / _STEPS
        can_gain = (self.room > 0) & (self.squares > 0)
        if not can_gain.any():
            return np.zeros(len(errors), dtype=int)

        def wanted(threshold: float) -> Ints:
            return np.ceil((errors - threshold) / (gain + 1)).clip(min=0).astype(int) * can_gain

        def allowed(threshold: float) -> Ints:
            return np.minimum(wanted(threshold), self.room.clip(max=2 * self.dimension))

        def is_enough(threshold: float) -> bool:
            left = (self.squares * can_gain) @ 2.0 ** (-gain * wanted(threshold))
            growth = added(threshold) / self.elements.sum()
            return bool(left <= accuracy**2 / _MARGIN**gain and growth >= LEAST_GROWTH)

        def added(threshold: float) -> float:
            return float(self.elements @ (2.0 ** allowed(threshold) - 1))

        most = min(spare, MOST_GROWTH * self.elements.sum())
        thresholds = errors[can_gain].max() - np.arange(100 * _STEPS) / _STEPS + 0.5 / _STEPS
        too_many = bisect_left(thresholds, True, key=lambda t: added(t) > most)
        enough = bisect_left(thresholds, True, key=is_enough)
        # Bisect the cells with the largest error even if so many tie that they exceed MOST_GROWTH.
        chosen = max(min(enough, too_many - 1), int(added(thresholds[1]) <= spare))
        return allowed(thresholds[chosen])
