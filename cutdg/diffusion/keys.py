"""Read a problem's keys for its terms, including the keys that each material may override."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from cutdg._runtime.messages import blaming, canonical
from cutdg.exceptions import InputError
from cutdg.expressions.derivative import derivative
from cutdg.expressions.expression import Expression
from cutdg.expressions.field import Field, per_side
from cutdg.expressions.values import Keys, listed
from cutdg.mesh.domain import (
    DOMAIN_KEYS,
    Domain,
    material_entries,
    material_names,
    material_shapes,
)


@dataclass(frozen=True)
class Given:
    """The ``keys`` of a problem, its ``domain``, and the ``entries`` of its materials."""

    keys: Keys
    domain: Domain
    entries: list[dict[str, Any]]

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The materials' names."""
        return material_names(self.entries)

    def per_material(self, key: str) -> tuple[Field | None, ...]:
        """Return each material's field under a key: its own, or else the problem's, or ``None``."""
        dimension, count = self.domain.dimension, self.domain.sides
        common: Any = [None] * count
        common = self.keys.get(key, lambda value: per_side(key, value, dimension, count), common)
        return self.overridden(key, common, lambda label, v: Field.read(label, v, dimension))

    def overridden(self, key: str, common: Any, read: Callable[[str, Any], Any]) -> tuple[Any, ...]:
        """Return each material's own value under a key, or else its value in ``common``."""
        values = []
        for number, (entry, name) in enumerate(zip(self.entries, self.names, strict=True), 1):
            with blaming(f"materials: {number}"):
                label, keys = f"materials: {name}: {key}", Keys(entry, list(entry))
                values.append(keys.get(key, lambda v: read(label, v), common[number - 1]))  # noqa: B023
        return tuple(values)

    @cached_property
    def exact(self) -> tuple[Field, ...]:
        """Each material's exact solution; empty if there is none."""
        fields = self.per_material("exact")
        if len({field is None for field in fields}) > 1:
            raise InputError("materials: exact: give it for every material, or for none")
        return tuple(filter(None, fields))

    @cached_property
    def exact_jet(self) -> tuple[Field, ...]:
        """Each material's exact solution, with the components u and then ∇u."""
        axes = range(self.domain.dimension)
        return tuple(
            Field(u.key, (u.expression, *(self.slope(u.expression, axis) for axis in axes)))
            for u in self.exact
        )

    def slope(self, expression: Expression, axis: int) -> Expression:
        """Return a partial derivative, which for a callable is a difference quotient."""
        lower, upper = self.domain.box[axis]
        return derivative(expression, axis, 5e-4 * (upper - lower))


def geometric_keys(problem: Mapping[str, Any], material_keys: Collection[str]) -> dict[str, Any]:
    """Return the keys that describe a problem's domain, without the equation's data."""
    keys = {key: problem[key] for key in DOMAIN_KEYS if key in problem}
    if "precision" in problem:
        keys["starts_coarse"] = True
    keys["sides"] = len(listed(problem.get("kappa", 1)))
    if keys["sides"] not in (1, 2):
        raise InputError(
            f"kappa: expected one value, or two for an interface; got {keys['sides']}; "
            "give more as 'materials'"
        )
    if "materials" in problem:
        if keys["sides"] == 2:
            raise InputError("kappa: give each of the materials its own, in place of two values")
        given = Keys({"materials": problem["materials"]}, ["materials"])
        entries = given.need("materials", lambda value: material_entries(value, material_keys))
        keys |= material_shapes(entries)
    conditions = [c for c in listed(problem.get("boundary", [])) if isinstance(c, Mapping)]
    wheres = [value for c in conditions for key, value in c.items() if canonical(key) == "where"]
    if selections := [where for where in wheres if isinstance(where, str) and where.strip()]:
        keys["selections"] = selections
    parts = [value for c in conditions for key, value in c.items() if canonical(key) == "part"]
    if parts and "mesh" in problem:
        keys["parts"] = parts
    return keys
