"""The groups of keys in a problem: ghost penalty, boundary conditions and solver."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from cutdg.exceptions import InputError
from cutdg.problem.expression import ZERO, apply
from cutdg.problem.field import Field
from cutdg.problem.formula import parse_condition
from cutdg.problem.values import Keys, flag, listed, numbers, one_of, positive

PENALTY_KINDS = ("face", "gradient", "none", "face_patch", "node_patch", "agglomerated")


def default_weights(kind: str, order: int, dimension: int) -> tuple[float, ...]:
    """Return the paper's γⱼ, or a small weight that keeps a projection penalty stable."""
    if kind in ("face_patch", "agglomerated"):
        return (10.0**order,)
    if kind == "node_patch":  # in 3D a cell lies in many more patches
        return (10.0 ** (order - 1) / (3 if dimension == 3 else 1),)
    return (50.0,) + (0.1,) * order


@dataclass(frozen=True)
class GhostPenalty:
    """Which ghost penalty g_h to add, and its weights."""

    kind: str
    gamma: tuple[float, ...]
    fat_fraction: float
    times_kappa: bool

    @classmethod
    def read(cls, given: Any, order: int, dimension: int) -> "GhostPenalty":
        keys = Keys(_as_mapping(given, "kind"), ("kind", "gamma", "fat_fraction", "times_kappa"))
        kind = keys.get("kind", one_of(*PENALTY_KINDS), "face")
        gamma = keys.get("gamma", numbers, default_weights(kind, order, dimension))
        needed = {"face": order + 1, "gradient": 2, "none": 0}.get(kind, 1)
        if len(gamma) < needed:
            raise InputError(f"gamma: '{kind}' needs {needed} weights at order {order}")
        if min(gamma, default=0) < 0:
            raise InputError("gamma: weights must not be negative")
        fat_fraction = keys.get("fat_fraction", positive, 0.6)
        if fat_fraction >= 1:
            raise InputError("fat_fraction: must be below 1")
        return cls(kind, gamma[:needed], fat_fraction, keys.get("times_kappa", flag, True))

    @property
    def stabilises(self) -> bool:
        """Whether the paper's bound on the condition number holds."""
        return self.kind not in ("none", "gradient") and min(self.gamma) > 0

    @property
    def reach(self) -> int:
        """How many layers of cells around its own a rank needs to assemble this penalty."""
        return 2 if self.kind in ("node_patch", "agglomerated") else 1


@dataclass(frozen=True)
class Condition:
    """u = value, κ ∂ₙu = value, or κ ∂ₙu + alpha u = value on a part of the boundary."""

    kind: str
    part: str
    where: Field | None
    value: tuple[Field, ...] | None
    alpha: Field | None

    @classmethod
    def read(cls, given: Any, dimension: int, sides: int) -> "Condition":
        keys = Keys(_as_mapping(given, "kind"), ("kind", "part", "where", "value", "alpha"))
        kind = keys.need("kind", one_of("dirichlet", "neumann", "robin"))
        part = keys.get("part", one_of("all", "surface", "walls"), "all")
        if part == "surface" and sides == 2:
            raise InputError("part: Γ is an interface here; it takes jump and flux_jump")
        if kind != "robin" and "alpha" in keys:
            raise InputError("alpha: only a Robin condition has one")
        where = keys.get("where", lambda value: _selection(value, dimension), None)
        value = keys.get("value", lambda v: per_side("boundary: value", v, dimension, sides), None)
        alpha = None
        if kind == "robin":
            alpha = keys.need("alpha", lambda v: Field.read("boundary: alpha", v, dimension, True))
        return cls(kind, part, where, value, alpha)


@dataclass(frozen=True)
class SolverSettings:
    """How to solve the linear system. ``options`` are PETSc's."""

    method: str = "auto"
    library: str = "auto"
    tolerance: float | None = None
    options: str = ""

    @classmethod
    def read(cls, given: Any) -> "SolverSettings":
        keys = Keys(_as_mapping(given, "method"), ("method", "library", "tolerance", "options"))
        tolerance = keys.get("tolerance", positive, None)
        if tolerance is not None and tolerance >= 1:
            raise InputError("tolerance: must be below 1")
        return cls(
            keys.get("method", one_of("auto", "direct", "cg"), "auto"),
            keys.get("library", one_of("auto", "petsc", "scipy"), "auto"),
            tolerance,
            str(keys.values.get("options", "")),
        )


def per_side(key: str, given: Any, dimension: int, sides: int) -> tuple[Field, ...]:
    """Read one function for all sides, or one for each."""
    fields = tuple(Field.read(key, item, dimension) for item in listed(given))
    if len(fields) not in (1, sides):
        expected = "one or two" if sides == 2 else "one (an interface needs two values of kappa)"
        raise InputError(f"got {len(fields)} values, expected {expected}")
    return fields * (sides // len(fields))


def _as_mapping(given: Any, main_key: str) -> Any:
    return given if isinstance(given, Mapping) else {main_key: given}


def _selection(given: Any, dimension: int) -> Field:
    key = "boundary: where"
    if callable(given):
        return Field.read(key, lambda *x: _as_mask(np.asarray(given(*x))), dimension)
    if isinstance(given, str):
        return Field(key, (parse_condition(given, dimension),))
    return Field(key, (apply(np.less, Field.read(key, given, dimension).expression, ZERO),))


def _as_mask(values: Any) -> Any:
    return values if values.dtype == bool else values < 0
