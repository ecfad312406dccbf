"""The groups of keys in a problem: ghost penalty, solver and refinement."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from cutdg.exceptions import InputError
from cutdg.expressions.field import Field
from cutdg.expressions.values import Keys, flag, listed, numbers, one_of, positive

PENALTY_KINDS = ("face", "gradient", "none", "face_patch", "node_patch", "agglomerated", "local")


def default_weights(kind: str, order: int, dimension: int) -> tuple[float, ...]:
    """Return the paper's γⱼ, or a small weight that keeps a projection penalty stable."""
    if kind in ("face_patch", "agglomerated"):
        return (10.0**order,)
    if kind == "local":
        return (1e-3,)
    if kind == "node_patch":  # in 3D a cell lies in many more patches
        return (10.0 ** (order - 1) / (3 if dimension == 3 else 1),)
    return (50.0,) + (0.1,) * order


@dataclass(frozen=True)
class GhostPenalty:
    """Which ghost penalty g_h to add, and its weights. A user's own is a function of the space.

    If it is ``guarded``, its patches hold only pieces that the material joins nearby.
    """

    kind: str | Callable[..., Any]
    gamma: tuple[float, ...]
    fat_fraction: float
    times_kappa: bool
    guarded: bool

    @classmethod
    def read(
        cls, given: Any, order: int, dimension: int, guarded: bool, default: str = "face"
    ) -> "GhostPenalty":
        """Weights with no kind are those of `face`."""
        keys = Keys(as_mapping(given, "kind"), ("kind", "gamma", "fat_fraction", "times_kappa"))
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
        fat_fraction = keys.get("fat_fraction", positive, 0.6)
        if fat_fraction >= 1:
            raise InputError("fat_fraction: must be below 1")
        times_kappa = keys.get("times_kappa", flag, True)
        return cls(kind, gamma[:needed], fat_fraction, times_kappa, guarded)

    @property
    def stabilises(self) -> bool:
        """Whether the paper's bound on the condition number holds."""
        return self.kind not in ("none", "gradient") and min(self.gamma) > 0

    def has_default_weights(self, order: int, dimension: int) -> bool:
        """Return whether it is a built-in one that stabilises at any order."""
        if callable(self.kind) or not self.stabilises:
            return False
        return self.gamma == default_weights(self.kind, order, dimension) and self.times_kappa

    @property
    def is_local(self) -> bool:
        """Whether it is the weak one, with which each cut element gets the β that it needs."""
        return self.kind == "local"

    @property
    def reach(self) -> int:
        """How many layers of cells around its own a rank needs to assemble this penalty."""
        return 2 if callable(self.kind) or self.kind in ("node_patch", "agglomerated") else 1


@dataclass(frozen=True)
class SolverSettings:
    """How to solve the linear system. ``options`` are PETSc's."""

    method: str = "auto"
    library: str = "auto"
    tolerance: float | None = None
    options: str = ""

    @classmethod
    def read(cls, given: Any) -> "SolverSettings":
        keys = Keys(as_mapping(given, "method"), ("method", "library", "tolerance", "options"))
        tolerance = keys.get("tolerance", positive, None)
        if tolerance is not None and tolerance >= 1:
            raise InputError("tolerance: must be below 1")
        return cls(
            keys.get("method", one_of("auto", "direct", "cg"), "auto"),
            keys.get("library", one_of("auto", "petsc", "scipy"), "auto"),
            tolerance,
            str(keys.values.get("options", "")),
        )


@dataclass(frozen=True)
class Refinement:
    """The error estimate and the error bars to refine for."""

    accuracy: float | None
    precision: float | None

    @classmethod
    def read(cls, keys: Keys) -> "Refinement | None":
        goals = [keys.get(key, _share, None) for key in ("accuracy", "precision")]
        return cls(goals[0], goals[1]) if any(goals) else None


def _share(given: Any) -> float:
    if (share := positive(given)) >= 1:
        raise InputError("must be below 1; for 1% write 0.01")
    return share


def per_side(key: str, given: Any, dimension: int, sides: int) -> tuple[Field, ...]:
    """Read one function for all materials, or one for each."""
    fields = tuple(Field.read(key, item, dimension) for item in listed(given))
    if len(fields) not in (1, sides):
        expected = {1: "one (an interface needs two values of kappa)", 2: "one or two"}.get(
            sides, f"one or {sides}"
        )
        raise InputError(f"got {len(fields)} values, expected {expected}")
    return fields * (sides // len(fields))


def as_mapping(given: Any, main_key: str) -> Any:
    return given if isinstance(given, Mapping) else {main_key: given}
