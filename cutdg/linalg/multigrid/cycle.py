"""The multigrid V-cycle: smooth, correct from the next coarser space, and smooth in reverse."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from cutdg._runtime.arrays import Floats
from cutdg._runtime.halo import Halo
from cutdg.linalg.interface import Operator


class Level(Protocol):
    """A space with its smoother, and its transfers to and from the next ``coarser`` space.

    The load b and the solution x are this rank's own entries. Coarse vectors include their halo.
    """

    coarser: Halo

    def presmooth(self, b: Floats, x: Floats) -> None:
        """Overwrite x with a sweep from zero."""

    def restricted_residual(self, b: Floats, x: Floats) -> Floats:
        """Return this rank's summand of Pᵀ (b − A x), for the x that `presmooth` has left."""

    def prolongate(self, coarse: Floats, x: Floats) -> None:
        """Add P ``coarse`` to x."""

    def postsmooth(self, b: Floats, x: Floats) -> None:
        """Improve x by the transposed sweep, which makes the cycle symmetric."""


def v_cycle(levels: Sequence[Level], coarsest: Operator, b: Floats, x: Floats) -> None:
    """Overwrite x with an approximation of A⁻¹ b. ``coarsest`` solves below the last level."""
    if not levels:
        x[:] = coarsest(b)
        return
    level, halo = levels[0], levels[0].coarser
    level.presmooth(b, x)
    residual, correction = level.restricted_residual(b, x), np.empty(halo.size)
    halo.collect(residual)
    v_cycle(levels[1:], coarsest, residual[halo.own], correction[halo.own])
    halo.fill(correction)
    level.prolongate(correction, x)
    level.postsmooth(b, x)
