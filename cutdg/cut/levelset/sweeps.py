"""Quadrature in simplices that one level set cuts: on their panels, and on either side of them.

The input is panels, and the output is points and weights. A Gauss rule in the panel's parameters ξ
integrates over the panel X(ξ). Its product with a Gauss rule in s integrates over one side, through
the map B(ξ) + s (X(ξ) − B(ξ)), where B(ξ) lies in the hull of that side's vertices. This is the
blending map of Gordon and Hall; where the side has one vertex, it is Duffy's transformation. The
map is a polynomial, so with enough points the rule is exact on the discrete domain.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from cutdg._runtime.arrays import Floats, Ints, Mask, take_rows
from cutdg.cut.levelset.panels import Simplices, panel_nodes
from cutdg.cut.levelset.pattern import Pattern, Sample, sample
from cutdg.cut.levelset.roots import Function
from cutdg.cut.levelset.sweeping import sweep_panels, sweep_sides
from cutdg.mesh.reference import gauss_jacobi
from cutdg.mesh.simplices import face_vertices, measure

# A bulge below this, in barycentric coordinates, is the rounding of the roots.
_PLANE = 1e-12
# Up to these bulges, a panel in 3D is integrated to 1e-12 with 0, 1 and 2 more Gauss points per
# direction than a flat panel needs, since its terms of higher degree are powers of the bulge.
_BULGES = (1e-3, 8e-3, 0.05)


@dataclass(frozen=True)
class PanelScheme:
    """The panels' degree and their numbers of Gauss points, for elements of some ``order``.

    Without a ``level_set``, the panels are flat and follow the linear interpolant.
    """

    order: int
    dimension: int
    level_set: Function | None

    @property
    def degree(self) -> int:
        """The degree of Γ's panels."""
        return 1 if self.level_set is None else self.order + 1

    @property
    def count(self) -> int:
        """Gauss points in each straight direction: one more than the forms need, for the data."""
        return self.order + 2

    @property
    def cost(self) -> int:
        """The number of points on a typical piece of a cell."""
        lateral = self.lateral_count(self.degree)
        return (lateral if self.dimension == 2 else min(lateral, self.count + 2) ** 2) * self.count

    def lateral_count(self, degree: int) -> int:
        """Return the number of Gauss points along a panel that integrates v ∂ₙw over it exactly."""
        return max(self.count, math.ceil((2 * self.order + self.dimension - 2) * degree / 2))

    def lateral_counts(self, shape: Pattern, nodes: Floats) -> Ints:
        """Return the number of Gauss points along each panel. A flatter panel needs fewer."""
        if shape.degree == 1:
            return np.full(len(nodes), self.count)
        bulges = np.abs(np.tensordot(shape.bulge, nodes, (1, 1))).max(axis=0).max(axis=1)
        limits = _BULGES if self.dimension == 3 else (_PLANE,)
        more, exact = np.searchsorted(limits, bulges), self.lateral_count(shape.degree)
        return np.where(more < len(limits), np.minimum(self.count + more, exact), exact)


@dataclass(frozen=True)
class Panels:
    """Cut simplices of one pattern, with their inner vertices first.

    Attributes
    ----------
    rows, order
        Each simplex's row in its band, and the local number there of each of its vertices.
    nodes
        The barycentric coordinates of the panels' nodes, (n, nodes, vertices).
    """

    scheme: PanelScheme
    shape: Pattern
    rows: Ints
    order: Ints
    simplices: Simplices
    nodes: Floats

    @classmethod
    def placed(
        cls,
        band: Simplices,
        scheme: PanelScheme,
        shape: Pattern,
        rows: Ints,
        order: Ints,
        known: "KnownNodes | None",
    ) -> "Panels":
        """Return the panels in some rows of a band, reusing the ``known`` nodes."""
        simplices = band.reordered(rows, order)
        if known is None:
            nodes = panel_nodes(simplices, shape, scheme.level_set)
        else:
            nodes, missing = known.of(simplices)
            if len(missing):
                nodes[missing] = panel_nodes(simplices[missing], shape, scheme.level_set)
        return cls(scheme, shape, rows, order, simplices, nodes)

    def sweeps(self, chosen: Mask, face: int | None = None) -> Iterator[tuple[Ints, "Sweeps"]]:
        """Group the ``chosen`` simplices, or one ``face`` of each, by their number of Gauss points.

        Yield each group's positions among these panels, and its `Sweeps`.
        """
        if not len(found := np.flatnonzero(chosen)):
            return
        shape, vertices, nodes = self.shape, self.simplices.points, self.nodes
        if len(found) < len(chosen):
            vertices, nodes = take_rows(vertices, found), take_rows(nodes, found)
        if face is not None:
            vertices = vertices.take(face_vertices(vertices.shape[1])[face], axis=1)
            nodes = nodes.reshape(len(nodes), -1).take(shape.on_faces[face], axis=1)
            shape = shape.facets[face]
        counts = self.scheme.lateral_counts(shape, nodes)
        for count in np.flatnonzero(np.bincount(counts)).tolist():
            own = slice(None) if (counts == count).all() else counts == count
            arrays = take_rows(vertices, own), take_rows(nodes, own)
            yield found[own], Sweeps(*arrays, sample(shape, count), self.scheme.count)


@dataclass(frozen=True)
class KnownNodes:
    """The nodes of panels that were placed before, sorted by `Simplices.names`."""

    names: Ints
    nodes: Floats

    @classmethod
    def among(
        cls, known: Sequence[Panels], scheme: PanelScheme, shape: Pattern
    ) -> "KnownNodes | None":
        if not (alike := [p for p in known if (p.scheme, p.shape) == (scheme, shape)]):
            return None
        names = np.concatenate([panels.simplices.names for panels in alike])
        order = names.argsort()
        return cls(names[order], take_rows(np.concatenate([p.nodes for p in alike]), order))

    def of(self, simplices: Simplices) -> tuple[Floats, Ints]:
        """Return a row of nodes for each simplex, and the rows that are still to be computed."""
        names = simplices.names
        found = np.searchsorted(self.names, names).clip(max=len(self.names) - 1)
        return take_rows(self.nodes, found), np.flatnonzero(self.names[found] != names)


@dataclass(frozen=True)
class Sweeps:
    """Cut simplices with their panels, and the same Gauss points for all."""

    vertices: Floats
    nodes: Floats
    sample: Sample
    ray_count: int

    def on_side(self, side: int, with_points: bool = True) -> tuple[Floats, Floats]:
        """Return points (n, m, d) and weights (n, m) on the inner (0) or outer (1) pieces.

        A negative weight means that a panel folds over, as seen along the rays.
        """
        count, _, dimension = self.vertices.shape
        weights = np.empty((count, len(self.sample.weights) * self.ray_count))
        points = np.empty((count * with_points, weights.shape[1], dimension))
        tables = self.sample.basis, self.sample.bases[side], (1 - 2 * side) * self.sample.weights
        rays, out = gauss_jacobi(self.ray_count), (points.reshape(-1, dimension), weights.ravel())
        sweep_sides(self.vertices, self.nodes, *tables, *rays, *out)
        return points, weights

    def on_panel(self) -> tuple[Floats, Floats, Floats]:
        """Return points, weights and unit normals, from inner to outer, on the panels of cells."""
        count, _, dimension = self.vertices.shape
        weights = np.empty((count, len(self.sample.weights)))
        points, normals = np.empty((2, *weights.shape, dimension))
        out = points.reshape(-1, dimension), weights.ravel(), normals.reshape(-1, dimension)
        sweep_panels(self.vertices, self.nodes, self.sample.basis, self.sample.weights, *out)
        return points, weights, normals

    def folds(self) -> Mask:
        """Return which panels fold over, as seen from either side."""
        least = [self.on_side(side, with_points=False)[1].min(axis=1) for side in (0, 1)]
        return np.minimum(*least) < -1e-15 * measure(self.vertices)
