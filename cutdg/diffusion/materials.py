"""Each material's coefficient and data."""

from dataclasses import dataclass
from functools import reduce
from itertools import product
from typing import Any

from cutdg._runtime.messages import blaming
from cutdg.diffusion.conductivity import Conductivity
from cutdg.exceptions import InputError
from cutdg.expressions.derivative import derivative
from cutdg.expressions.expression import ZERO, Expression, coordinate
from cutdg.expressions.field import Field
from cutdg.expressions.values import Keys, listed
from cutdg.mesh.domain import MATERIAL_KEYS, Domain
from cutdg.mesh.names import distinct, read_name
from cutdg.problem.settings import per_side

# A derivative, as the axes along which it is taken.
Axes = tuple[int, ...]


@dataclass(frozen=True)
class Side:
    """The coefficient and data of one material. ``exact`` holds u and then its gradient.

    The source ``is_derived`` if it was not stated. The ``operator`` is the equation's left-hand
    side, as the coefficient of each derivative of u.
    """

    name: str
    conductivity: Conductivity
    reaction: Field
    source: Field
    dirichlet: Field
    exact: Field | None
    is_derived: bool
    operator: dict[Axes, Expression]

    @property
    def kappa(self) -> Field:
        """The scalar κ, or a tensor's mean eigenvalue."""
        return self.conductivity.kappa


def read_sides(given: Keys, domain: Domain) -> tuple[Side, ...]:
    """A material's own keys come before the problem's."""
    dimension, count = domain.dimension, domain.sides
    with blaming("kappa"):
        values = listed(given.values.get("kappa", 1))
        kappas = [Conductivity.read("kappa", value, dimension) for value in values]
    common: dict[str, Any] = {"kappa": kappas * (count // len(kappas))}
    for key in ("reaction", "exact", "source", "dirichlet"):
        common[key] = [None] * count
        if key in given:
            common[key] = given.need(key, lambda v, key=key: per_side(key, v, dimension, count))  # type: ignore[misc]

    sides = []
    for index, entry in enumerate(listed(given.values.get("materials", [{}] * count))):
        fields = {key: values[index] for key, values in common.items()}
        with blaming(f"materials: {index + 1}"):
            keys = Keys(entry, MATERIAL_KEYS)
            name = keys.get("name", read_name, str(index + 1))
            for key in fields.keys() & keys.values.keys():
                fields[key] = _own_field(keys, key, name, dimension)
        sides.append(_side(name, domain, **fields))

    with blaming("materials"):
        distinct(side.name for side in sides)
        if len({side.exact is None for side in sides}) > 1:
            raise InputError("exact: give it for every material, or for none")
    return tuple(sides)


def _own_field(keys: Keys, key: str, name: str, dimension: int) -> Field | Conductivity:
    label = f"materials: {name}: {key}"
    read: Any = Conductivity.read if key == "kappa" else Field.read
    return keys.need(key, lambda value: read(label, value, dimension))


def _side(
    name: str,
    domain: Domain,
    kappa: Conductivity,
    reaction: Field | None,
    exact: Field | None,
    source: Field | None,
    dirichlet: Field | None,
) -> Side:
    """Derive what was not stated from the exact solution; without one it is zero."""

    def slope(expression: Expression, axis: int) -> Expression:
        lower, upper = domain.box[axis]
        return derivative(expression, axis, 5e-4 * (upper - lower))

    u, key = (exact.expression, exact.key) if exact else (ZERO, "exact")
    axes, reaction = range(domain.dimension), (reaction or Field("", (ZERO,))).at_least_zero()
    operator: dict[Axes, Expression] = {(): reaction.expression}
    for (a, b), own in zip(product(axes, repeat=2), kappa.anisotropy, strict=True):
        entry, both = kappa.kappa.expression * own.expression, (min(a, b), max(a, b))
        operator[b,] = operator.get((b,), ZERO) - slope(entry, a)
        if domain.axisymmetric and a == 0:
            operator[b,] -= entry / coordinate(0)
        operator[both] = operator.get(both, ZERO) - entry
    applied = sum((c * reduce(slope, along, u) for along, c in operator.items()), ZERO)
    return Side(
        name,
        kappa,
        reaction,
        source or Field(f"{key} (the source derived from it)", (applied,)),
        dirichlet or Field(key, (u,)),
        Field(key, (u, *(slope(u, axis) for axis in axes))) if exact else None,
        source is None,
        operator,
    )
