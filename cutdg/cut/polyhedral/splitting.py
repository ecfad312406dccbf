"""The kernel that grows each cell's binary space partition.

The triangles are first clipped to the cell. A region is split by the plane of the largest polygon
in it, and the other polygons are passed to the sides that they reach. A region without polygons is
a leaf. The planes are the triangles' own (an auto-partition), except that a region with many
polygons is first halved.
"""

import numpy as np

from cutdg._runtime.arrays import Floats, Ints, Mask
from cutdg._runtime.kernels import kernel
from cutdg._runtime.routines import routine
from cutdg._runtime.vectors import Vector, along, dot, minus, row, store
from cutdg.cut.polyhedral.polygons import (
    ABOVE,
    ACROSS,
    BELOW,
    FULL,
    ON,
    Plane,
    area_vector,
    centre,
    plane_at,
    reach,
    split,
)

# More polygons than this are first halved by an extra plane, or a convex surface would cost O(n²).
_CROWD = 24
_BALANCE = 0.8
# The squared cosine above which a polygon is parallel to a plane, and the fraction of the tolerance
# that applies to the other polygons.
_PARALLEL, _CROSSING = 0.99, 0.25


@kernel
def grow_trees(
    triangles: Floats,
    spans: Ints,
    walls: Floats,
    dimension: int,
    tolerance: float,
    pool: Floats,
    pieces: Ints,
    pending: Ints,
    planes: Floats,
    children: Ints,
    parents: Ints,
    touched: Mask,
    sizes: Ints,
) -> int:
    """Write the cells' trees, and return their number of nodes, or `FULL`.

    A row of ``pieces`` holds a polygon's start, length and triangle. The stack ``pending`` holds
    ranges of pieces, each with the place, 2 · node + side, at which its subtree is attached. Nodes
    and leaves are numbered from zero in each cell.
    """
    used = 0
    for cell in range(len(spans)):
        top = count = 0
        for triangle in range(spans[cell, 0], spans[cell, 1]):
            if top + 128 > len(pool):
                return FULL
            start, length, touches = _within(
                triangles, triangle, dimension, walls, cell, tolerance, pool, top
            )
            touched[cell] |= touches
            if length:
                pieces[count, 0], pieces[count, 1], pieces[count, 2] = start, length, triangle
                top, count = start + length, count + 1

        base, leaves = used, 0
        pending[0, 0], pending[0, 1], pending[0, 2] = 0, count, -1
        depth = 1
        while depth:
            depth -= 1
            first, last, place = pending[depth, 0], pending[depth, 1], pending[depth, 2]
            if place >= 0:
                children[base + place // 2, place % 2] = used - base if last > first else ~leaves
            if last == first:
                leaves += 1
                continue
            # Runs are used last in, first out, so all that lies past this one is free.
            size = last - first
            if used == len(planes) or last + 2 * size > len(pieces) or depth + 2 > len(pending):
                return FULL
            plane = _splitter(triangles, dimension, pool, pieces, first, last, tolerance)
            below, above, top = _deal(pool, pieces, first, last, plane, tolerance, top)
            if top == FULL:
                return FULL
            store(planes, used, plane[0])
            planes[used, 3], parents[used] = plane[1], place
            for side, (start, stop) in enumerate(((last, below), (last + size, above))):
                pending[depth, 0], pending[depth, 1] = start, stop
                pending[depth, 2] = 2 * (used - base) + side
                depth += 1
            used += 1
        sizes[cell] = used - base
    return used


@routine
def _within(
    triangles: Floats,
    triangle: int,
    dimension: int,
    walls: Floats,
    cell: int,
    tolerance: float,
    pool: Floats,
    top: int,
) -> tuple[int, int, bool]:
    """Clip a triangle to a cell. Return the polygon inside, and whether it touches the cell."""
    start, count = top, dimension
    for corner in range(dimension):
        store(pool, top + corner, row(triangles, dimension * triangle + corner))
    is_on_face, normal = False, area_vector(triangles, dimension * triangle, dimension)
    for face in range((dimension + 1) * cell, (dimension + 1) * (cell + 1)):
        plane = plane_at(walls, face)
        slack = _slack(normal, plane, tolerance)
        sides = reach(pool, start, count, plane, slack)
        if sides == ABOVE:
            return top, 0, False
        is_on_face |= sides == ON
        if sides == ACROSS:
            start, count = (
                start + count,
                split(pool, start, count, plane, slack, start + count)[0],
            )
    if is_on_face or dot(normal, normal) < tolerance**4:
        return top, 0, is_on_face
    return start, count, True


@routine
def _slack(normal: Vector, plane: Plane, tolerance: float) -> float:
    """Return the distance from a plane within which a polygon with this normal counts as in it.

    Parallel planes may leave a sheet that is barely thicker than the tolerance. The sides of a body
    that reaches into the sheet must still divide it, so a crossing polygon gets a smaller distance.
    """
    is_parallel = dot(normal, plane[0]) ** 2 >= _PARALLEL * dot(normal, normal)
    return tolerance if is_parallel else _CROSSING * tolerance


@routine
def _splitter(
    triangles: Floats,
    dimension: int,
    pool: Floats,
    pieces: Ints,
    first: int,
    last: int,
    tolerance: float,
) -> Plane:
    """Return the plane by which to split a region with the pieces from ``first`` to ``last``."""
    largest, best = -1.0, first
    for piece in range(first, last):
        area = area_vector(pool, pieces[piece, 0], pieces[piece, 1])
        if dot(area, area) > largest:
            largest, best = dot(area, area), piece
    normal = area_vector(triangles, dimension * pieces[best, 2], dimension)
    normal = along((0.0, 0.0, 0.0), 1 / np.sqrt(dot(normal, normal)), normal)
    plane = normal, dot(normal, centre(pool, pieces[best, 0], pieces[best, 1]))
    if last - first > _CROWD:
        halving = _halving(pool, pieces, first, last)
        load = _load(pool, pieces, first, last, halving, tolerance)
        if load < min(
            _BALANCE * (last - first), _load(pool, pieces, first, last, plane, tolerance)
        ):
            return halving
    # Remove the piece now: a sliver's normal may be so inaccurate that it misses its own plane.
    pieces[best, 1] = 0
    return plane


@routine
def _halving(pool: Floats, pieces: Ints, first: int, last: int) -> Plane:
    """Return a plane through the pieces' middle, across the direction in which they spread."""
    middle = (0.0, 0.0, 0.0)
    for piece in range(first, last):
        middle = along(middle, 1 / (last - first), centre(pool, pieces[piece, 0], pieces[piece, 1]))
    normal = (0.6, 0.8, 0.0)
    furthest = 0.0
    for piece in range(first, last):
        offset = minus(centre(pool, pieces[piece, 0], pieces[piece, 1]), middle)
        if dot(offset, offset) > furthest:
            furthest = dot(offset, offset)
            normal = along((0.0, 0.0, 0.0), 1 / np.sqrt(furthest), offset)
    return normal, dot(normal, middle)


@routine
def _load(pool: Floats, pieces: Ints, first: int, last: int, plane: Plane, tolerance: float) -> int:
    """Return how many pieces the fuller side of a plane would get."""
    below = above = 0
    for piece in range(first, last):
        start, count = pieces[piece, 0], pieces[piece, 1]
        slack = _slack(area_vector(pool, start, count), plane, tolerance)
        sides = reach(pool, start, count, plane, slack)
        below, above = below + (sides & BELOW > 0), above + (sides & ABOVE > 0)
    return max(below, above)


@routine
def _deal(
    pool: Floats, pieces: Ints, first: int, last: int, plane: Plane, tolerance: float, top: int
) -> tuple[int, int, int]:
    """Sort pieces into new ranges below and above a plane; return their ends and the new top."""
    below, above = last, 2 * last - first
    for piece in range(first, last):
        start, count, triangle = pieces[piece, 0], pieces[piece, 1], pieces[piece, 2]
        slack = _slack(area_vector(pool, start, count), plane, tolerance)
        sides = reach(pool, start, count, plane, slack)
        starts, counts = (start, start), (count, count)
        if sides == ACROSS:
            if top + 4 * count > len(pool):
                return 0, 0, FULL
            starts, counts = (
                (top, top + 2 * count),
                split(pool, start, count, plane, slack, top),
            )
            top = starts[1] + counts[1]
        if sides & BELOW:
            pieces[below, 0], pieces[below, 1], pieces[below, 2] = starts[0], counts[0], triangle
            below += 1
        if sides & ABOVE:
            pieces[above, 0], pieces[above, 1], pieces[above, 2] = starts[1], counts[1], triangle
            above += 1
    return below, above, top
