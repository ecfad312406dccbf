"""Find holes and inclusions that are about as small as a cell: wires, and in 3D also grains.

The input is a band, and the output is the features' centres and radii. The test is a heuristic that
casts rays. From a point of Γ in each cut simplex, a ray runs along the normal until it leaves the
material, which gives a diameter. If that is small, the material is sampled on circles around the
ray's midpoint. A layer crosses all the circles, a wire misses those across its axis, and a grain
misses all.
"""

import math
from dataclasses import dataclass

import numpy as np

from cutdg._runtime.arrays import Floats, Ints, Mask
from cutdg._runtime.ranks import Ranks
from cutdg._runtime.threads import chunks, thread_map
from cutdg.cut.levelset.band import Band
from cutdg.cut.levelset.curving import curved
from cutdg.cut.levelset.roots import roots_along
from cutdg.cut.levelset.subcells import fronts
from cutdg.shapes.layout import Layout

# The radius, in cells at order 1, below which a wire's capacitance is over 1.5% off. Grading costs
# far more in 3D, so there it is kept for wires and grains that the mesh almost misses.
SMALL_RADIUS, _SMALL_GRAIN = {2: 1.25, 3: 1.0}, 0.6
# The distances at which a ray is sampled, first coarsely and then finely, as fractions of the
# largest diameter.
_FIRST_LOOK, _LADDER = np.array([1 / 3, 2 / 3, 1]), 2.0 ** np.arange(-10, 0.1, 0.5)
# In diameters: the radius of the circle around a feature's centre that must miss the feature, and
# the distance at which we test whether the ray has only grazed the edge of a large body.
_AROUND, _ONWARDS = 1.4, 4
# Enough directions around a normal for one to be across a wire, and on a circle to hit a layer.
_TANGENTS, _ON_CIRCLE = 6, 14


@dataclass(frozen=True)
class Features:
    """Points on the axes of wires and at the centres of grains, with their radii."""

    centres: Floats
    radii: Floats
    is_grain: Mask


def small_features(band: Band, owned: Mask, ranks: Ranks) -> Features:
    """Return the features that all ranks find in their ``owned`` simplices.

    An isolated small body is no feature: it has no surroundings in which u could vary steeply.
    """
    mesh, layout = band.cutting.mesh, band.cutting.layout
    h, box = float(mesh.spacing.min()), np.array(mesh.box)
    points, normals, materials = _surface_points(band[owned & (band.crossings.counts > 0)])
    # Look into the material on either side.
    inside, outside = materials.T.ravel(), materials[:, ::-1].T.ravel()
    rows = np.flatnonzero((inside != outside) & (outside != layout.void))
    points, inwards = np.tile(points, (2, 1)), np.vstack([-normals, normals])
    rays = _RayCaster(layout, box, 2 * SMALL_RADIUS[mesh.dimension] * h / band.cutting.order)
    parts = [rows[part] for part in chunks(len(rows), len(_FIRST_LOOK))]
    table = np.concatenate(
        thread_map(lambda r: rays.closed(points[r], inwards[r], inside[r]), parts)
    )

    # Round the features, which leaves a few points per radius of length, the same on all ranks.
    table[:, -2] = h * 2 ** (np.round(4 * np.log2(table[:, -2] / h)) / 4)
    steps = table[:, -2:-1] / 4
    table[:, :-2] = box[:, 0] + steps * np.round((table[:, :-2] - box[:, 0]) / steps)
    table = np.unique(np.concatenate(ranks.gather(table)), axis=0)
    return Features(table[:, :-2], table[:, -2], table[:, -1] > 0)


@dataclass(frozen=True)
class _RayCaster:
    """Samples the material along rays, to find features up to the diameter ``widest``.

    A ray is reflected at a wall, as at a plane of symmetry. It is not reflected at two walls at
    once, or any Γ that cuts off a corner of the box would look like a wire.
    """

    layout: Layout
    box: Floats
    widest: float

    def closed(self, points: Floats, inwards: Floats, materials: Ints) -> Floats:
        """Return the centre, the radius and whether it is a grain, of each feature that is hit."""
        rows = np.any(self._has_left(points, inwards, self.widest * _FIRST_LOOK, materials), axis=1)
        if not rows.any():
            return np.empty((0, len(self.box) + 2))
        points, inwards, materials = points[rows], inwards[rows], materials[rows]
        diameters = self._depths(points, inwards, materials)
        centres = points + diameters[:, None] / 2 * inwards
        tangents, reach = _tangents(inwards), np.outer(diameters, [-_ONWARDS, _ONWARDS])
        ended = np.array(
            [self._is_clear(centres, inwards, t, diameters, materials) for t in tangents]
        )
        left = np.array([self._has_left(centres, t, reach, materials) for t in tangents])
        is_lopsided = left[..., 0] != left[..., 1]
        is_grain = np.all(ended, axis=0) & (len(self.box) == 3)
        widest = self.widest * np.where(is_grain, _SMALL_GRAIN / SMALL_RADIUS[3], 1)
        is_small = (diameters > self.widest * _LADDER[0]) & (diameters < widest)
        is_small &= np.any(ended, axis=0) & ~np.any(is_lopsided & ~ended, axis=0)
        return np.column_stack([centres, diameters / 2, is_grain])[is_small]

    def _is_clear(
        self, centres: Floats, first: Floats, second: Floats, diameters: Floats, materials: Ints
    ) -> Mask:
        """Return whether a circle, in the plane of two directions, lies outside a material."""
        rows = np.arange(len(centres))
        for angle in math.tau * (np.arange(_ON_CIRCLE) / _ON_CIRCLE + 1 / 4):
            directions = math.cos(angle) * first[rows] + math.sin(angle) * second[rows]
            distances = _AROUND * diameters[rows, None]
            rows = rows[self._has_left(centres[rows], directions, distances, materials[rows])[:, 0]]
        return np.isin(np.arange(len(centres)), rows)

    def _depths(self, points: Floats, inwards: Floats, materials: Ints) -> Floats:
        """Return how far each ray runs in its material, to a few percent."""
        ladder = self.widest * np.union1d(_LADDER, _FIRST_LOOK)
        rungs = self._has_left(points, inwards, ladder, materials).argmax(axis=1)
        near, far = ladder[(rungs - 1).clip(0)], ladder[rungs]
        for _ in range(3):
            middle = (near + far) / 2
            has_left = self._has_left(points, inwards, middle[:, None], materials)[:, 0]
            near, far = np.where(has_left, near, middle), np.where(has_left, middle, far)
        return (near + far) / 2

    def _has_left(
        self, starts: Floats, directions: Floats, distances: Floats, materials: Ints
    ) -> Mask:
        """Return whether the points at some distances along each ray lie outside its material."""
        points = starts[:, None] + distances[..., None] * directions[:, None]
        lower, upper = self.box.T
        mirrored = (upper - np.abs(upper - lower - np.abs(points - lower))).clip(lower, upper)
        found = self.layout.materials_at(mirrored.reshape(-1, len(lower)))
        is_cornered = ((points < lower) | (points > upper)).sum(axis=2) > 1
        return (found.reshape(points.shape[:2]) != materials[:, None]) & ~is_cornered


def _tangents(normals: Floats) -> list[Floats]:
    if normals.shape[1] == 2:
        return [normals[:, ::-1] * [1, -1]]
    # An oblique reference keeps the tangents from running exactly along a straight edge.
    first = _unit(np.cross(normals, np.sqrt([2, 3, 7])))
    angles = np.pi * np.arange(_TANGENTS) / _TANGENTS
    return [np.cos(angle) * first + np.sin(angle) * np.cross(normals, first) for angle in angles]


def _surface_points(band: Band) -> tuple[Floats, Floats, Ints]:
    """Return points of Γ, unit normals, and the materials behind and in front of each."""
    parents, _, facets = band.split()
    size = facets.keys.shape[1]
    facets, maps = curved(facets, parents, 3, np.full((1, size), 1 / size))
    points, normals = [maps[:, 0, 0]], [fronts(facets, parents)]
    materials = [band.crossings.table[band.several[facets.rows, None], facets.codes]]
    for index, rows in band.by_level_set():
        level_set = band.cutting.layout.level_sets[index]
        order = np.argsort(band.crossings.values[rows], axis=1)[:, [0, -1]]
        edges = band.along_first.reordered(rows, order)
        start, step = edges.points[:, 0], edges.points[:, 1] - edges.points[:, 0]
        points.append(start + roots_along(level_set, start, step, *edges.values.T)[:, None] * step)
        normals.append(level_set.gradient(points[-1], level_set(points[-1])))
        materials.append(band.crossings.table[rows, :2])
    return np.concatenate(points), _unit(np.concatenate(normals)), np.concatenate(materials)


def _unit(vectors: Floats) -> Floats:
    return vectors / np.hypot.reduce(vectors, axis=1).clip(min=np.finfo(float).tiny)[:, None]
