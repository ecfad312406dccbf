"""Merge the small triangles of a surface net where it is nearly flat.

An edge is collapsed to the point above its midpoint that preserves the volume (Lindstrom and Turk),
unless that would change the topology, fold a triangle, or move the net across a voxel's centre.
Lengths are in voxels, whose centres have integer coordinates.
"""

import math

import numpy as np
from scipy import sparse

from cutdg._runtime.arrays import Floats, Ints, Mask
from cutdg._runtime.kernels import kernel
from cutdg._runtime.routines import routine
from cutdg._runtime.vectors import Vector, along, cross, dot, minus, row, store

# For each pass: the longest edge to collapse, and how far the new point may be from the planes of
# the triangles around it.
_PASSES = ((1.2, 0.15), (1.5, 0.25), (2.0, 0.3), (2.5, 0.3), (3.0, 0.3))
# The least cosine of the angle by which a triangle may turn.
_UPRIGHT = 0.7
_LARGEST_RING = 32
_GONE = -1


def decimated(points: Floats, triangles: Ints, is_free: Mask) -> tuple[Floats, Ints, Ints]:
    """Return the points, the remaining triangles and their old indices. Only free points move."""
    points, triangles, kept = points.copy(), triangles.copy(), np.arange(len(triangles))
    ring, seen = np.empty(_LARGEST_RING, dtype=np.int64), np.empty(len(points), dtype=np.int64)
    for longest, allowed in _PASSES:
        layout = np.ones(triangles.size, bool), triangles.ravel(), 3 * np.arange(len(kept) + 1)
        around = sparse.csr_array(layout, shape=(len(kept), len(points))).tocsc()
        lists = around.indptr.astype(np.int64), around.indices.astype(np.int64)
        seen[:] = -1
        _collapse(points, triangles, *lists, is_free.copy(), longest, allowed, ring, seen)
        is_left = triangles[:, 0] != _GONE
        triangles, kept = triangles[is_left], kept[is_left]
    return points, triangles, kept


@kernel
def _collapse(
    points: Floats,
    triangles: Ints,
    starts: Ints,
    around: Ints,
    is_free: Mask,
    longest: float,
    allowed: float,
    ring: Ints,
    seen: Ints,
) -> None:
    """Collapse short edges (u, v) into u, in place.

    The list of triangles around u is then out of date, so u is not used again in this pass.
    """
    for edge in range(triangles.size):
        u, v = triangles[edge // 3, edge % 3], triangles[edge // 3, (edge + 1) % 3]
        if triangles[edge // 3, 0] == _GONE or u > v or not (is_free[u] and is_free[v]):
            continue
        step = minus(row(points, v), row(points, u))
        if dot(step, step) > longest**2:
            continue
        size = _ring(triangles, starts, around, u, v, ring, seen, 2 * edge)
        middle = along(row(points, u), 0.5, step)
        total, volume = (0.0, 0.0, 0.0), 0.0
        for index in range(size):
            a, b, c = _corners(points, triangles, ring[index], middle)
            normal = cross(minus(b, a), minus(c, a))
            total, volume = along(total, 1.0, normal), volume + dot(normal, a)
        if dot(total, total) < 1e-6:
            continue
        point = along(middle, volume / dot(total, total), total)
        is_safe = True
        for index in range(size):
            is_safe = is_safe and _is_safe(points, triangles, ring[index], u, v, point, allowed)
        if not is_safe:
            continue
        for index in range(size):
            ends = 0
            for corner in range(3):
                if triangles[ring[index], corner] in (u, v):
                    triangles[ring[index], corner] = u
                    ends += 1
            if ends == 2:
                triangles[ring[index], 0] = _GONE
        store(points, u, point)
        is_free[u] = is_free[v] = False


@routine
def _ring(
    triangles: Ints, starts: Ints, around: Ints, u: int, v: int, ring: Ints, seen: Ints, mark: int
) -> int:
    """List the triangles at an edge's ends; none if the ends share more than two neighbours."""
    size = shared = 0
    for end in (u, v):
        for slot in range(starts[end], starts[end + 1]):
            triangle = around[slot]
            if triangles[triangle, 0] == _GONE:
                continue
            is_listed = False
            for corner in range(3):
                vertex = triangles[triangle, corner]
                is_listed |= end == v and vertex == u
                if end == u:
                    seen[vertex] = mark
                elif seen[vertex] == mark:
                    seen[vertex], shared = mark + 1, shared + 1
            if size == len(ring):
                return 0
            ring[size] = triangle
            size += not is_listed
    return size if shared == 4 else 0  # the two neighbours, and the ends themselves


@routine
def _corners(
    points: Floats, triangles: Ints, triangle: int, origin: Vector
) -> tuple[Vector, Vector, Vector]:
    return (
        minus(row(points, triangles[triangle, 0]), origin),
        minus(row(points, triangles[triangle, 1]), origin),
        minus(row(points, triangles[triangle, 2]), origin),
    )


@routine
def _is_safe(
    points: Floats, triangles: Ints, triangle: int, u: int, v: int, point: Vector, allowed: float
) -> bool:
    """Return whether a triangle may have its corners u and v moved to a point."""
    a, b, c = _corners(points, triangles, triangle, point)
    old = cross(minus(b, a), minus(c, a))
    if dot(old, a) ** 2 > allowed**2 * dot(old, old):
        return False
    faces = cross(b, c), cross(c, a), cross(a, b)
    ends, new = 0, old
    for corner in range(3):
        if triangles[triangle, corner] in (u, v):
            ends, new = ends + 1, faces[corner]
    if ends == 1 and dot(old, new) <= _UPRIGHT * np.sqrt(dot(old, old) * dot(new, new)):
        return False

    # The move sweeps the tetrahedron between the triangle and the point. It must hold no centre.
    volume = dot(faces[0], a)
    sign = 1.0 if volume > 0 else -1.0
    for x in _whole_numbers(point[0], a[0], b[0], c[0]):
        for y in _whole_numbers(point[1], a[1], b[1], c[1]):
            for z in _whole_numbers(point[2], a[2], b[2], c[2]):
                centre = x - point[0], y - point[1], z - point[2]
                p, q, r = dot(faces[0], centre), dot(faces[1], centre), dot(faces[2], centre)
                if min(sign * p, sign * q, sign * r, sign * (volume - p - q - r)) > -1e-4:
                    return False
    return True


@routine
def _whole_numbers(origin: float, a: float, b: float, c: float) -> range:
    low, high = origin + min(0.0, a, b, c), origin + max(0.0, a, b, c)
    return range(math.ceil(low - 1e-4), math.floor(high + 1e-4) + 1)
