"""Parts of the boundary, as the keys ``part`` and ``where`` select them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cutdg._runtime.arrays import Floats, Mask
from cutdg._runtime.messages import canonical, quoted
from cutdg.exceptions import InputError
from cutdg.expressions.derivative import derivative
from cutdg.expressions.expression import ZERO, Expression, apply, evaluate, in_order, replaced
from cutdg.expressions.field import Field
from cutdg.expressions.formula import parse_condition
from cutdg.expressions.values import one_of
from cutdg.mesh.mesh_files import MeshFile, listing

SURFACES = ("all", "surface", "walls")
_SAMPLES = 20_000


@dataclass(frozen=True)
class Selection:
    """The points of one of the `SURFACES` at which ``where`` holds.

    A group of faces in a mesh file is stored as the "walls" that have one of its ``labels``. Such a
    selection also includes the faces inside the mesh that have those labels.
    """

    surface: str = "all"
    where: Field | None = None
    labels: tuple[int, ...] = ()

    @classmethod
    def named(cls, given: Any, mesh: MeshFile | str | None) -> "Selection":
        """Return the surface or group with this name. Groups come first: many are named "walls"."""
        if not isinstance(mesh, MeshFile):
            return cls(one_of(*SURFACES)(given))
        if labels := mesh.group(given):
            return cls("walls", labels=labels)
        if canonical(given) not in SURFACES:
            raise InputError(
                f"{quoted(given)} is not one of {', '.join(SURFACES)}, nor a group of faces in "
                f"{mesh.name}, which has {listing(mesh.groups)}"
            )
        return cls(canonical(given))

    def selects(self, surface: str, points: Floats) -> Mask:
        """Return which ``points`` on the "walls", the "surface" or "inner" faces are selected."""
        is_other = surface == "inner" or self.surface not in ("all", surface)
        if (is_other and not self.labels) or not len(points):
            return np.zeros(len(points), dtype=bool)
        return self.where(points) != 0 if self.where else np.ones(len(points), dtype=bool)

    def may_hold(self, box: Floats) -> bool:
        """Return whether ``where`` holds at any of many random points in a box or on its walls."""
        if self.where is None:
            return True
        shares = np.random.default_rng(0).random((_SAMPLES, len(box)))
        inside = box[:, 0] + shares * np.ptp(box, axis=1)
        samples = [] if self.surface == "walls" else [inside]
        for axis, end in np.ndindex(box.shape):
            samples.append(np.where(np.arange(len(box)) == axis, box[axis, end], inside))
        return bool((evaluate(self.where.components, np.concatenate(samples)) == 1).any())


def read_selection(
    given: Any, dimension: int, precision: float = 0, key: str = "boundary: where"
) -> Field:
    """Return a field that is one where the condition holds, and zero elsewhere.

    An equation such as ``x == 1`` holds up to the distance ``precision`` from its solutions.
    """
    if callable(given):
        return Field.read(key, lambda *x: _as_mask(np.asarray(given(*x))), dimension)
    if isinstance(given, str):
        condition = parse_condition(given, dimension)
        for node in in_order([condition]) if precision else []:
            if node.head is np.equal:
                condition = replaced(condition, node, _nearly(node, dimension, precision))
        return Field(key, (condition,))
    return Field(key, (apply(np.less, Field.read(key, given, dimension).expression, ZERO),))


def _nearly(equation: Expression, dimension: int, precision: float) -> Expression:
    miss = equation.arguments[0] - equation.arguments[1]
    slope = sum((apply(np.absolute, derivative(miss, axis, 0)) for axis in range(dimension)), ZERO)
    # Where the slope is undefined, as at the tip of a cone, only exact equality counts.
    allowed = apply(np.nan_to_num, slope * precision)
    return apply(np.less_equal, apply(np.absolute, miss), allowed)


def _as_mask(values: Any) -> Any:
    return values if values.dtype == bool else values < 0
