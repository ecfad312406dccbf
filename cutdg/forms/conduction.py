"""The flux κ A ∇w in the language of forms. For a scalar κ, A is the identity."""

from dataclasses import dataclass
from typing import Any

from cutdg.assembly.points import Points
from cutdg.assembly.symbols import Argument, dot
from cutdg.diffusion.problem import Problem


@dataclass(frozen=True)
class Conduction:
    """A problem's conductivity ``at`` some points, on each of their sides."""

    problem: Problem
    at: Points

    @property
    def kappa(self) -> Any:
        return self.at.field([side.kappa for side in self.problem.sides])

    def turned(self, vector: Any) -> Any:
        """Return A times a vector."""
        if self.problem.is_isotropic:
            return vector
        entries, size = [self.at.field(own) for own in self.problem.anisotropy], len(vector)
        return [dot(entries[row * size : (row + 1) * size], vector) for row in range(size)]

    def slope(self, w: Argument) -> Any:
        """Return n·A∇w."""
        return w.dn if self.problem.is_isotropic else dot(self.turned(self.at.n), w.grad)

    @property
    def across(self) -> Any:
        """n·An."""
        return 1.0 if self.problem.is_isotropic else dot(self.turned(self.at.n), self.at.n)
