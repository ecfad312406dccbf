"""Decide from an estimate how often to bisect each cell.

A bisection divides a smooth solution's squared error by 2^(2k/d), and shares it between two halves.
The fewest cells reach a goal if all end up with the same error: the *threshold*. At a singularity
the error falls more slowly than that, and so it takes several rounds.
"""

from bisect import bisect_left
from dataclasses import dataclass

import numpy as np

from cutdg._runtime.arrays import Floats, Ints

# Aim for so many times the elements that the accuracy takes, so as seldom to fall just short of it.
_MARGIN = 1.15
# A round is not worth its solve for less growth, and cannot predict more.
LEAST_GROWTH, MOST_GROWTH = 0.04, 2.0
# The steps, in a factor of two, to which errors are rounded. Cells that tie by symmetry then stay
# together, whatever the solver's noise.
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
        # Cells that tie may be too many together, and are then still the least that can be done.
        chosen = max(min(enough, too_many - 1), int(added(thresholds[1]) <= spare))
        return allowed(thresholds[chosen])
