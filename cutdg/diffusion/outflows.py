"""Subtract a constant *level* from u, and compute the heat flow through each term.

Only the terms through which heat leaves the domain are non-zero on constants. The other terms
vanish on constants only up to the rounding of their penalties, and at u = 293 K that rounding can
exceed a real flux. So we solve for u − level, and let the level enter only through the first kind
of term. Where materials are coupled weakly, each connected body of one material gets its own level.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cutdg._runtime.arrays import Floats, Ints
from cutdg.diffusion.terms.term import Term
from cutdg.fem import Matrix, Space
from cutdg.linalg.blocks import BlockMatrix
from cutdg.linalg.components import Components, coupled_pairs
from cutdg.linalg.system import BlockSystem

_PULL = 1e-12


@dataclass(frozen=True)
class Outflow:
    """One rank's part of the heat flow through a term, as an affine function of u − level.

    The flow is the term's contribution to the equation for v = 1, so the fluxes balance ∫ f.
    ``kind`` and ``name`` are the term's ``flow`` and ``name``.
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
    """A term with its matrix, its load, and the result of its `Term.inner_flow`."""

    term: Term
    matrix: Matrix | None
    load: Floats | None
    flow: tuple[float, Floats] | None


@dataclass(frozen=True)
class Levelled:
    """The ``level`` of u, as one number or by element; b − A level; and the heat flows."""

    level: Floats | float
    remainder: Floats
    outflows: tuple[Outflow, ...]


class Loads:
    """The loads of a problem's terms, and the products of their matrices with constants.

    Attributes
    ----------
    load
        The sum b of the loads, (elements, size).
    fixed_elements
        The owned elements in which a term fixes the constant in u.
    """

    def __init__(self, V: Space, parts: Sequence[Assembled]) -> None:
        self._V, self._inner, zero = V, np.zeros(V.shape), np.broadcast_to(0.0, V.shape)
        self._external, self._flows = [], [(own.term, *own.flow) for own in parts if own.flow]
        for term, matrix, vector, _ in parts:
            own = zero if vector is None else vector.reshape(V.shape)
            if matrix and term.fixes_constants:
                self._external.append((term, own, matrix.row_sums().reshape(V.shape)))
            elif term.flow and not term.joins_materials:
                self._external.append((term, own, zero))
            else:
                self._inner += own
        self.load = sum((own for _, own, _ in self._external), self._inner)
        self._stiffness = sum((w.sum(axis=1) for _, _, w in self._external), zero[:, 0])
        self.fixed_elements = np.flatnonzero(self._stiffness)

    @cached_property
    def uniform(self) -> Levelled:
        """The system for one level, the constant nearest to u in the energy norm.

        Adding a constant to u adds it to the level, and leaves the system unchanged.
        """
        sums = np.array([self.load.sum(), self._stiffness.sum()])
        total, stiffness = self._V.mesh.ranks.sum(sums)
        return self._less(float(total / stiffness) if stiffness > 0 else 0.0, self._inner)

    def by_body(self, system: BlockSystem, couplings: BlockMatrix) -> Levelled:
        """Return the system for the level nearest to u in energy that is constant on each body."""
        from scipy import sparse  # slow to load
        from scipy.sparse.linalg import spsolve

        elements, ranks, common = system.elements, self._V.mesh.ranks, self.uniform.level
        links = coupled_pairs(system.blocks, elements)
        bodies = Components.connected(elements, links[np.equal(*elements.sides[links].T)], ranks)
        labels = elements.extended(bodies.labels, ranks)
        rows, columns = bodies.labels[couplings.rows], labels[elements.numbered(couplings.indices)]
        slots = np.flatnonzero(rows != columns)
        weights = couplings.distinct.sum(axis=1)[couplings.which[slots]]
        pairs, shape = (rows[slots], columns[slots]), (bodies.count,) * 2
        between = ranks.sum(sparse.csr_array((weights.sum(axis=1), pairs), shape))
        stiffness = bodies.totals(self._stiffness, ranks)
        # A tiny penalty towards the common level keeps the matrix regular despite rounding.
        diagonal = (1 + _PULL) * (stiffness - between.sum(axis=1))
        given = bodies.totals(self.load.sum(axis=1), ranks) - common * stiffness
        matrix = sparse.csc_array(between + sparse.diags_array(np.where(diagonal > 0, diagonal, 1)))
        levels = common + np.atleast_1d(spsolve(matrix, given))

        # The couplings vanish on constants, so only the differences of the levels enter.
        inner, steps = self._inner.copy(), levels[pairs[1]] - levels[pairs[0]]
        np.subtract.at(inner, couplings.rows[slots], weights * steps[:, None])
        return self._less(levels[bodies.labels], inner)

    def _less(self, level: Floats | float, inner: Floats) -> Levelled:
        """Return the system for u − ``level``, given the load of the terms inside the domain."""
        levels, ranks = np.reshape(level, (-1, 1)), self._V.mesh.ranks
        remainder, outflows = inner.copy(), []
        for term, own, weights in self._external:
            remainder += (own := own - levels * weights)
            outflows.append(Outflow.of(term, float(own.sum()), weights))
        for term, constant, vector in self._flows:
            sizes = np.abs(weights := vector.reshape(self._V.shape))
            total, size = ranks.sum(np.array([(sizes * levels).sum(), sizes.sum()]))
            constant -= float((weights * (levels - total / (size or 1))).sum())
            outflows.append(Outflow.of(term, constant, weights))
        return Levelled(level, remainder, tuple(outflows))
