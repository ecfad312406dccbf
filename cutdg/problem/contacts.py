"""Contact resistances between materials."""

from dataclasses import dataclass
from typing import Any

from cutdg._runtime.messages import blaming, canonical, quoted, suggestion
from cutdg.exceptions import InputError
from cutdg.expressions.field import Field
from cutdg.expressions.values import Keys, listed
from cutdg.mesh.names import distinct, read_name


@dataclass(frozen=True)
class Contact:
    """u falls by the ``resistance`` times the heat flux, from either material to the other."""

    name: str
    between: tuple[int, int]
    resistance: Field


def read_contacts(given: Any, materials: list[str], dimension: int) -> list[Contact]:
    contacts: list[Contact] = []
    for number, entry in enumerate(listed(given), 1):
        with blaming(number):
            keys = Keys(entry, ("name", "between", "resistance"))
            pair = keys.need("between", lambda value: _pair(value, materials))
            if any(set(pair) == set(other.between) for other in contacts):
                raise InputError("between: these two materials have a contact already")
            field = keys.need(
                "resistance", lambda value: Field.read("resistance", value, dimension)
            )
            name = keys.get("name", read_name, "-".join(materials[side] for side in pair))
            contacts.append(Contact(name, pair, field.at_least_zero()))
    distinct(contact.name for contact in contacts)
    return contacts


def _pair(given: Any, materials: list[str]) -> tuple[int, int]:
    if len(names := listed(given)) != 2:
        raise InputError(f"expected the names of two materials, got {quoted(given)}")
    first, second = (_material(read_name(name), materials) for name in names)
    if first == second:
        raise InputError(f"expected two different materials, got {quoted(materials[first])} twice")
    return first, second


def _material(name: str, materials: list[str]) -> int:
    """Letter case counts only where two names need it."""
    alike = [index for index, own in enumerate(materials) if canonical(own) == canonical(name)]
    if name not in materials and len(alike) != 1:
        raise InputError(f"unknown material {quoted(name)}{suggestion(name, materials)}")
    return materials.index(name) if name in materials else alike[0]
