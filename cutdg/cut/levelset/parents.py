"""Parent simplices, which several level sets cut, and how points are placed on those level sets.

A parent gives its sub-cells the values of a level set, its root on an edge, and the projection of a
point onto the intersection of several zero sets. The projection is a damped Gauss–Newton iteration.
A point on a face or an edge of the parent moves only within that face or edge, so that the
neighbouring parent finds the same point.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cutdg._runtime.arrays import Floats, Ints, Mask
from cutdg.cut.levelset.crossings import EMPTY
from cutdg.cut.levelset.roots import roots_along
from cutdg.mesh.simplices import barycentric_gradients, extents
from cutdg.shapes.layout import Layout
from cutdg.shapes.level_set import SNAP_ROUNDINGS, LevelSet

# A computed point carries the rounding of all the cuts that led to it.
_ROUNDINGS = 8 * SNAP_ROUNDINGS
_NEWTON_STEPS = 20
# Keeps Newton's steps finite where two level sets coincide, or a point cannot move.
_DAMPING = 1e-9


@dataclass(frozen=True)
class Parents:
    """The parent simplices, which sub-cells are cut from.

    A set of a simplex's vertices, or of its slots, is stored as a bit mask. A point's *carrier* is
    the set of vertices of the smallest face that contains the point.

    Attributes
    ----------
    corners
        (n, d + 1, d).
    operands
        The level set in each slot, (n, slots).
    flat
        The set of vertices between which nothing is curved.
    curved
        Whether to follow the level sets themselves, rather than their linear interpolants.
    """

    corners: Floats
    operands: Ints
    flat: Ints
    layout: Layout
    curved: bool

    @cached_property
    def sizes(self) -> Floats:
        return extents(self.corners)

    @cached_property
    def bending(self) -> Ints:
        """The set of slots whose level sets are curved."""
        is_curved = np.array([self.curved and not f.is_plane for f in self.layout.level_sets], bool)
        bends = is_curved[self.operands] & (self.operands != EMPTY)
        return bends @ (1 << np.arange(self.operands.shape[1]))

    @cached_property
    def gradients(self) -> Floats:
        """∇λᵢ, (n, d + 1, d)."""
        return barycentric_gradients(self.corners)

    @cached_property
    def slopes(self) -> Floats:
        """The gradient of each slot's linear interpolant, (n, slots, d)."""
        return self._corner_values @ self.gradients

    def barycentric(self, rows: Ints, points: Floats) -> Floats:
        """Return the coordinates of ``points`` (n, m, d) in their parents, (n, m, d + 1)."""
        weights = (points - self.corners[rows, :1]) @ self.gradients[rows].transpose(0, 2, 1)
        weights[..., 0] += 1
        return weights

    def values(self, rows: Ints, slot: int, points: Floats) -> Floats:
        """Return a slot's level set at ``points`` (n, m, d)."""
        values = np.ones(points.shape[:2])
        for level_set, chosen in self._level_sets(rows, slot):
            values[chosen] = level_set(points[chosen].clip(*level_set.box.T))
        return values

    def vertex_values(self, rows: Ints, slot: int, points: Floats, carriers: Ints) -> Floats:
        """Return the values at sub-cells' vertices, with exactly zero on the zero set."""
        given = self._corner_values[rows, slot]
        values = np.einsum("nmv,nv->nm", self.barycentric(rows, points), given)
        rounding = np.finfo(float).eps * np.abs(self.corners[rows]).max(axis=1)
        noise = (np.abs(self.slopes[rows, slot]) * rounding).max(axis=1)
        values[np.abs(values) <= _ROUNDINGS * noise[:, None]] = 0
        for level_set, chosen in self._level_sets(rows, slot) if self.curved else []:
            if not level_set.is_plane:
                flat = points[chosen].reshape(-1, points.shape[2]).clip(*level_set.box.T)
                values[chosen] = level_set.snapped(flat, _ROUNDINGS).reshape(len(chosen), -1)
        for corner in range(given.shape[1]):
            values = np.where(carriers == 1 << corner, given[:, corner, None], values)
        return values

    def roots(self, rows: Ints, slot: int, ends: Floats, values: Floats) -> Floats:
        """Return where a slot changes sign on segments with these ``ends`` (n, 2, d)."""
        start, step = ends[:, 0], ends[:, 1] - ends[:, 0]
        shares = values[:, 0] / (values[:, 0] - values[:, 1])
        for level_set, chosen in self._level_sets(rows, slot) if self.curved else []:
            if not level_set.is_plane:
                shares[chosen] = roots_along(
                    lambda points, f=level_set: f(points.clip(*f.box.T)),  # type: ignore[misc]
                    start[chosen],
                    step[chosen],
                    *values[chosen].T,
                )
        return start + shares[:, None] * step

    def may_bend(self, rows: Ints, slots: Ints, carriers: Ints) -> Mask:
        """Return whether an edge or a facet that lies on all of ``slots`` is to be curved."""
        return (slots & self.bending[rows] != 0) & (carriers & ~self.flat[rows] != 0)

    def projected(
        self, rows: Ints, points: Floats, slots: Ints, carriers: Ints, across: Floats | None = None
    ) -> Floats:
        """Project ``points`` (n, d) onto the zero sets of all their ``slots``, by Gauss–Newton.

        The points stay in their carriers, and move at right angles to ``across`` if that is given.
        """
        points = points.copy()
        freedom = self._freedom(rows, carriers, across)
        identity, sizes = np.eye(points.shape[1]), self.sizes[rows]
        rounding = 4 * np.finfo(float).eps * (np.abs(points).max(axis=1) + sizes)
        busy = np.arange(len(points))
        for _ in range(_NEWTON_STEPS):
            if not len(busy):
                break
            normals, distances = self._linearised(rows[busy], points[busy], slots[busy])
            jacobians = normals @ freedom[busy]
            transposed = jacobians.transpose(0, 2, 1)
            normal_matrices = transposed @ jacobians + _DAMPING * identity
            steps = np.linalg.solve(normal_matrices, transposed @ distances[..., None])
            steps = (freedom[busy] @ steps)[..., 0]
            lengths = np.linalg.norm(steps, axis=1)
            points[busy] -= steps / np.maximum(4 * lengths / sizes[busy], 1)[:, None]
            busy = busy[lengths > rounding[busy]]
        return points

    def _linearised(self, rows: Ints, points: Floats, slots: Ints) -> tuple[Floats, Floats]:
        """Return each slot's unit normal and the distance along it; zero for the other slots."""
        normals = np.zeros((len(rows), self.operands.shape[1], points.shape[1]))
        distances = np.zeros(normals.shape[:2])
        for slot in range(self.operands.shape[1]):
            wanted = np.flatnonzero(slots >> slot & 1)
            for level_set, chosen in self._level_sets(rows[wanted], slot):
                here = points[wanted[chosen]].clip(*level_set.box.T)
                values = level_set(here)
                gradients = level_set.gradient(here, values)
                slopes = np.hypot.reduce(gradients, axis=1)
                slopes[slopes == 0] = np.inf
                normals[wanted[chosen], slot] = gradients / slopes[:, None]
                distances[wanted[chosen], slot] = values / slopes
        return normals, distances

    def _freedom(self, rows: Ints, carriers: Ints, across: Floats | None) -> Floats:
        """Return the projections onto the directions in which points may move, (n, d, d)."""
        dimension = self.corners.shape[2]
        barred = [
            self.gradients[rows, corner] * (~carriers >> corner & 1)[:, None]
            for corner in range(dimension + 1)
        ]
        freedom = np.tile(np.eye(dimension), (len(rows), 1, 1))
        for direction in barred + ([] if across is None else [across]):
            left = np.einsum("nij,nj->ni", freedom, direction)
            length = np.linalg.norm(left, axis=1)
            length[length <= 1e-9 * np.linalg.norm(direction, axis=1)] = np.inf
            left /= length[:, None]
            freedom -= left[:, :, None] * left[:, None]
        return freedom

    def _level_sets(self, rows: Ints, slot: int) -> Iterator[tuple[LevelSet, Ints]]:
        """Yield each level set that is in a slot, with its positions among ``rows``."""
        indices = self.operands[rows, slot]
        for index in np.unique(indices[indices != EMPTY]):
            yield self.layout.level_sets[index], np.flatnonzero(indices == index)

    @cached_property
    def _corner_values(self) -> Floats:
        """Each slot at the corners, (n, slots, d + 1)."""
        count, size, dimension = self.corners.shape
        values = np.ones((count, self.operands.shape[1], size))
        for slot in range(self.operands.shape[1]):
            for level_set, chosen in self._level_sets(np.arange(count), slot):
                points = self.corners[chosen].reshape(-1, dimension)
                values[chosen, slot] = level_set.snapped(points).reshape(-1, size)
        return values
