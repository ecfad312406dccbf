"""The terms through which heat leaves the domain: the only ones that do not vanish on constants.

The others do so only to the rounding of their penalties. Times 293 kelvin, that rounding can exceed
a real flux. So we solve for u less a constant, its *level*, which these terms alone have to know.
"""

from dataclasses import dataclass

import numpy as np

from cutdg._runtime.arrays import Floats, Ints
from cutdg.assembly.function_space import FunctionSpace, Load
from cutdg.linalg.local_matrices import Term


@dataclass(frozen=True)
class Outflow:
    """∫ κ ∂ₙu over one rank's share of a condition's part, as a function of u less its level.

    It is what the condition's terms leave of the equation for v = 1, so all fluxes balance ∫ f.
    The other kinds are the heat that the "reaction" gives, and that through a "contact".
    """

    name: str
    constant: float
    elements: Ints
    weights: Floats
    kind: str = "boundary"

    def __call__(self, coefficients: Floats) -> float:
        return self.constant - float((self.weights * coefficients[self.elements]).sum())


@dataclass(frozen=True)
class Exchange:
    """The terms and the loads of one condition on the "boundary", or of the "reaction"."""

    name: str
    terms: list[Term]
    loads: list[Load]
    kind: str = "boundary"

    def on_constant(self) -> list[Load]:
        """Return the terms' product with u = 1."""
        return [(t.owners, t.blocks.sum(axis=2)[t.which] * t.scale[:, None]) for t in self.terms]


@dataclass(frozen=True)
class Levelled:
    """The whole ``load`` b, the ``level`` of u, and the ``remainder`` b − A level.

    Attributes
    ----------
    anchored
        The owned elements in which something fixes u's constant.
    """

    load: Floats
    level: float
    remainder: Floats
    outflows: tuple[Outflow, ...]
    anchored: Ints

    @classmethod
    def of(cls, V: FunctionSpace, exchanges: list[Exchange], inner: list[Load]) -> "Levelled":
        """The level is the constant nearest to u in energy, and so moves with one added to u."""
        remainder, rows = V.summed(inner), [own.on_constant() for own in exchanges]
        given = remainder.sum() + sum(_total(V, own.loads) for own in exchanges)
        total, stiffness = V.broken.ranks.sum(np.array([given, sum(_total(V, r) for r in rows)]))
        level = float(total / stiffness) if stiffness > 0 else 0.0

        load, outflows = remainder.copy(), []
        for exchange, own_rows in zip(exchanges, rows, strict=True):
            own, weights = V.summed(exchange.loads), V.summed(own_rows)
            load += own
            own -= level * weights
            remainder += own
            elements = np.flatnonzero(weights.any(axis=1))
            flow = float(own.sum()), elements, weights[elements]
            outflows.append(Outflow(exchange.name, *flow, exchange.kind))
        anchored = np.concatenate([np.empty(0, dtype=int), *(own.elements for own in outflows)])
        return cls(load, level, remainder, tuple(outflows), anchored)


def _total(V: FunctionSpace, loads: list[Load]) -> float:
    is_owned = V.broken.elements.is_owned
    return sum(
        float(values.reshape(*owners.shape, -1)[is_owned[owners]].sum()) for owners, values in loads
    )
