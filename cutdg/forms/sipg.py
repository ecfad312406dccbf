"""The symmetric interior penalty form a_h, inside each material and on a Dirichlet boundary."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from cutdg._runtime.arrays import Floats
from cutdg.assembly.function_space import FunctionSpace
from cutdg.assembly.points import Points
from cutdg.assembly.symbols import Argument, dot, jump, mean
from cutdg.assembly.terms import Deferred, Term


@dataclass(frozen=True)
class SIPG:
    """The integrands of a_h. The safeguards have ``raised`` each element's β by a factor."""

    V: FunctionSpace
    raised: Floats

    def in_cells(self, u: Argument, v: Argument, at: Points) -> Any:
        """(κ ∇u, ∇v)."""
        return self.kappa(at) * dot(u.grad, v.grad)

    def on_faces(self, u: Argument, v: Argument, at: Points) -> Any:
        """β κ / h ([u], [v]) − ({κ ∂ₙu}, [v]) − ([u], {κ ∂ₙv}). On the boundary it is Nitsche's."""
        return self.kappa(at) * (
            self.penalty(at).max(axis=0) * jump(u.value) * jump(v.value)
            - mean(u.dn) * jump(v.value)
            - jump(u.value) * mean(v.dn)
        )

    def inside(self) -> list[Term | Deferred]:
        return [*self.V.terms(self.in_cells, "cells"), *self.V.terms(self.on_faces, "faces")]

    def kappa(self, at: Points) -> Any:
        return at.field([side.kappa for side in self.V.problem.sides])

    def penalty(self, at: Points) -> Floats:
        """Return β / h on each side."""
        return at.per_element(self._penalties)

    @cached_property
    def _penalties(self) -> Floats:
        return self.V.problem.beta / self.V.problem.h * self.raised / self.V.broken.scales
