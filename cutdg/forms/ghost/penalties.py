"""The ghost penalties g_h. Each is a function of the space and of its weights γ."""

import copy
from collections.abc import Callable
from functools import cached_property
from math import factorial
from typing import Any

import numpy as np

from cutdg._runtime.arrays import Floats, Ints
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
}


class StabilisedSpace(FunctionSpace):
    """A space that knows its ghost penalty."""

    _is_inside_penalty = False

    def ghost_penalty(self, kind: Any = None) -> Matrix:
        """Return the problem's κ g_h, or that of another value of the key ``ghost_penalty``.

        Inside a user's own penalty, which gets its κ afterwards, this has none, and the default is
        the paper's g¹.
        """
        settings = self.problem.ghost_penalty
        if kind is not None or self._is_inside_penalty:
            settings = GhostPenalty.read(kind or {}, self.order, self.dimension, settings.guarded)
        matrix = self.bare_penalty(settings)
        if self._is_inside_penalty or not settings.times_kappa:
            return matrix
        terms = [term.times(self.kappa[term.owners[:, 0]]) for term in matrix.terms]
        if settings.kind in ("face", "gradient"):
            terms = [term.times(self.across(term.owners)) for term in terms]
        return Matrix(self.broken, terms)

    def across(self, pairs: Ints) -> Floats:
        """Return n·An on the faces between pairs of elements. The faces may lie outside Ω."""
        if self.problem.is_isotropic:
            return np.ones(len(pairs))
        mesh, (first, second) = self.broken.geometry.background, self.broken.elements.cells[pairs.T]
        local = (mesh.neighbours(first) == second[:, None]).argmax(axis=1)
        normals = mesh.face_normals[mesh.shape_of(first), local]
        return np.einsum("pa,pab,pb->p", normals, self._anisotropy[pairs[:, 0]], normals)

    @cached_property
    def _anisotropy(self) -> Floats:
        entries = [self.broken.element_values(own) for own in self.problem.anisotropy]
        return np.transpose(entries).reshape(-1, self.dimension, self.dimension)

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
