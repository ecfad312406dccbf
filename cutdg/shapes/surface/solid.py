"""The solid that closed shells enclose. Overlapping shells unite, and a nested one is a cavity."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from cutdg._runtime.arrays import Floats, Ints, Mask
from cutdg._runtime.threads import chunks, thread_map
from cutdg.shapes.body import Measures
from cutdg.shapes.surface.seams import directed_edges, edge_numbers, unique_rows
from cutdg.shapes.surface.shells import Shells, area_vectors, areas
from cutdg.shapes.tree import Tree

# Rays that follow no axis or diagonal. One that grazes an edge is cast again in the next direction.
_DIRECTIONS = np.sqrt([[2e-3, 3e-3, 1], [1, 0.05, 0.11], [0.13, 1, 0.7], [0.5, 0.3, 1]])
_DIRECTIONS *= [[1, 1, 1], [-1, 1, -1], [1, -1, 1], [-1, -1, -1]]


@dataclass(frozen=True)
class Solid:
    """The space that ``shells`` enclose. Surfaces within ``precision`` of each other touch."""

    shells: Shells
    tree: Tree
    precision: float

    @property
    def count(self) -> int:
        return len(self.shells.is_oriented)

    def contains(self, points: Floats) -> Mask:
        return np.concatenate([self._contains(points[chunk]) for chunk in chunks(len(points))])

    def _contains(self, points: Floats) -> Mask:
        """Return which points are inside a shell, and not inside one of its cavities."""
        within = self._enclosing(points)
        parents = self._parents
        filled = within
        for _ in range(self._deepest):
            filled = within - within * (filled @ parents > 0)
        return filled @ (parents.sum(axis=1) == 0).astype(int) > 0

    @cached_property
    def measures(self) -> Measures:
        """The triangles' volume and area; unknown unless all separate inside from outside."""
        if len(self._crossings):
            return Measures(None, None)
        corners = self.shells.corners
        corners = corners - corners[0, 0]
        cones = (area_vectors(corners) * corners[:, 0]).sum(axis=1) / 3
        if self.count == 1 and self.shells.is_oriented[0]:
            return Measures(abs(float(cones.sum())), float(areas(corners).sum()))
        rows, front, back = self._test_points
        outwards = self.contains(back).astype(int) - self.contains(front)
        if not outwards.all() or self._has_coincident_faces:
            return Measures(None, None)
        return Measures(float(cones[rows] @ outwards), float(areas(corners).sum()))

    @cached_property
    def outward_corners(self) -> Floats:
        """The triangles, turned to face the outside. Those of an oriented shell turn together."""
        corners, numbers = self.shells.corners, self.shells.numbers
        rows, front, back = self._test_points
        signs = np.zeros(len(corners))
        signs[rows] = self.contains(back).astype(int) - self.contains(front)
        votes = np.bincount(numbers, signs * areas(corners))[numbers]
        signs = np.where(self.shells.is_oriented[numbers], votes, signs)
        return np.where(signs[:, None, None] < 0, corners[:, ::-1], corners)

    @cached_property
    def has_several_bodies(self) -> bool:
        """Whether it has several shells, or one that touches itself along an edge."""
        vertices = unique_rows(self.shells.corners.reshape(-1, 3))[1].reshape(-1, 3)
        return self.count > 1 or bool(edge_numbers(directed_edges(vertices))[1].max() > 2)

    def _enclosing(self, points: Floats) -> sparse.csr_array:
        """Return ones for the shells around each point, (points, shells)."""
        bounds = self.tree.boxes[1]
        reach = 2 * np.linalg.norm(bounds[1] - bounds[0])
        pending = np.flatnonzero(((points >= bounds[0]) & (points <= bounds[1])).all(axis=1))
        windings = sparse.csr_array((len(points), self.count), dtype=np.int64)
        for attempt, direction in enumerate(_DIRECTIONS, start=1):
            hits = self.tree.hits(points[pending], np.tile(reach * direction, (len(pending), 1)))
            kept = ~hits.grazing[hits.rays] | (attempt == len(_DIRECTIONS))
            places = pending[hits.rays[kept]], self.shells.numbers[hits.triangles[kept]]
            windings += sparse.csr_array((hits.signs[kept], places), shape=windings.shape)
            if not len(pending := pending[hits.grazing]):
                break
        counts = np.where(
            self.shells.is_oriented[windings.indices], windings.data, windings.data % 2
        )
        windings.data = (counts != 0).astype(np.int64)
        windings.eliminate_zeros()
        return windings

    @cached_property
    def _test_points(self) -> tuple[Ints, Floats, Floats]:
        """The triangles that are not slivers, and a point just in front of and behind each."""
        corners = self.shells.corners
        vectors = area_vectors(corners)
        sizes = np.linalg.norm(vectors, axis=1)
        longest = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).max(axis=1)
        rows = np.flatnonzero(sizes > 4 * self.precision * longest)
        # Avoid the centroids: a coincident wall split along its other diagonal may share them.
        centres = np.array([0.29, 0.34, 0.37]) @ corners[rows]
        steps = self.precision * vectors[rows] / sizes[rows, None]
        return rows, centres + steps, centres - steps

    @cached_property
    def _has_coincident_faces(self) -> bool:
        _, front, back = self._test_points
        return bool(np.bincount(self.tree.hits(front, back - front).rays).max(initial=0) > 1)

    @cached_property
    def _crossings(self) -> Ints:
        """The pairs of shells in which an edge of the first passes through the second."""
        if self.count == 1:
            return np.empty((0, 2), dtype=np.int64)
        corners, numbers = self.shells.corners, self.shells.numbers

        def crossed(chunk: slice) -> Ints:
            rows = self._test_points[0][chunk]
            # Shrink the triangles a little, so that touching at a point or a line is no crossing.
            inner = corners[rows] + 1e-3 * (corners[rows].mean(axis=1)[:, None] - corners[rows])
            steps = np.roll(inner, 1, axis=1) - inner
            hits = self.tree.hits(inner.reshape(-1, 3), steps.reshape(-1, 3))
            pairs = np.column_stack([numbers[rows[hits.rays // 3]], numbers[hits.triangles]])
            return pairs[pairs[:, 0] != pairs[:, 1]]

        found = thread_map(crossed, chunks(len(self._test_points[0]), 3))
        return np.unique(np.concatenate(found), axis=0)

    @cached_property
    def _ancestors(self) -> sparse.csr_array:
        """Ones where the row's shell lies wholly inside the column's."""
        shape = (self.count, self.count)
        if self.count == 1:
            return sparse.csr_array(shape, dtype=np.int64)
        rows, front, back = self._test_points
        numbers = self.shells.numbers[rows]

        def votes(chunk: slice) -> sparse.csr_array:
            both = (self._enclosing(front[chunk]) * self._enclosing(back[chunk])).tocoo()
            return sparse.csr_array((both.data, (numbers[chunk][both.row], both.col)), shape=shape)

        tally = sum(thread_map(votes, chunks(len(rows))), sparse.csr_array(shape)).tocoo()
        inner, outer = tally.row.astype(np.int64), tally.col.astype(np.int64)
        crossing = np.concatenate([self._crossings, self._crossings[:, ::-1]]) @ [self.count, 1]
        nested = (tally.data == np.bincount(numbers, minlength=self.count)[inner]) & (
            inner != outer
        )
        nested &= ~np.isin(inner * self.count + outer, crossing)
        ones = np.ones(nested.sum(), dtype=np.int64)
        return sparse.csr_array((ones, (inner[nested], outer[nested])), shape=shape)

    @cached_property
    def _parents(self) -> sparse.csr_array:
        ancestors = self._ancestors
        return ancestors - ancestors * (ancestors @ ancestors > 0)

    @cached_property
    def _deepest(self) -> int:
        return int(self._ancestors.sum(axis=1).max())
