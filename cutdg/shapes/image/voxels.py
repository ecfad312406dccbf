"""Shapes on a grid: smooth samples of a level set, and segmentations."""

import hashlib
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from cutdg._runtime.arrays import Floats, Ints, Mask
from cutdg._runtime.notices import warn
from cutdg.shapes.body import Body, Box, Faceted, Measures
from cutdg.shapes.image.net import REACH, Net, count_faces, surface_net
from cutdg.shapes.limits import check_voxels
from cutdg.shapes.tree import Tree

# A segmentation with more faces between its phases is binned.
MAX_FACES = 3_000_000
# Samples added around the image, so that the spline's end condition acts away from it.
_MARGIN = 8
# A phase that fills less than this fraction of the box is ignored in the pore size.
_MINOR = 0.05
# With fewer cells across its pores, a conductance is too high by a tenth or more.
_CELLS_ACROSS = 4
# Offsets of a ray's start, in voxels, which are tried in turn while the ray grazes an edge.
_NUDGES = np.sin(np.arange(1, 13) ** 2).reshape(4, 3) * [[0], [1e-10], [1e-8], [1e-7]]


@dataclass(frozen=True)
class Grid:
    """The positions of the samples: origin + index · spacing."""

    origin: Floats
    spacing: Floats
    shape: tuple[int, ...]

    @property
    def extent(self) -> Floats:
        last = self.origin + self.spacing * np.subtract(self.shape, 1)
        return np.column_stack([self.origin, last])

    def indices(self, points: Floats) -> Floats:
        return (points - self.origin) / self.spacing

    def volume(self, marked: Mask, box: Floats) -> float:
        """Return the volume of the marked voxels in a box, with the outer ones extended to it."""
        lengths = []
        for first, step, size, ends in zip(self.origin, self.spacing, self.shape, box, strict=True):
            between = first + step * (np.arange(1, size) - 0.5)
            lengths.append(np.diff(np.concatenate([ends[:1], between.clip(*ends), ends[1:]])))
        weights = np.outer(*lengths[1:]) if len(lengths) == 3 else lengths[1]
        return float(lengths[0] @ [weights[plane].sum() for plane in marked])


class Samples(Body):
    """The cubic spline through ``sign (samples − level)``."""

    def __init__(
        self, name: str, samples: np.ndarray, level: float, sign: int, grid: Grid, box: Box
    ) -> None:
        check_voxels(samples.shape, 24)
        self.name, self.grid, self.bounds, self.box = name, grid, grid.extent, box
        values = sign * (samples.astype(float) - level)
        self.spline = ndimage.spline_filter(np.pad(values, _MARGIN, "reflect", reflect_type="odd"))

    def level_set(self, points: Floats) -> Floats:
        indices = self.grid.indices(points).clip(0, np.subtract(self.grid.shape, 1))
        return ndimage.map_coordinates(self.spline, indices.T + _MARGIN, prefilter=False)

    def measures(self, box: Floats) -> Measures:
        return Measures(None, None)


class Segmentation(Faceted):
    """The voxels whose ``phases`` are among ``marked``, bounded by their surface net."""

    made_of = "its voxels"
    doubt = "it has features of a voxel or two; resample the image more finely"

    def __init__(self, name: str, phases: np.ndarray, marked: Ints, grid: Grid, box: Box) -> None:
        self.name, self.grid, self.bounds, self.box = name, grid, grid.extent, box
        self.marked, self.precision = marked, 1e-6 * float(grid.spacing.min())
        self.voxels = self._select(phases)
        self.phases, self.net_grid = phases, grid
        factor = 1
        while count_faces(self.phases) > MAX_FACES:
            factor += 1
            self.phases, self.net_grid = _binned(phases, grid, factor)
        if factor > 1:
            warn(
                f"{name}: its phases meet in more than {MAX_FACES:,} voxel faces, so it was binned "
                f"by {factor}, and walls and pores under {factor} voxels may be lost; crop it"
            )

    @cached_property
    def facets(self) -> Floats:
        corners = _net(self.phases).around(self.marked)
        return self.net_grid.origin + self.net_grid.spacing * corners

    @cached_property
    def tree(self) -> Tree | None:  # type: ignore[override]
        return Tree.of(self.facets) if len(self.facets) else None

    def contains(self, points: Floats) -> Mask:
        """Count the crossings between each point and the nearest voxel's centre, of known phase."""
        grid = self.net_grid
        indices = self._within_reach(grid.indices(points))
        centres = indices.round().clip(-1, grid.shape)
        nearest = centres.astype(int).clip(0, np.subtract(grid.shape, 1))
        depths = self._select(self.phases[tuple(nearest.T)]).astype(float)
        centres = np.where(np.abs(indices - centres) > 0.5, indices, centres)
        pending = np.arange(len(points))
        for nudge in _NUDGES[:, : len(grid.shape)]:
            if not (self.tree and len(pending)):
                break
            starts = indices[pending] + nudge
            steps = (centres[pending] - starts) * grid.spacing
            hits = self.tree.hits(grid.origin + grid.spacing * starts, steps)
            depths[pending] += np.bincount(hits.rays, hits.signs, len(pending)) * ~hits.grazing
            pending = pending[hits.grazing]
        return depths > 0

    def level_set(self, points: Floats) -> Floats:
        distances = self.tree.nearest(points)[0] if self.tree else np.ones(len(points))
        return np.where(self.contains(points), -distances, distances)

    def measures(self, box: Floats) -> Measures:
        return Measures(self.grid.volume(self.voxels, box), None)

    def coarseness(self, box: Floats, spacing: Floats) -> str | None:
        """Return a warning if the cells are large against the pores' hydraulic diameter."""
        corners = self.facets.clip(*box.T)
        edges = corners[:, 1:] - corners[:, :1]
        normals = np.cross(edges[:, 0], edges[:, 1]) / 2 if len(box) == 3 else edges[:, 0]
        centres = self.facets.mean(axis=1)
        is_within = ((centres > box[:, 0]) & (centres < box[:, 1])).all(axis=1)
        if not (area := np.linalg.norm(normals[is_within], axis=1).sum()):
            return None
        inner, whole = self.grid.volume(self.voxels, box), np.ptp(box, axis=1).prod()
        volume = min(inner, whole - inner) if whole - inner > _MINOR * whole else inner
        if (width := 4 * volume / area) >= _CELLS_ACROSS * spacing.max():
            return None
        cells = math.ceil(_CELLS_ACROSS * np.ptp(box, axis=1).max() / width)
        return (
            f"{self.name}: the mesh cannot hold its pores, which are about {width:.3g} across, in "
            f"cells of {spacing.max():.3g}, and will overestimate conduction; use {cells} cells or "
            "more along the longest side, or order 2"
        )

    def _select(self, phases: np.ndarray) -> Mask:
        return np.isin(np.arange(256), self.marked)[phases]

    def _within_reach(self, indices: Floats) -> Floats:
        reach = REACH * max(self.net_grid.shape)
        return indices.clip(-reach, reach)


_last_net: dict[tuple[tuple[int, ...], bytes], Net] = {}


def _net(phases: np.ndarray) -> Net:
    """Return the surface net, cached for all labels of a scan and all meshes of a study."""
    key = phases.shape, hashlib.sha256(np.ascontiguousarray(phases).data).digest()
    if (net := _last_net.get(key)) is None:
        if count_faces(phases):
            net = surface_net(phases)
        else:
            none = np.empty((0, phases.ndim), dtype=int)
            net = Net(none.astype(float), none, none[:, :2])
        _last_net.clear()
        _last_net[key] = net
    return net


def _binned(phases: np.ndarray, grid: Grid, factor: int) -> tuple[np.ndarray, Grid]:
    """Keep one voxel of each block. Unlike a majority vote, this favours no phase."""
    first = (factor - 1) // 2
    kept = phases[(slice(first, None, factor),) * phases.ndim]
    return kept, Grid(grid.origin + first * grid.spacing, factor * grid.spacing, kept.shape)
