"""The terms through which heat leaves the domain: the only ones that do not vanish on constants.

The others do so only to the rounding of their penalties. Times 293 kelvin, that rounding can exceed
a real flux. So we solve for u less a constant, its *level*, which these terms alone have to know.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cutdg._runtime.arrays import Floats, Ints
from cutdg.diffusion.terms.term import Term
from cutdg.fem import Matrix, Space


@dataclass(frozen=True)
class Outflow:
    """The heat through one rank's share of a term, as a function of u less its level.

    It is what the term leaves of the equation for v = 1, so all fluxes balance ∫ f. ``kind`` and
    ``name`` are the term's ``flow`` and ``name``.
    """

    name: str
    constant: float
    elements: Ints
    weights: Floats
    kind: str = "boundary"

    @classmethod
    def of(cls, term: Term, constant: float, weights: Floats) -> "Outflow":
        """Return u ↦ constant − weights·u, given the weights (elements, size)."""
        elements = np.flatnonzero(weights.any(axis=1))
        return cls(term.name, constant, elements, weights[elements], term.flow or "")

    def __call__(self, coefficients: Floats) -> float:
        return self.constant - float((self.weights * coefficients[self.elements]).sum())


class Assembled(NamedTuple):
    """A term with its matrix and its load."""

    term: Term
    matrix: Matrix | None
    load: Floats | None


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
    def of(cls, V: Space, parts: Sequence[Assembled]) -> "Levelled":
        """The level is the constant nearest to u in energy, and so moves with one added to u."""
        load, remainder, zero = np.zeros(V.shape), np.zeros(V.shape), np.broadcast_to(0.0, V.shape)
        exchanges = []
        for term, matrix, vector in parts:
            own = zero if vector is None else vector.reshape(V.shape)
            load += own
            if matrix and term.fixes_constants:
                exchanges.append((term, own, matrix.row_sums().reshape(V.shape)))
            elif term.flow and not term.joins_materials:
                exchanges.append((term, own, zero))
            else:
                remainder += own
        stiffness = sum(float(weights.sum()) for _, _, weights in exchanges)
        total, stiffness = V.mesh.ranks.sum(np.array([load.sum(), stiffness]))
        level = float(total / stiffness) if stiffness > 0 else 0.0

        outflows = []
        for term, own, weights in exchanges:
            remainder += (own := own - level * weights)
            outflows.append(Outflow.of(term, float(own.sum()), weights))
        anchored = np.concatenate([np.empty(0, dtype=int), *(own.elements for own in outflows)])
        return cls(load, level, remainder, tuple(outflows), anchored)
