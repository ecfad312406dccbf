"""The symmetric interior penalty form a_h, inside each material and on a Dirichlet boundary."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from cutdg._runtime.arrays import Floats
from cutdg.assembly.function_space import FunctionSpace
from cutdg.assembly.points import Points
from cutdg.assembly.symbols import Argument, dot, jump, mean
from cutdg.diffusion.problem import Problem
from cutdg.forms.conduction import Conduction
from cutdg.linalg.local_matrices import Deferred, Term


def on_face(problem: Problem, penalties: Floats) -> Floats:
    """Return a face's penalty from those of its sides, (sides, n): the larger one, as a rule.

    Under the ghost penalty `local`, a sliver needs a large one. The average flux then leans on the
    other side, and their harmonic mean suffices (Dong and Georgoulis, 2022).
    """
    if problem.ghost_penalty.is_local:
        return 1 / (1 / penalties).mean(axis=0)
    return penalties.max(axis=0)


def positive(problem: Problem, at: Points) -> Floats | float:
    """Return the factor that makes a penalty's quadrature weights positive, where it must.

    A negative weight cancels against a neighbour's only if the ghost penalty ties the two closely.
    """
    return at.signs if problem.ghost_penalty.is_local else 1.0


@dataclass(frozen=True)
class SIPG:
    """The integrands of a_h. The safeguards have ``raised`` each element's β by a factor."""

    V: FunctionSpace
    raised: Floats

    def in_cells(self, u: Argument, v: Argument, at: Points) -> Any:
        """(κ ∇u, ∇v)."""
        K = self.conduction(at)
        return K.kappa * dot(K.turned(u.grad), v.grad)

    def on_faces(self, u: Argument, v: Argument, at: Points) -> Any:
        """β κ / h ([u], [v]) − ({κ ∂ₙu}, [v]) − ([u], {κ ∂ₙv}). On the boundary it is Nitsche's."""
        K = self.conduction(at)
        penalties = self.penalty(at)
        penalty = on_face(self.V.problem, penalties)
        weights = penalty / penalties if self.V.problem.ghost_penalty.is_local else 1.0
        return K.kappa * (
            penalty * jump(u.value) * jump(v.value)
            - mean(weights * K.slope(u)) * jump(v.value)
            - jump(u.value) * mean(weights * K.slope(v))
        )

    def inside(self) -> list[Term | Deferred]:
        return [*self.V.terms(self.in_cells, "cells"), *self.V.terms(self.on_faces, "faces")]

    def conduction(self, at: Points) -> Conduction:
        return Conduction(self.V.problem, at)

    def penalty(self, at: Points) -> Floats:
        """Return β / h on each side, times n·An for a tensor."""
        penalties = at.per_element(self._penalties) * self.conduction(at).across
        return penalties * positive(self.V.problem, at)

    @cached_property
    def _penalties(self) -> Floats:
        return self.V.problem.beta / self.V.problem.h * self.raised / self.V.broken.scales
