"""Straight simplices that fill the elements' physical parts, to draw them or to search them.

A `Geometry` keeps quadrature rules and no shapes, so the cutter cuts the wanted cells again.
"""

from dataclasses import dataclass

import numpy as np

from cutdg._runtime.arrays import Floats, Ints
from cutdg.cut.cutters import Cutter
from cutdg.fem.evaluation.locating import deepest
from cutdg.mesh.refine.uniform import divided
from cutdg.mesh.simplices import barycentric_gradients
from cutdg.quadrature.geometry import Geometry


@dataclass(frozen=True)
class Subtriangulation:
    """Simplices with ``vertices`` (n, d + 1, d), sorted by their elements, the ``owners`` (n,)."""

    owners: Ints
    vertices: Floats

    def of(self, elements: Ints) -> "Subtriangulation":
        chosen = np.isin(self.owners, elements)
        return Subtriangulation(self.owners[chosen], self.vertices[chosen])

    def depths(self, elements: Ints, points: Floats) -> Floats:
        """Estimate each point's depth inside its element's simplices. It is negative outside."""
        starts, stops = (np.searchsorted(self.owners, elements, side) for side in ("left", "right"))
        rows = np.arange(len(points)).repeat(stops - starts)
        vertices = self.vertices[starts[rows] + np.arange(len(rows)) - np.searchsorted(rows, rows)]
        gradients = barycentric_gradients(vertices)
        weights = np.einsum("nvd,nd->nv", gradients, points[rows] - vertices[:, 0])
        weights[:, 0] += 1
        heights = (weights / np.linalg.norm(gradients, axis=2)).min(axis=1)
        # A point far from a sliver can be near all its face planes, so test the bounding box too.
        margins = np.minimum(
            points[rows] - vertices.min(axis=1), vertices.max(axis=1) - points[rows]
        )
        depths = np.full(len(points), -np.inf)
        np.maximum.at(depths, rows, np.minimum(heights, margins.min(axis=1)))
        return depths


def subtriangulate(
    cutter: Cutter, geometry: Geometry, curved: bool, elements: Ints, pieces: int
) -> Subtriangulation:
    """Fill some elements with simplices whose edges are about 1 / ``pieces`` of their cells'."""
    mesh, held = geometry.background, geometry.elements
    uncut, cut = elements[~held.is_cut[elements]], elements[held.is_cut[elements]]
    vertices, rows, owners = cutter.triangulate(mesh, held, cut, curved, pieces)
    # Where a cell has several pieces of a material, the integrated Γ says which holds a simplex.
    best = deepest(geometry, rows, owners, vertices.mean(axis=1))
    best = best[np.isin(owners[best], cut)]
    parts = (
        divided(owners[best], vertices[rows[best]], 1 if curved else pieces),
        divided(uncut, mesh.vertices(held.cells[uncut]), pieces),
    )
    owners = np.concatenate([own for own, _ in parts])
    order = np.argsort(owners, kind="stable")
    return Subtriangulation(owners[order], np.concatenate([own for _, own in parts])[order])
