"""The shape that a surface file bounds, such as a CAD part."""

from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from cutdg._runtime.arrays import Floats, Mask
from cutdg._runtime.notices import warn
from cutdg.exceptions import InputError
from cutdg.shapes.body import Box, Faceted, Measures, as_box
from cutdg.shapes.sources import stamp
from cutdg.shapes.surface.files import read_triangles
from cutdg.shapes.surface.gaps import Faceting, closed
from cutdg.shapes.surface.seams import rounding, stitch
from cutdg.shapes.surface.shells import area_vectors, closed_shells
from cutdg.shapes.surface.solid import Solid
from cutdg.shapes.tree import Tree

# The default box's margin, as a fraction of the longest side. With this odd value, flat faces miss
# the mesh's planes for the usual numbers of cells.
MARGIN = 0.0213
# Surfaces touch if they are closer than this fraction of the bounding box's diagonal.
_PRECISION = 1e-6
_ROUNDINGS = 4


class Surface(Faceted):
    """A solid, with the signed distance to its triangles as the level set."""

    can_grow = True
    made_of = "its triangles"
    doubt = "the surface may pass through itself, or have walls as thin as its rounding"

    def __init__(self, name: str, solid: Solid, box: Box | None) -> None:
        self.name, self.solid = name, solid
        self.tree, self.precision = solid.tree, solid.precision
        corners = solid.shells.corners
        self.bounds = np.column_stack([corners.min(axis=(0, 1)), corners.max(axis=(0, 1))])
        margin = MARGIN * np.ptp(self.bounds, axis=1).max()
        # Text keeps six digits, and a single-precision sum may be off by several roundings.
        size, widest = float(np.abs(self.bounds).max()), float(np.ptp(self.bounds, axis=1).max())
        self.rounding = min(max(super().rounding, 5 * _PRECISION * size), 1e-4 * widest)
        self.box = box or as_box(self.bounds + margin * np.array([-1, 1]))

    def contains(self, points: Floats) -> Mask:
        return self.solid.contains(points)

    def level_set(self, points: Floats) -> Floats:
        distances, nearest = self.solid.tree.nearest(points)
        values = np.where(self.contains(points), -distances, distances)
        if self.solid.measures.volume is None:
            # A face that is buried in another shell is no boundary, so φ must not vanish on it.
            rows = np.flatnonzero(distances < self.solid.precision / 2)
            normals = area_vectors(self.solid.shells.corners[nearest[rows]])
            lengths = np.linalg.norm(normals, axis=1, keepdims=True).clip(min=1e-300)
            steps = self.solid.precision * normals / lengths
            is_buried = self.contains(points[rows] + steps) & self.contains(points[rows] - steps)
            values[rows[is_buried]] = -self.solid.precision
        return values

    def faceting_errors(self, points: Floats) -> Floats:
        distances, nearest = self.solid.tree.nearest(points)
        return Faceting.of([self.solid]).errors[nearest] * (distances <= 10 * self.precision)

    def measures(self, box: Floats) -> Measures:
        return self.solid.measures


def joined(surfaces: list[Surface]) -> list[Surface]:
    """Return the surfaces without the slivers that their facets leave between them."""
    pairs = zip(surfaces, closed([surface.solid for surface in surfaces]), strict=True)
    return [
        own if solid is own.solid else Surface(own.name, solid, own.box) for own, solid in pairs
    ]


def read_surface(path: Path, box: Box | None) -> Surface:
    """Return the shape that a surface file bounds, and warn of any repairs."""
    solid = _solid(path.resolve(), stamp(path), box)
    for repair in solid.shells.repairs:
        warn(f"{path.name}: {repair}")
    return Surface(path.name, solid, box)


@lru_cache(maxsize=4)
def _solid(path: Path, version: object, box: Box | None) -> Solid:
    corners = read_triangles(path)
    shells = closed_shells(*stitch(corners))
    diagonal = float(np.linalg.norm(np.ptp(corners, axis=(0, 1))))
    rounded = rounding(corners)
    # Far from the origin rounding is coarse. Cap its effect, or real thin walls would be lost.
    precision = max(_PRECISION * diagonal, min(_ROUNDINGS * rounded, 10 * _PRECISION * diagonal))
    precision = max(precision, 64 * float(np.spacing(np.abs(corners).max())))
    meant = _as_meant(shells.corners)
    shells = replace(shells, corners=_onto_walls(meant, box, rounded) if box else meant)
    solid = Solid(shells, Tree.of(shells.corners), precision)
    volume, area = solid.measures.volume, solid.measures.area
    if volume is not None and area is not None and volume <= 1e-3 * precision * area:
        raise InputError("the surface bounds nothing: it is flat, or its sides coincide")
    return solid


def _as_meant(corners: Floats) -> Floats:
    """Restore short decimals, such as 0.7, that were rounded to single precision."""
    sizes = np.abs(corners).clip(1e-15, 1e6)
    scales = 10 ** (5 - np.floor(np.log10(sizes)))
    short = np.round(corners * scales) / scales
    with np.errstate(over="ignore"):
        return np.where(short.astype(np.float32) == corners, short, corners)


def _onto_walls(corners: Floats, box: Box, rounded: float) -> Floats:
    """Snap to the box's walls the corners that are within the file's precision of them."""
    for walls in np.transpose(box):
        # Text keeps six or seven digits, whatever the numbers' type.
        tolerance = np.maximum(rounded, _PRECISION * np.abs(walls))
        tolerance = np.minimum(tolerance, 1e-3 * np.ptp(corners, axis=(0, 1)))
        corners = np.where(np.abs(corners - walls) <= tolerance, walls, corners)
    return corners
