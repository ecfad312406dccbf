"""The reference tables of a simplex that Γ cuts.

Put the vertices inside first. Γ crosses each edge from an inner to an outer vertex once, so its
panel X(ξ) is a polynomial on the product of the inner vertices' simplex and the outer vertices':
a point, a segment, a triangle or a square. The part of the simplex on either side is swept by the
straight rays from X(ξ) to the matching point B(ξ) among that side's vertices.

Everything here is in the barycentric coordinates of the cut simplex.
"""

import math
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from cutdg._runtime.arrays import Floats, Ints, Mask
from cutdg.mesh.reference import lobatto_lattice, monomials, multi_indices, simplex_rule


@dataclass(frozen=True)
class Sample:
    """Gauss points in ξ. Along axis 1, an entry for the value precedes one for each ∂/∂ξ.

    Attributes
    ----------
    weights
        (points,), signed so that the ray from the inner base to X has a positive Jacobian.
    basis
        The panel's nodal basis, (points, 1 + parameters, nodes).
    bases
        B(ξ) for the inner and the outer side, each (points, 1 + parameters, vertices).
    """

    weights: Floats
    basis: Floats
    bases: tuple[Floats, Floats]


@dataclass(frozen=True)
class Pattern:
    """A simplex with given numbers of ``inner`` and ``outer`` vertices, and a panel's degree."""

    inner: int
    outer: int
    degree: int

    @cached_property
    def nodes(self) -> Floats:
        """Each node's weights on the inner vertices and then the outer ones, (nodes, vertices)."""
        return _pairs(*(lobatto_lattice(n, self.degree) for n in (self.inner, self.outer)))

    @cached_property
    def interior(self) -> Mask:
        """Marks the nodes that lie on no face of the simplex."""
        return np.all(self.nodes > 0, axis=1)

    @cached_property
    def corners(self) -> tuple[Ints, Ints, Ints]:
        """The nodes that lie on edges, and each edge's inner and outer vertex."""
        corners = np.flatnonzero((self.nodes == 1).sum(axis=1) == 2)
        inner, outer = np.nonzero(self.nodes[corners])[1].reshape(-1, 2).T
        return corners, inner, outer

    @cached_property
    def facets(self) -> dict[int, "Pattern"]:
        """Each local face that Γ crosses, with its own pattern."""
        inner = [
            (face, pattern(self.inner - 1, self.outer, self.degree)) for face in range(self.inner)
        ]
        outer = [
            (self.inner + face, pattern(self.inner, self.outer - 1, self.degree))
            for face in range(self.outer)
        ]
        return {face: facet for face, facet in inner + outer if facet.inner and facet.outer}

    @cached_property
    def on_faces(self) -> list[Ints]:
        """For each local face, the indices of its pattern's `nodes` in this one's, flattened."""
        entries = np.arange(self.nodes.size).reshape(self.nodes.shape)
        return [np.delete(entries[own == 0], face, axis=1) for face, own in enumerate(self.nodes.T)]

    @cached_property
    def blend(self) -> Floats:
        """The map from boundary nodes to interior nodes, (interior, boundary).

        The map uses the monomials of lowest degree that can match the boundary. A bulge of size hᵐ
        then extends with degree m, which keeps the panel's approximation order (Lenoir's
        construction).
        """
        table = monomials(self._parameters(self.nodes), self._powers)
        boundary = table[~self.interior]
        chosen: list[int] = []
        for column in np.argsort(self._powers.sum(axis=1), kind="stable"):
            if np.linalg.matrix_rank(boundary[:, [*chosen, column]], tol=1e-10) > len(chosen):
                chosen.append(column)
        return table[self.interior][:, chosen] @ np.linalg.inv(boundary[:, chosen])

    @cached_property
    def bulge(self) -> Floats:
        """The map from the nodes to their offsets from the flat panel with the same corners."""
        corners, identity = self.corners[0], np.eye(len(self.nodes))
        return (
            identity
            - pattern(self.inner, self.outer, 1).basis(self.nodes)[:, 0] @ identity[corners]
        )

    def basis(self, weights: Floats) -> Floats:
        """Return the nodal basis and its derivatives at points given like `nodes`."""
        parameters, powers = self._parameters(weights), self._powers
        tables = [monomials(parameters, powers)]
        for axis, step in enumerate(np.eye(powers.shape[1], dtype=int)):
            tables.append(2 * powers[:, axis] * monomials(parameters, (powers - step).clip(0)))
        vandermonde = monomials(self._parameters(self.nodes), powers)
        return np.stack(tables, axis=1) @ np.linalg.inv(vandermonde)

    @cached_property
    def _powers(self) -> Ints:
        return _pairs(*(multi_indices(n, self.degree)[:, 1:] for n in (self.inner, self.outer)))

    def _parameters(self, weights: Floats) -> Floats:
        # Centred on [−1, 1], where monomials are better conditioned.
        return 2 * np.delete(weights, [0, self.inner], axis=1) - 1


pattern = cache(Pattern)


@cache
def sample(shape: Pattern, count: int) -> Sample:
    """Tabulate a pattern at ``count`` Gauss points along each parameter."""
    vertices = shape.inner + shape.outer
    (inner, inner_weights), (outer, outer_weights) = (
        simplex_rule(n, count) for n in (shape.inner, shape.outer)
    )
    points = _pairs(inner, outer)
    is_inner = np.arange(vertices) < shape.inner
    directions = np.eye(vertices) - np.eye(vertices)[np.where(is_inner, 0, shape.inner)]
    directions = np.delete(directions, [0, shape.inner], axis=0)
    jets = np.concatenate([points[:, None], np.tile(directions, (len(points), 1, 1))], axis=1)
    ray = np.where(is_inner, -points[0], points[0])
    orientation = np.sign(np.linalg.det(np.vstack([ray, directions])[:, 1:]))
    size = math.factorial(shape.inner - 1) * math.factorial(shape.outer - 1)
    weights = orientation * np.kron(inner_weights, outer_weights) / size
    return Sample(weights, shape.basis(points), (jets * is_inner, jets * ~is_inner))


def _pairs(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return every row of ``first`` beside every row of ``second``."""
    return np.hstack([first.repeat(len(second), axis=0), np.tile(second, (len(first), 1))])
