"""Split convex polygons by planes, in kernels, as Sutherland and Hodgman's clipping does.

A polygon is ``count`` consecutive rows, from ``start`` on, in a ``pool`` of points. In 2D it is a
segment, and z is zero. A plane is a unit normal and an offset; *below* it, normal · x < offset. A
vertex within a tolerance of the plane counts as lying in it, and goes to both sides.
"""

import numpy as np

from cutdg._runtime.arrays import Floats
from cutdg._runtime.routines import routine
from cutdg._runtime.vectors import Vector, along, cross, dot, minus, row, store

# Which sides of a plane a polygon reaches.
ON, BELOW, ABOVE, ACROSS = range(4)
# What a kernel returns when its arrays are too small. It is then called again with larger ones.
FULL = -1

Plane = tuple[Vector, float]


@routine
def plane_at(planes: Floats, index: int) -> Plane:
    return row(planes, index), planes[index, 3]


@routine
def reach(pool: Floats, start: int, count: int, plane: Plane, tolerance: float) -> int:
    """Return the sides on which a polygon is further from the plane than the tolerance."""
    low, high = np.inf, -np.inf
    for index in range(start, start + count):
        height = dot(row(pool, index), plane[0]) - plane[1]
        low, high = min(low, height), max(high, height)
    return (low < -tolerance) * BELOW + (high > tolerance) * ABOVE


@routine
def split(
    pool: Floats, start: int, count: int, plane: Plane, tolerance: float, top: int
) -> tuple[int, int]:
    """Write the parts below and above at ``top`` and ``top + 2 count``; return their lengths."""
    below, above = top, top + 2 * count
    last = row(pool, start + count - 1)
    before = dot(last, plane[0]) - plane[1]
    for index in range(count):
        point = row(pool, start + index)
        height = dot(point, plane[0]) - plane[1]
        is_edge = index > 0 or count > 2
        if is_edge and min(before, height) < -tolerance and max(before, height) > tolerance:
            crossing = along(last, before / (before - height), minus(point, last))
            store(pool, below, crossing)
            store(pool, above, crossing)
            below, above = below + 1, above + 1
        if height <= tolerance:
            store(pool, below, point)
            below += 1
        if height >= -tolerance:
            store(pool, above, point)
            above += 1
        last, before = point, height
    return below - top, above - top - 2 * count


@routine
def area_vector(pool: Floats, start: int, count: int) -> Vector:
    """Return a polygon's normal times its area, or a segment's normal times its length."""
    first = row(pool, start)
    edge = minus(row(pool, start + 1), first)
    if count == 2:
        return edge[1], -edge[0], 0.0
    total = (0.0, 0.0, 0.0)
    for index in range(start + 2, start + count):
        following = minus(row(pool, index), first)
        total = along(total, 0.5, cross(edge, following))
        edge = following
    return total


@routine
def centre(pool: Floats, start: int, count: int) -> Vector:
    """Return the mean of a polygon's vertices."""
    total = (0.0, 0.0, 0.0)
    for index in range(start, start + count):
        total = along(total, 1 / count, row(pool, index))
    return total


@routine
def breadth(pool: Floats, start: int, count: int) -> float:
    """Return the length by which to divide a polygon's measure to estimate its least width.

    The length is the greatest distance from the first vertex, which lies between half the diameter
    and the diameter. For a segment it is 1, since a segment's measure is its width.
    """
    squared = 1e-200
    for index in range(start + 1, start + count):
        offset = minus(row(pool, index), row(pool, start))
        squared = max(squared, dot(offset, offset))
    return np.sqrt(squared) if count > 2 else 1.0
