"""The heat through each contact, and the contacts that all but part their two bodies."""

import numpy as np

from cutdg._runtime.arrays import Ints
from cutdg._runtime.notices import warn
from cutdg.assembly.function_space import FunctionSpace
from cutdg.diffusion.outflows import Outflow
from cutdg.forms.interface import Coupling, is_between, resistance

# From this R κ / h on, a body's level hangs on its contacts as it does on a poor conductor.
_INSULATING = 100


def contact_outflows(coupling: Coupling) -> list[Outflow]:
    """Each is positive from the first of its two materials to the second."""
    V, outflows = coupling.sipg.V, []
    for contact in V.problem.contacts:
        region = [p.only(is_between(contact, V.broken, p.owners)) for p in V.region("interfaces")]
        sign = 1 if contact.between[0] < contact.between[1] else -1
        weights = -sign * V.summed(V.loads(coupling.heat, region))
        constant = sign * float(V.summed(V.loads(coupling.heat_of_data, region)).sum())
        elements = np.flatnonzero(weights.any(axis=1))
        outflows.append(Outflow(contact.name, constant, elements, weights[elements], "contact"))
    return outflows


def check_contacts(V: FunctionSpace) -> None:
    space, names = V.broken, [side.name for side in V.problem.sides]
    for number, contact in enumerate(V.problem.contacts, 1):
        if not space.ranks.sum(is_between(contact, space, space.geometry.interface.owners).any()):
            first, second = (names[side] for side in contact.between)
            warn(
                f"contacts: {number}: '{first}' and '{second}' do not touch, so it has no effect",
                space.ranks,
            )


def insulated_pairs(V: FunctionSpace) -> Ints:
    """Return the pairs of elements, both ways round, between which a contact lets little pass."""
    rule = V.broken.geometry.interface
    kappa = V.kappa[rule.owners].min(axis=1)
    R = resistance(V.problem, V.broken, rule)[rule.middles]
    pairs = rule.owners[R * kappa > _INSULATING * V.problem.h]
    return np.vstack([pairs, pairs[:, ::-1]])
