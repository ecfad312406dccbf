"""One of the functions whose zero sets cut the mesh."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cutdg._runtime.arrays import Floats, Ints, Mask
from cutdg.expressions.derivative import derivative
from cutdg.expressions.expression import apply, in_order
from cutdg.expressions.field import Field
from cutdg.expressions.intervals import bounds, has_bounds
from cutdg.shapes.body import Faceted
from cutdg.shapes.operands import is_smooth

# A point lies on the zero set if it is within this many rounding errors of a coordinate from it.
SNAP_ROUNDINGS = 16
# The step of difference quotients, as a fraction of the box's width.
_STEP = 2.0**-24


@dataclass(frozen=True, eq=False)
class LevelSet:
    """The function ``field``, translated by ``shift``. It is evaluated only inside the ``box``."""

    field: Field
    is_plane: bool
    box: Floats
    shift: Floats

    def __call__(self, points: Floats) -> Floats:
        """Evaluate at ``points`` (..., d)."""
        return self.field(points - self.shift if self.shift.any() else points)

    @cached_property
    def has_bounds(self) -> bool:
        return has_bounds(self.field.expression)

    @cached_property
    def is_smooth(self) -> bool:
        """Whether the level set is a formula with no kink."""
        return self.has_bounds and is_smooth(self.field.expression)

    @property
    def faceted(self) -> Faceted | None:
        """The file whose facets are the zero set, if there is one."""
        head = self.field.expression.head
        return head if isinstance(head, Faceted) else None

    def sign_within(self, lower: Floats, upper: Floats) -> Ints:
        """Return the level set's sign in each box (n, d), or zero if it may change there."""
        if self.faceted:
            return self.faceted.sign_within(lower - self.shift, upper - self.shift)
        if not self.has_bounds:
            return np.zeros(len(lower), dtype=np.int8)
        low, high = bounds(self.field.expression, lower - self.shift, upper - self.shift)
        return (low >= 0).astype(np.int8) - ((high <= 0) & (low < 0))

    def rises_within(self, lower: Floats, upper: Floats, directions: Floats) -> Mask:
        """Return whether the formula provably increases along ``directions`` in each box (n, d)."""
        least = np.zeros(len(lower))
        for axis, along in enumerate(directions.T):
            partial = derivative(self.field.expression, axis, 0)
            low, high = bounds(partial, lower - self.shift, upper - self.shift)
            least += along * np.select([along > 0, along < 0], [low, high])
        return least > 0

    def has_pole_within(self, lower: Floats, upper: Floats) -> Mask:
        """Return whether each box may contain a point with x = y = 0 for some ``atan2(y, x)``."""
        found = np.zeros(len(lower), dtype=bool)
        for node in in_order([self.field.expression]) if self.has_bounds else []:
            if node.head is np.arctan2:
                radius = apply(np.hypot, *node.arguments)
                least, greatest = bounds(radius, lower - self.shift, upper - self.shift)
                found |= least <= 1e-6 * greatest
        return found

    def gradient(self, points: Floats, values: Floats) -> Floats:
        """Return difference quotients (n, d), with steps towards the middle of the box."""
        moved, steps = np.tile(points, (len(self.box), 1, 1)), np.empty(points.shape[::-1])
        for axis, (low, high) in enumerate(self.box.tolist()):
            along, step = points[:, axis], _STEP * (high - low)
            moved[axis, :, axis] += np.where(along < (low + high) / 2, step, -step)
            steps[axis] = moved[axis, :, axis] - along
        return ((self(moved) - values) / steps).T

    def snapped(self, points: Floats, roundings: float = SNAP_ROUNDINGS) -> Floats:
        """Evaluate at ``points`` (n, d), with exactly zero where rounding hides the sign.

        The answer depends on the point alone, so all cells and ranks that share it agree.
        """
        values = self(points)
        small = np.flatnonzero((np.abs(values) <= self._small) & (values != 0))
        if len(small):
            rounding = np.finfo(float).eps * np.abs(self.box).max(axis=1)
            noise = (np.abs(self.gradient(points[small], values[small])) * rounding).max(axis=1)
            values[small[np.abs(values[small]) <= roundings * noise]] = 0
        return values

    @cached_property
    def _small(self) -> float:
        """A threshold for |φ|, far above rounding errors and far below typical values."""
        shares = np.random.default_rng(0).random((16, len(self.box)))
        samples = self(self.box[:, 0] + shares * np.ptp(self.box, axis=1))
        return 1e-4 * float(np.abs(samples).max())
