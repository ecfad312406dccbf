"""Straight simplices that fill the elements' physical parts, to draw them or to search them."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from cutdg._runtime.arrays import Floats, Ints
from cutdg.analysis.locating import deepest
from cutdg.cut.levelset.band import Cutting
from cutdg.cut.levelset.subcells import Subcells, split_volumes
from cutdg.cut.polyhedral.cones import simplices_of
from cutdg.cut.polyhedral.faceting import clip_cells, has_facets
from cutdg.cut.topology.elements import elements_of
from cutdg.mesh.background import Background
from cutdg.mesh.keys import joint_key
from cutdg.mesh.refine.bisection import Subdivision
from cutdg.mesh.simplices import barycentric_gradients, measure
from cutdg.quadrature.geometry import Geometry
from cutdg.shapes.layout import Layout


@dataclass(frozen=True)
class Subtriangulation:
    """Simplices (n, d + 1, d), by ascending element."""

    owners: Ints
    vertices: Floats

    def of(self, elements: Ints) -> "Subtriangulation":
        chosen = np.isin(self.owners, elements)
        return Subtriangulation(self.owners[chosen], self.vertices[chosen])

    def depths(self, elements: Ints, points: Floats) -> Floats:
        """Return about how far each point lies inside one element's simplices; negative outside."""
        starts, stops = (np.searchsorted(self.owners, elements, side) for side in ("left", "right"))
        rows = np.arange(len(points)).repeat(stops - starts)
        vertices = self.vertices[starts[rows] + np.arange(len(rows)) - np.searchsorted(rows, rows)]
        gradients = barycentric_gradients(vertices)
        weights = np.einsum("nvd,nd->nv", gradients, points[rows] - vertices[:, 0])
        weights[:, 0] += 1
        heights = (weights / np.linalg.norm(gradients, axis=2)).min(axis=1)
        # The faces of a sliver meet far away, but its bounding box does not.
        margins = np.minimum(
            points[rows] - vertices.min(axis=1), vertices.max(axis=1) - points[rows]
        )
        depths = np.full(len(points), -np.inf)
        np.maximum.at(depths, rows, np.minimum(heights, margins.min(axis=1)))
        return depths


@cache
def lattice(dimension: int, pieces: int) -> tuple[Floats, Ints]:
    """Return the barycentric points and the simplices of a simplex cut ``pieces`` times an edge."""
    # A fine Kuhn mesh of the unit cube fills the simplex x ≥ y ≥ z exactly.
    cube = Background(((0.0, 1.0),) * dimension, (pieces,) * dimension)
    vertices = cube.vertex_indices(cube.cells_of(np.arange(pieces**dimension)))
    vertices = vertices[(np.diff(vertices, axis=2) <= 0).all(axis=(1, 2))]
    points, simplices = np.unique(vertices.reshape(-1, dimension), axis=0, return_inverse=True)
    bounded = np.pad(points / pieces, ((0, 0), (1, 1)), constant_values=(1, 0))
    return -np.diff(bounded, axis=1), simplices.reshape(-1, dimension + 1)


def subtriangulate(
    layout: Layout, geometry: Geometry, curved: bool, elements: Ints, pieces: int
) -> Subtriangulation:
    """Fill some elements with simplices whose edges are about 1 / ``pieces`` of their cells'."""
    mesh, held = geometry.background, geometry.elements
    uncut, cut = elements[~held.is_cut[elements]], elements[held.is_cut[elements]]
    if curved and has_facets(layout):
        triangulation = _clipped(layout, geometry, cut)
    else:
        triangulation = _dissected(layout, geometry, curved, cut, pieces)
    parts = (
        _finer(triangulation, 1 if curved else pieces),
        _finer(Subtriangulation(uncut, mesh.vertices(held.cells[uncut])), pieces),
    )
    owners = np.concatenate([part.owners for part in parts])
    order = np.argsort(owners, kind="stable")
    return Subtriangulation(owners[order], np.concatenate([part.vertices for part in parts])[order])


def _dissected(
    layout: Layout, geometry: Geometry, curved: bool, cut: Ints, pieces: int
) -> Subtriangulation:
    mesh, held = geometry.background, geometry.elements
    whole = Subdivision.of_cells(mesh, np.unique(held.cells[cut]))
    cutting = Cutting(mesh, layout, geometry.order, curved)
    # A curved Γ is followed better by smaller simplices, but the interpolant is the whole cell's.
    cells, materials, vertices = _split(_divided(whole, pieces) if curved else whole, cutting)
    rows, owners = held.pieces_in(cells, materials)
    best = deepest(geometry, rows, owners, vertices.mean(axis=1))
    rows, owners = rows[best], owners[best]
    kept = np.isin(owners, cut)
    return Subtriangulation(owners[kept], vertices[rows[kept]])


def _clipped(layout: Layout, geometry: Geometry, cut: Ints) -> Subtriangulation:
    held = geometry.elements
    clipping = clip_cells(layout, geometry.background, np.unique(held.cells[cut]))
    owners = elements_of(held, clipping.fragments)
    fragments, vertices = simplices_of(clipping, np.isin(owners, cut))
    return Subtriangulation(owners[fragments], vertices)


def _finer(triangulation: Subtriangulation, pieces: int) -> Subtriangulation:
    weights, simplices = lattice(triangulation.vertices.shape[2], pieces)
    vertices = (weights @ triangulation.vertices)[:, simplices].reshape(
        -1, *triangulation.vertices.shape[1:]
    )
    return Subtriangulation(triangulation.owners.repeat(len(simplices)), vertices)


def _divided(cells: Subdivision, pieces: int) -> Subdivision:
    """Divide each cell on its own, with no regard to its neighbours or to walls."""
    _, simplices = lattice(cells.points.shape[2], pieces)
    keys = joint_key(*np.broadcast_arrays(~cells.cells[:, None, None], simplices))
    keys = keys.reshape(-1, simplices.shape[1])
    triangulation = _finer(Subtriangulation(cells.cells, cells.points), pieces)
    level = np.zeros(len(keys), dtype=np.int8)
    return Subdivision(
        triangulation.owners, keys, triangulation.vertices, np.full(keys.shape, -1), level
    )


def _split(simplices: Subdivision, cutting: Cutting) -> tuple[Ints, Ints, Floats]:
    """Return the cell, the material and the vertices of each sub-cell."""
    band = cutting.band(simplices)
    whole, cut = (np.flatnonzero(is_cut == (band.crossings.counts > 0)) for is_cut in (False, True))
    crossings = band.crossings[cut]
    parents = band.parents(cut, crossings.operands)
    subcells, _ = split_volumes(
        Subcells.of_parents(parents, simplices.keys[cut]),
        parents,
        lambda part, slots: crossings.is_settled(part.rows, part.codes[:, 0], slots),
    )
    subcells = subcells[measure(subcells.points) > 1e-12 * measure(parents.corners)[subcells.rows]]
    materials = band.crossings.table[whole, 0], crossings.table[subcells.rows, subcells.codes[:, 0]]
    cells = simplices.cells[np.concatenate([whole, cut[subcells.rows]])]
    return (
        cells,
        np.concatenate(materials),
        np.concatenate([simplices.points[whole], subcells.points]),
    )
