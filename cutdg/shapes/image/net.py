"""Build a smooth surface between a segmentation's phases, with the voxels' topology and volume.

The faces between voxels of different phases form a net (Gibson's surface nets). Its vertices are
smoothed, but each stays between the centres of the voxels around it, so no voxel changes its phase
and no thin wall gets a hole. After each round the net is moved along its normals to restore the
volume. Lengths are in voxels: sample i lies at i.
"""

from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np
from scipy import ndimage, sparse

from cutdg._runtime.arrays import Floats, Ints, Mask
from cutdg.shapes.image.decimation import decimated
from cutdg.thresholds import UNDECIMATED_TRIANGLES

# How far a vertex may move along each axis. Voxel centres are 0.5 away.
MAX_MOVE = 0.45
# The outermost voxels are extended outwards by this many times the image's size.
REACH = 100
# Steps of smoothing in each round. The last round only restores the volume lost to MAX_MOVE.
_ROUNDS = (2, 2, 2, 2, 0)
# Steps of diffusion that spread the volume correction. With fewer, the voxels' steps reappear.
_SPREADING = 12


@dataclass(frozen=True)
class Net:
    """A surface between phases: triangles, or in 2D segments.

    ``facets`` (n, d) holds indices of ``points``, and ``phases`` (n, 2) the phases on each facet's
    two sides. Normals point from the first phase to the second.
    """

    points: Floats
    facets: Ints
    phases: Ints

    def around(self, marked: Ints) -> Floats:
        """Return the corners of the facets that bound some phases, with outward normals."""
        behind, before = np.isin(self.phases, marked).T
        facets = np.where(before[:, None], self.facets[:, ::-1], self.facets)
        return self.points[facets[behind != before]]


def count_faces(phases: np.ndarray) -> int:
    """Return the number of faces between voxels of different phases."""
    swapped = (phases.swapaxes(0, axis) for axis in range(phases.ndim))
    return sum(int(np.count_nonzero(planes[1:] != planes[:-1])) for planes in swapped)


def surface_net(phases: np.ndarray) -> Net:
    """Return the smoothed net between all phases, decimated if it is large."""
    # Add a layer of voxels, which is stretched below to extend the image beyond its edge.
    padded = np.pad(phases, 1, mode="edge")
    corners, faces, sides = _voxel_faces(padded)
    is_outer = (corners <= 1) | (corners >= np.subtract(padded.shape, 1))
    is_manifold = _is_manifold(padded, corners)
    points = _relaxed(corners.astype(float) - 1.5, faces, is_manifold[:, None] & ~is_outer)
    reach = REACH * max(phases.shape)
    points += reach * ((corners == padded.shape).astype(int) - (corners == 0))
    if phases.ndim == 2:
        return Net(points, faces, sides)

    triangles, sides = _halved(points, faces), sides.repeat(2, axis=0)
    if len(triangles) <= UNDECIMATED_TRIANGLES:
        return Net(points, triangles, sides)
    # Branches come arbitrarily close at a pinch, so the faces there stay as they are.
    is_free = ~np.any(is_outer, axis=1)
    is_free[faces[~is_manifold[faces].all(axis=1)]] = False
    points, triangles, kept = decimated(points, triangles, is_free)
    return Net(points, triangles, sides[kept])


def _halved(points: Floats, faces: Ints) -> Ints:
    """Split each quadrilateral along its shorter diagonal."""
    diagonals = np.linalg.norm(points[faces[:, :2]] - points[faces[:, 2:]], axis=2)
    faces = np.where(diagonals[:, :1] <= diagonals[:, 1:], faces, np.roll(faces, 1, axis=1))
    return faces[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)


def _voxel_faces(phases: np.ndarray) -> tuple[Ints, Ints, Ints]:
    """Return grid corners, the faces among them, and each face's lower and higher phase."""
    dimension = phases.ndim
    units = np.eye(dimension, dtype=np.int64)
    shape = tuple(np.add(phases.shape, 1))
    faces, sides = [], []
    for axis in range(dimension):
        below = np.argwhere(np.diff(phases, axis=axis))
        pairs = np.column_stack([phases[tuple(below.T)], phases[tuple((below + units[axis]).T)]])
        u, v = units[(axis + 1) % dimension], units[axis - 1]
        loop = [0 * u, u, u + v, v] if dimension == 3 else [0 * u, u][:: 1 - 2 * axis]
        corners = below[:, None] + units[axis] + np.array(loop)
        numbers = np.ravel_multi_index(tuple(np.moveaxis(corners, -1, 0)), shape)
        faces.append(np.where(pairs[:, :1] < pairs[:, 1:], numbers, numbers[:, ::-1]))
        sides.append(np.sort(pairs, axis=1))
    used, numbers = np.unique(np.concatenate(faces), return_inverse=True)
    corners = np.stack(np.unravel_index(used, shape), axis=-1)
    return corners, numbers.reshape(-1, 2 * dimension - 2), np.concatenate(sides)


def _is_manifold(phases: np.ndarray, corners: Ints) -> Mask:
    """Return where the net is a manifold between two phases. Other vertices must not move."""
    last = np.subtract(phases.shape, 1)
    around = np.column_stack(
        [
            phases[tuple((corners + offset).clip(0, last).T)]
            for offset in product((-1, 0), repeat=phases.ndim)
        ]
    )
    is_lowest = around == around.min(axis=1, keepdims=True)
    has_two = (is_lowest | (around == around.max(axis=1, keepdims=True))).all(axis=1)
    return has_two & _manifold_patterns(phases.ndim)[is_lowest @ (1 << np.arange(around.shape[1]))]


@cache
def _manifold_patterns(dimension: int) -> Mask:
    """Return whether both colours are connected, for each colouring of the voxels at a corner."""
    size = 2**dimension
    patterns = (np.arange(2**size)[:, None] >> np.arange(size)) % 2
    blocks = patterns.reshape(-1, *(2,) * dimension)
    return np.array([ndimage.label(b)[1] == ndimage.label(1 - b)[1] == 1 for b in blocks])


def _relaxed(start: Floats, faces: Ints, is_free: Mask) -> Floats:
    """Return the vertices after smoothing that preserves the volume."""
    count, size = len(start), faces.shape[1]
    ends = faces.ravel(), np.roll(faces, 1, axis=1).ravel()
    edges = sparse.csr_array((np.ones(faces.size), ends), shape=(count, count))
    edges = (edges + edges.T).sign()
    averaging = sparse.diags_array(1 / edges.sum(axis=1)) @ edges
    spreading = _spreading(edges, np.any(is_free, axis=1))
    owners = np.arange(len(faces)).repeat(size)
    shares = sparse.csr_array((np.full(faces.size, 1 / size), (faces.ravel(), owners)))
    first_normals = shares @ _area_vectors(start, faces)

    moves = np.zeros_like(start)
    for steps in _ROUNDS:
        for _ in range(steps):
            moves += 0.7 * is_free * (averaging @ (start + moves) - start - moves)
            moves = moves.clip(-MAX_MOVE, MAX_MOVE)
        normals = shares @ _area_vectors(start + moves, faces)
        halfway = shares @ _area_vectors(start + moves / 2, faces)
        swept = (moves * (first_normals + 4 * halfway + normals)).sum(axis=1) / 6  # Simpson
        areas = np.linalg.norm(normals * is_free, axis=1)
        # A shrunken feature gains area as it grows, so using its present area would overshoot.
        slopes = np.maximum(areas, np.linalg.norm(halfway * is_free, axis=1))
        spread = np.column_stack([swept, slopes])
        for _ in range(_SPREADING):
            spread = spreading @ spread
        heights = spread[:, 0] / (spread[:, 1] * areas).clip(min=1e-12)
        moves = (moves - heights[:, None] * normals * is_free).clip(-MAX_MOVE, MAX_MOVE)
    return start + moves


def _spreading(edges: sparse.csr_array, is_free: Mask) -> sparse.csr_array:
    """Return the matrix of one conservative step of diffusion among the free vertices."""
    free = sparse.diags_array(is_free.astype(float))
    links = free @ edges @ free
    links = links / (links.sum(axis=1).max(initial=0) + 1)
    return sparse.csr_array(links + sparse.diags_array(1 - links.sum(axis=1)))


def _area_vectors(points: Floats, faces: Ints) -> Floats:
    corners = [points.take(corner, axis=0) for corner in faces.T]
    if len(corners) == 2:
        return (corners[1] - corners[0])[:, ::-1] * [1, -1]
    return np.cross(corners[2] - corners[0], corners[3] - corners[1]) / 2
