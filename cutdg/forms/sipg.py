"""The symmetric interior penalty form a_h, inside each material and on a Dirichlet boundary."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from cutdg._runtime.arrays import Floats
from cutdg.assembly.function_space import FunctionSpace
from cutdg.assembly.points import Points
from cutdg.assembly.symbols import Argument, dot, jump, mean
from cutdg.assembly.terms import Deferred, Term
from cutdg.forms.conduction import Conduction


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
        return K.kappa * (
            self.penalty(at).max(axis=0) * jump(u.value) * jump(v.value)
            - mean(K.slope(u)) * jump(v.value)
            - jump(u.value) * mean(K.slope(v))
        )

    def inside(self) -> list[Term | Deferred]:
        return [*self.V.terms(self.in_cells, "cells"), *self.V.terms(self.on_faces, "faces")]

    def conduction(self, at: Points) -> Conduction:
        return Conduction(self.V.problem, at)

    def penalty(self, at: Points) -> Floats:
        """Return β / h on each side, times n·An for a tensor."""
        return at.per_element(self._penalties) * self.conduction(at).across

    @cached_property
    def _penalties(self) -> Floats:
        return self.V.problem.beta / self.V.problem.h * self.raised / self.V.broken.scales
