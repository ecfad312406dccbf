"""The measure in which all integrals are taken: dx, or 2πx dx for a body of revolution."""

from dataclasses import dataclass

import numpy as np

from cutdg._runtime.arrays import Floats, Mask
from cutdg._runtime.notices import place
from cutdg.exceptions import InputError
from cutdg.expressions.expression import ONE, ZERO, Expression, coordinate
from cutdg.expressions.values import Keys, flag

MEASURE_KEY = "axisymmetric"


@dataclass(frozen=True)
class Measure:
    """The measure ρ dx, with ρ = ``2π|x|`` for a domain ``revolved`` about the y-axis, else 1."""

    revolved: bool = False

    @classmethod
    def read(cls, keys: Keys, dimension: int) -> "Measure":
        revolved = keys.get(MEASURE_KEY, flag, False)
        if revolved and dimension != 2:
            raise InputError(f"{MEASURE_KEY}: it needs a 2D problem, with x as the radius")
        return cls(revolved)

    @property
    def is_uniform(self) -> bool:
        """Whether ρ = 1, so that translates have equal integrals."""
        return not self.revolved

    def density(self, points: Floats) -> Floats:
        """Return ρ at ``points`` (..., d)."""
        return 2 * np.pi * np.abs(points[..., 0]) if self.revolved else np.ones(points.shape[:-1])

    def log_slope(self, axis: int) -> Expression:
        """Return ∂ₐρ / ρ, for the divergence div w = Σₐ (∂ₐwₐ + wₐ ∂ₐρ / ρ)."""
        return ONE / coordinate(0) if self.revolved and axis == 0 else ZERO

    def radial_log_slope(self, x: Floats) -> Floats:
        """Return ∂ₓρ / ρ at the first coordinates ``x``. It is 0 where ρ = 0."""
        return self.revolved / np.where(x == 0, np.inf, x)

    def vanishes(self, points: Floats, precision: float) -> Mask:
        """Return which ``points`` (n, d) lie within ``precision`` of where ρ = 0."""
        return (points[:, 0] <= precision) & self.revolved

    def null_set(self, box: Floats) -> tuple[str, Floats] | None:
        """Return the name and the bounds of the part of a box where ρ = 0, if there is one."""
        return ("the axis", box * [[0], [1]]) if self.revolved and box[0, 0] <= 0 else None

    def require_defined(self, points: Floats, precision: float) -> None:
        """Raise `InputError` if some of the domain's ``points`` (n, d) have a negative radius."""
        if self.revolved and len(beyond := points[points[:, 0] < -precision]):
            raise InputError(
                f"{MEASURE_KEY}: x is the radius, but the domain reaches x < 0, as at "
                f"{place(beyond[0].tolist())}; start the box at x = 0"
            )
