"""Boundary conditions, and the parts of the boundary that they select."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cutdg._runtime.arrays import Floats, Mask
from cutdg._runtime.messages import canonical, quoted
from cutdg.exceptions import InputError
from cutdg.expressions.expression import evaluate
from cutdg.expressions.field import Field
from cutdg.expressions.values import Keys, listed, one_of
from cutdg.mesh.domain import Domain
from cutdg.mesh.mesh_files import MeshFile, listing
from cutdg.mesh.names import distinct, read_name
from cutdg.mesh.selection import read_selection
from cutdg.problem.settings import as_mapping, per_side

_SAMPLES = 20_000
_PARTS = ("all", "surface", "walls")
_EVERYWHERE: tuple[str, tuple[int, ...]] = "all", ()


@dataclass(frozen=True)
class Condition:
    """u = value, κ ∂ₙu = value, or κ ∂ₙu + alpha u = value on a part of the boundary.

    A group of a mesh file is the part "walls", restricted to those with one of some ``labels``.
    It also holds on the faces inside the mesh that have them.
    """

    name: str
    kind: str
    part: str = "all"
    where: Field | None = None
    value: tuple[Field, ...] | None = None
    alpha: Field | None = None
    labels: tuple[int, ...] = ()

    def selects(self, part: str, points: Floats) -> Mask:
        """Return which ``points`` it holds at, on the "walls", the "surface" or "inner" faces."""
        is_other = part == "inner" or self.part not in ("all", part)
        if (is_other and not self.labels) or not len(points):
            return np.zeros(len(points), dtype=bool)
        return self.where(points) != 0 if self.where else np.ones(len(points), dtype=bool)

    def may_hold(self, box: Floats) -> bool:
        """Return whether it holds at any of many points in a box, or on its walls."""
        if self.where is None:
            return True
        inside = box[:, 0] + np.random.default_rng(0).random((_SAMPLES, len(box))) * np.ptp(
            box, axis=1
        )
        samples = [] if self.part == "walls" else [inside]
        for axis, end in np.ndindex(box.shape):
            samples.append(np.where(np.arange(len(box)) == axis, box[axis, end], inside))
        return bool((evaluate(self.where.components, np.concatenate(samples)) == 1).any())


# What holds where no condition does: on the boundary, and between materials.
REST = Condition("rest", "dirichlet")
CONTINUITY = Condition("", "interface")


def read_conditions(given: Any, domain: Domain) -> list[Condition]:
    conditions = [_read(item, number, domain) for number, item in enumerate(listed(given), 1)]
    distinct([REST.name, *(condition.name for condition in conditions)])
    return conditions


def _read(given: Any, number: int, domain: Domain) -> Condition:
    keys = Keys(as_mapping(given, "kind"), ("kind", "name", "part", "where", "value", "alpha"))
    dimension, sides = domain.dimension, domain.sides
    kind = keys.need("kind", one_of("dirichlet", "neumann", "robin"))
    part, labels = keys.get("part", lambda value: _read_part(value, domain), _EVERYWHERE)
    if part == "surface" and sides == 2 and not domain.materials:
        raise InputError("part: Γ is an interface here; it takes jump and flux_jump")
    if kind != "robin" and "alpha" in keys:
        raise InputError("alpha: only a Robin condition has one")
    where = keys.get("where", lambda v: read_selection(v, dimension, domain.precision), None)
    value = keys.get("value", lambda v: per_side("boundary: value", v, dimension, sides), None)
    alpha = None
    if kind == "robin":
        alpha = keys.need("alpha", lambda v: Field.read("boundary: alpha", v, dimension, True))
    name = keys.get("name", read_name, str(number))
    return Condition(name, kind, part, where, value, alpha, labels)


def _read_part(given: Any, domain: Domain) -> tuple[str, tuple[int, ...]]:
    """A mesh's group comes first, since "walls" is a common name for one."""
    if not isinstance(domain.mesh, MeshFile):
        return one_of(*_PARTS)(given), ()
    if labels := domain.mesh.group(given):
        return "walls", labels
    if canonical(given) not in _PARTS:
        raise InputError(
            f"{quoted(given)} is not one of {', '.join(_PARTS)}, nor a group of faces in "
            f"{domain.mesh.name}, which has {listing(domain.mesh.groups)}"
        )
    return canonical(given), ()
