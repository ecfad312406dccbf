"""The penalty forms: SIPG on faces, and the ghost penalties g_h with the key ``ghost_penalty``."""

from collections.abc import Callable
from dataclasses import dataclass
from math import factorial
from typing import Any

from cutdg.exceptions import InputError
from cutdg.expressions.values import Keys, as_mapping, flag, numbers, one_of, positive
from cutdg.fem.assembly.at import At
from cutdg.fem.assembly.couplings import jump, mean, projection
from cutdg.fem.assembly.symbols import Argument, dot, inner

PAPERS_BETA = 50.0
# An element is *fat*, and needs no patch, if its volume fraction exceeds this.
FAT_FRACTION = 0.6
PENALTY_KINDS = ("face", "gradient", "none", "face_patch", "node_patch", "agglomerated", "local")

Weights = tuple[float, ...]


def sipg(
    u: Any,
    v: Any,
    at: At,
    *,
    beta: Any = PAPERS_BETA,
    penalty: Any = None,
    flux: Callable[[Any], Any] = lambda w: w.dn,
) -> Any:
    """Return β/h [u][v] − {∂ₙu}[v] − [u]{∂ₙv}. On the boundary that is Nitsche's method.

    A ``penalty`` takes the place of β/h, and ``flux(w)`` that of ∂ₙw. For vectors, the
    products are inner products.
    """
    weight = beta / at.h if penalty is None else penalty
    jump_u, jump_v = jump(u.value), jump(v.value)
    penalised = inner(jump_u, jump_v) * weight
    return penalised - inner(mean(flux(u)), jump_v) - inner(jump_u, mean(flux(v)))


def derivative_jumps(gamma: Weights) -> Callable[..., Any]:
    """Return Σⱼ γⱼ h^(2j−1) ([∂ₙʲu], [∂ₙʲv]), where the paper's ∂ₙʲ includes 1 / j!."""

    def form(u: Argument, v: Argument, at: At) -> Any:
        return sum(
            weight / factorial(j) ** 2 * at.h ** (2 * j - 1)
            * jump(u.derivative(j)) * jump(v.derivative(j))
            for j, weight in enumerate(gamma)
        )  # fmt: skip

    return form


def fluctuations(gamma: Weights) -> Callable[..., Any]:
    """Return γ h⁻² (u − π_P u, v − π_P v)."""

    def form(u: Argument, v: Argument, at: At) -> Any:
        return (
            gamma[0] / at.h**2 * (u.value - projection(u.value)) * (v.value - projection(v.value))
        )

    return form


def gradient_jumps(gamma: Weights) -> Callable[..., Any]:
    """Return γ₁ h ([∇u], [∇v]). It does not control the L² norm on the active mesh (EP3)."""
    return lambda u, v, at: gamma[1] * at.h * dot(jump(u.grad), jump(v.grad))


PENALTIES = {
    "face": (derivative_jumps, "ghost_faces"),
    "gradient": (gradient_jumps, "ghost_faces"),
    "face_patch": (fluctuations, "face_patches"),
    "node_patch": (fluctuations, "node_patches"),
    "agglomerated": (fluctuations, "agglomerates"),
    "local": (fluctuations, "macro_faces"),
}


def default_weights(kind: str, order: int, dimension: int) -> Weights:
    """Return the paper's γⱼ, or a small weight that keeps a projection penalty stable."""
    if kind in ("face_patch", "agglomerated"):
        return (10.0**order,)
    if kind == "local":
        return (1e-3,)
    if kind == "node_patch":  # in 3D a cell lies in many more patches
        return (10.0 ** (order - 1) / (3 if dimension == 3 else 1),)
    return (PAPERS_BETA,) + (0.1,) * order


@dataclass(frozen=True)
class GhostPenalty:
    """A checked value of the key ``ghost_penalty``.

    ``kind`` is the name of a built-in penalty, or a function that maps a space to a `Matrix`. If
    the penalty ``is_weak``, each cut element needs a β of its own, and the preconditioner needs an
    exact solve on the slivers.
    """

    kind: str | Callable[..., Any]
    gamma: Weights
    fat_fraction: float
    times_kappa: bool
    is_weak: bool

    @classmethod
    def read(cls, given: Any, order: int, dimension: int, default: str = "face") -> "GhostPenalty":
        """Check a value of the key, and fill in defaults. ``gamma`` alone implies kind "face"."""
        known = "kind", "gamma", "fat_fraction", "times_kappa", "weak"
        keys = Keys(as_mapping(given, "kind"), known)
        kind = keys.get(
            "kind",
            lambda k: k if callable(k) else one_of(*PENALTY_KINDS)(k),
            "face" if "gamma" in keys else default,
        )
        if callable(kind) and "gamma" in keys:
            raise InputError("gamma: a penalty that is a function has its weights inside it")
        gamma = keys.get("gamma", numbers, default_weights(str(kind), order, dimension))
        needed = {"face": order + 1, "gradient": 2, "none": 0}.get(str(kind), 1)
        if len(gamma) < needed:
            raise InputError(f"gamma: '{kind}' needs {needed} weights at order {order}")
        if min(gamma, default=0) < 0:
            raise InputError("gamma: weights must not be negative")
        fat_fraction = keys.get("fat_fraction", positive, FAT_FRACTION)
        if fat_fraction >= 1:
            raise InputError("fat_fraction: must be below 1")
        if (is_weak := keys.get("weak", flag, kind == "local")) and kind in ("none", "gradient"):
            raise InputError(f"weak: it needs a penalty that stabilises, which '{kind}' does not")
        return cls(kind, gamma[:needed], fat_fraction, keys.get("times_kappa", flag, True), is_weak)

    @property
    def stabilises(self) -> bool:
        """Whether the paper's bound on the condition number holds."""
        return self.kind not in ("none", "gradient") and min(self.gamma) > 0

    def has_defaults(self, order: int, dimension: int) -> bool:
        """Return whether this is a stabilising built-in penalty with its default settings."""
        if callable(self.kind) or not self.stabilises or self.is_weak != (self.kind == "local"):
            return False
        return self.gamma == default_weights(self.kind, order, dimension) and self.times_kappa

    @property
    def reach(self) -> int:
        """The number of layers of halo cells that a rank needs to assemble this penalty."""
        return 2 if callable(self.kind) or self.kind in ("node_patch", "agglomerated") else 1
