"""Place the nodes of the *panel*, the polynomial piece of Γ, in each simplex with one level set.

The input is simplices of one `Pattern`, and the output is their nodes' barycentric coordinates.
Corners are the roots of φ on the edges. The nodes on each face come next, and the interior ones
last. Each starts where blending of the earlier nodes puts it, and moves to a root of φ along one
direction. This is the reconstruction of a zero set by higher-order surface elements, as in Fries
and Omerović (2016).

A node on a face depends on that face alone, so neighbouring panels meet without a gap, and the
divergence theorem holds exactly on the domain that they bound.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cutdg._runtime.arrays import Floats, Ints, Mask, across, take_rows
from cutdg.cut.levelset.pattern import Pattern, pattern
from cutdg.cut.levelset.roots import Function, roots_along
from cutdg.mesh.keys import row_keys
from cutdg.mesh.simplices import barycentric_gradients, extents, face_vertices

# On a panel this small relative to its simplex, the curvature is lost in rounding.
SHORTEST_CURVED = 1e-6


@dataclass(frozen=True)
class Simplices:
    """Cells or faces: each vertex's key, position, φ, and whether panels stay flat around it."""

    keys: Ints
    points: Floats
    values: Floats
    flat: Mask

    def __len__(self) -> int:
        return len(self.keys)

    def __getitem__(self, rows: Ints | slice) -> "Simplices":
        return Simplices(*(take_rows(array, rows) for array in self._arrays))

    @property
    def names(self) -> Ints:
        """Numbers that are equal for simplices with the same panel."""
        return row_keys(np.where(self.flat, ~self.keys, self.keys))

    @property
    def sizes(self) -> Floats:
        return extents(self.points)

    def face(self, opposite: int) -> "Simplices":
        vertices = face_vertices(self.keys.shape[1])[opposite]
        return Simplices(*(array.take(vertices, axis=1) for array in self._arrays))

    def reordered(self, rows: Ints, order: Ints) -> "Simplices":
        """Return some rows, each with its vertices in its own ``order``."""
        at = rows[:, None] * self.keys.shape[1] + order
        return Simplices(*(a.reshape(-1, *a.shape[2:]).take(at, axis=0) for a in self._arrays))

    def gradients(self) -> Floats:
        """Return the gradient of φ's linear interpolant on each cell, (n, d)."""
        rises = self.values - self.values[:, :1]
        return np.einsum("nv,nvd->nd", rises, barycentric_gradients(self.points))

    def by_pattern(self, rows: Ints, degree: int) -> Iterator[tuple[Ints, Ints, Pattern]]:
        """Group cut ``rows`` by their pattern. Yield the rows, a vertex order and the pattern.

        The order puts the inner vertices first. A vertex on Γ counts as outer.
        """
        size, is_outer = self.keys.shape[1], take_rows(self.values, rows) >= 0
        ranks = take_rows(self.keys, rows).astype(np.uint64) | is_outer.astype(np.uint64) << 63
        order, outer = ranks.argsort(axis=1), across(np.add, is_outer.view(np.int8))
        degrees = np.where(across(np.logical_and, take_rows(self.flat, rows)), 1, degree)
        for own_degree in sorted({1, degree}):
            for count in range(1, size):
                if len(found := np.flatnonzero((outer == count) & (degrees == own_degree))):
                    shape = pattern(size - count, count, own_degree)
                    yield rows[found], take_rows(order, found), shape

    @property
    def _arrays(self) -> tuple[np.ndarray, ...]:
        return self.keys, self.points, self.values, self.flat


def panel_nodes(simplices: Simplices, shape: Pattern, level_set: Function | None) -> Floats:
    """Return the nodes' barycentric coordinates, (simplices, nodes, vertices).

    The nodes lie on the zero set of ``level_set``, or without one, of the linear interpolant.
    """
    nodes = np.zeros((len(simplices), *shape.nodes.shape))
    corners, inner, outer = shape.corners
    first, last = (simplices.values.take(ends, axis=1) for ends in (inner, outer))
    if level_set is None:
        crossing = first / (first - last)
    else:
        start, stop = (simplices.points.take(ends, axis=1) for ends in (inner, outer))
        crossing = roots_along(level_set, start, stop - start, first, last)
    nodes[:, corners, inner], nodes[:, corners, outer] = 1 - crossing, crossing
    if len(corners) < len(shape.nodes):
        _fill(simplices, nodes, shape, level_set)
    return nodes


def _fill(simplices: Simplices, nodes: Floats, shape: Pattern, level_set: Function | None) -> None:
    """Place the nodes between the corners: first those on the faces, then the interior ones."""
    for face, facet in shape.facets.items():
        if len(facet.nodes) > 1:
            on_face = nodes.reshape(len(nodes), -1).take(shape.on_faces[face], axis=1)
            _fill(simplices.face(face), on_face, facet, level_set)
            nodes.reshape(len(nodes), -1)[:, shape.on_faces[face]] = on_face
    nodes[:, shape.interior] = shape.blend @ nodes[:, ~shape.interior]
    reach = extents(nodes)
    rows = np.flatnonzero(~across(np.logical_and, simplices.flat) & (reach > SHORTEST_CURVED))
    if len(rows) and shape.interior.any() and level_set is not None:
        moved = _onto_surface(
            simplices[rows], take_rows(nodes, rows), reach[rows], shape, level_set
        )
        nodes[np.ix_(rows, shape.interior)] = moved


def _onto_surface(
    simplices: Simplices, nodes: Floats, reach: Floats, shape: Pattern, level_set: Function
) -> Floats:
    """Move the interior nodes onto Γ along one direction, without leaving the simplex."""
    direction = _uphill(simplices, nodes, shape)
    start = nodes[:, shape.interior]
    origins = start @ simplices.points
    here = level_set(origins)
    step = -np.sign(here)[..., None] * direction[:, None]
    with np.errstate(divide="ignore", invalid="ignore"):
        to_exit = across(np.minimum, np.where(step < 0, start / -step, np.inf).swapaxes(1, 2))
    step *= np.clip(to_exit, 0, reach[:, None])[..., None]
    there = level_set((start + step) @ simplices.points)
    fraction = roots_along(level_set, origins, step @ simplices.points, here, there)
    return start + fraction[..., None] * step


def _uphill(simplices: Simplices, nodes: Floats, shape: Pattern) -> Floats:
    """Return a direction across Γ in barycentric coordinates, with largest entry one."""
    if shape.inner + shape.outer == 3:
        # The chord's normal stays transversal even where a face is nearly tangent to Γ.
        outwards = shape.nodes.mean(axis=0) * np.where(np.arange(3) < shape.inner, -1, 1)
        chord = nodes[:, -1] - nodes[:, 0]
        along = np.einsum("nv,nvd->nd", chord, simplices.points)
        overlap = np.einsum("v,nvd,nd->n", outwards, simplices.points, along)
        direction = outwards - (overlap / np.einsum("nd,nd->n", along, along))[:, None] * chord
    else:
        slopes = barycentric_gradients(simplices.points)
        direction = np.einsum("nvd,nd->nv", slopes, simplices.gradients())
    return direction / across(np.maximum, np.abs(direction))[:, None]
