"""The ghost penalties g_h. Each is a function of the space and of its weights γ."""

import copy
from collections.abc import Callable
from math import factorial
from typing import Any

from cutdg.assembly.function_space import FunctionSpace
from cutdg.assembly.matrix import Matrix
from cutdg.assembly.points import Points
from cutdg.assembly.symbols import Argument, dot, jump, projection
from cutdg.exceptions import InputError
from cutdg.problem.settings import GhostPenalty

Weights = tuple[float, ...]


def derivative_jumps(gamma: Weights) -> Callable[..., Any]:
    """Return Σⱼ γⱼ h^(2j−1) ([∂ₙʲu], [∂ₙʲv]), where the paper's ∂ₙʲ includes 1 / j!."""

    def form(u: Argument, v: Argument, at: Points) -> Any:
        return sum(
            weight / factorial(j) ** 2 * at.h ** (2 * j - 1)
            * jump(u.derivative(j)) * jump(v.derivative(j))
            for j, weight in enumerate(gamma)
        )  # fmt: skip

    return form


def fluctuations(gamma: Weights) -> Callable[..., Any]:
    """Return γ h⁻² (u − π_P u, v − π_P v)."""

    def form(u: Argument, v: Argument, at: Points) -> Any:
        return (
            gamma[0] / at.h**2 * (u.value - projection(u.value)) * (v.value - projection(v.value))
        )

    return form


def gradient_jumps(gamma: Weights) -> Callable[..., Any]:
    """Return γ₁ h ([∇u], [∇v]). It does not extend the L² norm."""
    return lambda u, v, at: gamma[1] * at.h * dot(jump(u.grad), jump(v.grad))


PENALTIES = {
    "face": (derivative_jumps, "ghost_faces"),
    "gradient": (gradient_jumps, "ghost_faces"),
    "face_patch": (fluctuations, "face_patches"),
    "node_patch": (fluctuations, "node_patches"),
    "agglomerated": (fluctuations, "agglomerates"),
    "local": (fluctuations, "macro_faces"),
}


class StabilisedSpace(FunctionSpace):
    """A space that knows its ghost penalty."""

    _is_inside_penalty = False

    def ghost_penalty(self, kind: Any = None) -> Matrix:
        """Return the problem's κ g_h, or that of another value of the key ``ghost_penalty``.

        Inside a user's own penalty, which gets its κ afterwards, this has none, and the default is
        the paper's g¹. Of a tensor, κ is the mean eigenvalue: a jump across a face has derivatives
        along it too, and with n·κn the condition number would depend on the cut.
        """
        settings = self.problem.ghost_penalty
        if kind is not None or self._is_inside_penalty:
            settings = GhostPenalty.read(kind or {}, self.order, self.dimension, settings.guarded)
        matrix = self.bare_penalty(settings)
        if self._is_inside_penalty or not settings.times_kappa:
            return matrix
        return Matrix(self.broken, (t.times(self.kappa[t.owners[:, 0]]) for t in matrix.terms))

    def bare_penalty(self, settings: GhostPenalty) -> Matrix:
        """Return g_h without κ."""
        if callable(settings.kind):
            return self._users_penalty(settings.kind)
        if settings.kind == "none":
            return Matrix(self.broken)
        form, region = PENALTIES[settings.kind]
        return self.matrix(form(settings.gamma), self.named(region, settings))

    def _users_penalty(self, function: Callable[..., Any]) -> Matrix:
        inner = copy.copy(self)
        inner._is_inside_penalty = True
        matrix = function(inner)
        if not isinstance(matrix, Matrix) or not matrix.space.equals(self.broken):
            raise InputError(
                "ghost_penalty: the function must return a matrix of the V it is given"
            )
        if not matrix.is_symmetric:
            raise InputError("ghost_penalty: the function's matrix is not symmetric")
        return matrix
