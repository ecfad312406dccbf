"""A discrete function that can be added, scaled, drawn, and written for ParaView."""

import math
import operator
from collections.abc import Callable, Sequence
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Any

from cutdg._runtime.arrays import Floats
from cutdg._runtime.ranks import Ranks, collective
from cutdg.exceptions import InputError
from cutdg.fem.assembly.basis import Basis
from cutdg.fem.function import DiscreteFunction
from cutdg.fem.level_set import level_set_of


class Solution(DiscreteFunction):
    """A function u_h, as ``result.solution`` and ``V.solve`` return it. Call it to evaluate it.

    Functions on one cut mesh can be added and subtracted, whatever their orders, and multiplied by
    numbers. ``uh[i]`` is a component of a vector.
    """

    __array_ufunc__ = None  # so that a NumPy scalar times a function calls __rmul__

    @property
    def ranks(self) -> Ranks:
        return self.space.ranks

    @collective
    def __add__(self, other: Any) -> "Solution":
        if isinstance(other, Real):
            total = self.coefficients + checked_factor(other)
            if self.on_surface:
                total[~self.space.geometry.on_surface[self.space.own]] = 0
            return self._with(total)
        if not isinstance(other, Solution):
            return NotImplemented
        if not self.space.has_cut_of(other.space):
            raise InputError("functions on different cut meshes cannot be added")
        if (self.components, self.on_surface) != (other.components, other.on_surface):
            raise InputError(
                "functions can be added only if they have the same number of components, and "
                "both or neither are on the surface"
            )
        higher = max(self, other, key=lambda own: own.space.basis.order)
        basis = higher.space.basis
        both = higher._with(self.at_nodes_of(basis) + other.at_nodes_of(basis))
        masks = [own.undefined for own in (self, other) if own.undefined is not None]
        return replace(both, undefined=masks[0] | masks[-1] if masks else None)

    @collective
    def __mul__(self, factor: Any) -> "Solution":
        if not isinstance(factor, Real):
            return NotImplemented
        return self._with(self.coefficients * checked_factor(factor))

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> "Solution":
        return self * -1

    @collective
    def __sub__(self, other: Any) -> "Solution":
        return self + -other

    def __rsub__(self, other: Any) -> "Solution":
        return -self + other

    @collective
    def __truediv__(self, divisor: Any) -> "Solution":
        return self * reciprocal(divisor) if isinstance(divisor, Real) else NotImplemented

    def __getitem__(self, index: int) -> "Solution":
        """Return one component of a vector."""
        if not self.components:
            raise TypeError("a scalar function has no components")
        return self._with(self.coefficients[:, operator.index(index)].copy())

    def at_nodes_of(self, basis: Basis) -> Floats:
        """Return u_h at the nodes of a basis of any order, in the layout of ``coefficients``."""
        if basis.order == self.space.basis.order:
            return self.coefficients
        return self.coefficients @ self.space.basis.values(basis.indices / basis.order).T

    @collective
    def as_level_set(self, box: Any = None) -> Callable[..., Floats]:
        """Return u_h as a callable of the coordinates that each rank can evaluate everywhere."""
        return level_set_of(self, box)

    @collective
    def write_vtu(self, path: str | Path) -> None:
        """Write u_h on the physical domain to a VTU file, for ParaView."""
        from cutdg.fem.evaluation.grid import write_vtu  # VTK is slow to load

        write_vtu(self, Path(path))

    @collective
    def plot(self, path: str | Path) -> None:
        """Draw u_h to a PNG file, off screen. A vector is shown as |u_h|, with arrows in 2D."""
        from cutdg.fem.evaluation.picture import draw_solution

        draw_solution(self, Path(path))

    def _with(self, coefficients: Floats) -> "Solution":
        return replace(self, coefficients=coefficients, error_shares=None)


def animate(functions: Sequence[Solution], path: str | Path) -> None:
    """Draw some functions as the frames of a GIF file. They may be on different cuts of a mesh."""
    from cutdg.fem.evaluation.picture import draw_animation  # VTK is slow to load

    if not (frames := list(functions)) or not all(isinstance(own, Solution) for own in frames):
        raise InputError("animate: expected a list of functions")
    with frames[0].ranks.together(is_ours=True):
        draw_animation(frames, Path(path))


def checked_factor(number: Any) -> float:
    """Return a factor for a matrix or a function, or raise `InputError` if it is not finite."""
    if not math.isfinite(number):
        raise InputError(f"a matrix or a function is combined with {number}; use a finite number")
    return float(number)


def reciprocal(divisor: Any) -> float:
    if checked_factor(divisor) == 0:
        raise InputError("a matrix or a function is divided by zero")
    return 1 / float(divisor)
