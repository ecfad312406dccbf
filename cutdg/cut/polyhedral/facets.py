"""The facets of a partition: the polygons in which its polytopes touch each other or a cell's face.

A partition stores planes, and no polytope's vertices. Each facet lies in a node's plane or in a
face of the cell. So that plane is clipped to the node's region, and the polygon is pushed down the
trees on its two sides, split by each plane that it meets. Every part that reaches two leaves is a
facet between their polytopes. This is the usual way to recover adjacency from such a tree.
"""

from dataclasses import dataclass

import numpy as np

from cutdg._runtime.arrays import Floats, Ints, Mask
from cutdg._runtime.kernels import kernel
from cutdg._runtime.routines import routine
from cutdg._runtime.vectors import Vector, along, cross, dot, row, store
from cutdg.cut.polyhedral.partition import Partition, cell_planes
from cutdg.cut.polyhedral.polygons import (
    ABOVE,
    ACROSS,
    FULL,
    ON,
    area_vector,
    breadth,
    plane_at,
    reach,
    split,
)
from cutdg.cut.topology.fragments import BEYOND, INSIDE

# Given in place of the cell across a face if that face's facets are not wanted.
SKIPPED = -2
# A distance, in cells, that is well above the rounding of the partition's coordinates.
ROUNDING = 1e-11


@dataclass(frozen=True)
class Facets:
    """Convex polygons, cell after cell.

    Attributes
    ----------
    points, starts
        Facet i has the ``points`` from ``starts[i]`` to ``starts[i + 1]``.
    polytopes, faces
        The polytopes on its two sides, of which the second may be `BEYOND`, and the local face of
        the first one's cell that holds it, or `INSIDE`.
    normals, areas, widths
        Its unit normal out of the first polytope, its measure, and about its least width.
    """

    points: Floats
    starts: Ints
    polytopes: Ints
    faces: Ints
    normals: Floats
    areas: Floats
    widths: Floats


def find_facets(partition: Partition, rows: Ints, inner: Mask, across: Ints) -> Facets:
    """Return the facets of some of a partition's cells.

    ``inner`` marks the cells whose facets between polytopes are wanted. ``across`` (n, d + 1) holds
    for each face the row of the neighbouring cell, whose polytopes divide the face too; or `BEYOND`
    for no neighbour; or `SKIPPED`.
    """
    corners, walls = cell_planes(partition.mesh, partition.cells[rows])
    trees = (
        partition.roots,
        partition.nodes,
        partition.planes,
        partition.children,
        partition.parents,
    )
    sizes = np.diff(partition.nodes)[rows]
    capacity = 1024 + 8 * int(sizes.sum()) + 8 * len(rows)
    room = 1024 + int(sizes.max(initial=0))
    while True:
        work = np.empty((16 * room, 3)), np.empty((room, 4), dtype=np.int64)
        points, table = np.empty((5 * capacity, 3)), np.zeros((capacity + 1, 4), dtype=np.int64)
        shapes = np.empty((capacity, 5))
        count = _trace(rows, inner, across, corners, walls, *trees, *work, points, table, shapes)
        if count != FULL:
            starts, links, shapes = table[: count + 1, 0].copy(), table[:count, 1:], shapes[:count]
            polytopes, faces = links[:, :2], links[:, 2]
            return Facets(points, starts, polytopes, faces, shapes[:, :3], *shapes[:, 3:].T)
        capacity, room = 2 * capacity, 2 * room


@kernel
def _trace(
    rows: Ints,
    inner: Mask,
    across: Ints,
    corners: Floats,
    walls: Floats,
    roots: Ints,
    nodes: Ints,
    planes: Floats,
    children: Ints,
    parents: Ints,
    pool: Floats,
    pending: Ints,
    points: Floats,
    table: Ints,
    shapes: Floats,
) -> int:
    """Push each face and each node's section down the trees on its two sides; count the facets.

    A row of ``pending`` holds a polygon's start, its length and the references on its two sides. A
    row of ``table`` holds a facet's start, polytopes and face. A row of ``shapes`` holds its
    normal, area and width.
    """
    size = across.shape[1]
    count = 0
    for index in range(len(rows)):
        cell = rows[index]
        sections = (nodes[cell + 1] - nodes[cell]) * inner[index]
        for item in range(size + sections):
            is_face = item < size
            if is_face and across[index, item] == SKIPPED:
                continue
            if is_face:
                start, length, normal = 0, size - 1, row(walls, size * index + item)
                for corner in range(length):
                    store(pool, corner, row(corners, size * index + corner + (corner >= item)))
                is_shared = across[index, item] != BEYOND
                first, second = roots[cell], roots[across[index, item]] if is_shared else ~0
            else:
                node = nodes[cell] + item - size
                start, length = _section(node, index, size, corners, walls, planes, parents, pool)
                if start == FULL:
                    return FULL
                normal, is_shared = row(planes, node), True
                first, second = children[node, 0], children[node, 1]

            pending[0, 0], pending[0, 1], pending[0, 2], pending[0, 3] = (
                start,
                length,
                first,
                second,
            )
            depth, top = int(length > 0), start + length
            while depth:
                depth -= 1
                start, length = pending[depth, 0], pending[depth, 1]
                while pending[depth, 2] >= 0 or pending[depth, 3] >= 0:
                    side = 2 if pending[depth, 2] >= 0 else 3
                    node = pending[depth, side]
                    plane = plane_at(planes, node)
                    sides = reach(pool, start, length, plane, ROUNDING)
                    is_above = sides == ABOVE
                    if sides == ON:  # the polytope behind the facet is the one against its normal
                        is_above = (dot(normal, plane[0]) < 0) == (side == 2)
                    if sides == ACROSS:
                        if top + 4 * length > len(pool) or depth + 2 > len(pending):
                            return FULL
                        below, above = split(pool, start, length, plane, ROUNDING, top)
                        pending[depth + 1, 5 - side] = pending[depth, 5 - side]
                        pending[depth, 0], pending[depth, 1] = top + 2 * length, above
                        pending[depth, side] = children[node, 1]
                        start, length, top = top, below, top + 2 * length + above
                        depth += 1
                    pending[depth, side] = children[node, int(is_above)]

                end = table[count, 0] + length
                if count == len(shapes) or end > len(points):
                    return FULL
                for corner in range(length):
                    store(points, end - length + corner, row(pool, start + corner))
                table[count, 1] = ~pending[depth, 2]
                table[count, 2] = ~pending[depth, 3] if is_shared else BEYOND
                table[count, 3] = item if is_face else INSIDE
                table[count + 1, 0] = end
                store(shapes, count, normal)
                shapes[count, 3] = abs(dot(normal, area_vector(pool, start, length)))
                shapes[count, 4] = shapes[count, 3] / breadth(pool, start, length)
                count += 1
    return count


@routine
def _section(
    node: int,
    index: int,
    size: int,
    corners: Floats,
    walls: Floats,
    planes: Floats,
    parents: Ints,
    pool: Floats,
) -> tuple[int, int]:
    """Return the polygon in which a node's plane meets the polytope that it splits."""
    start, length = (
        0,
        _cover(plane_at(planes, node)[0], planes[node, 3], corners, index, size, pool),
    )
    place, face = parents[node], 0
    while place >= 0 or face < size:
        if place >= 0:
            plane, is_above = plane_at(planes, place // 2), place % 2 == 1
            place = parents[place // 2]
        else:
            plane, is_above = plane_at(walls, size * index + face), False
            face += 1
        sides = reach(pool, start, length, plane, ROUNDING)
        if sides == ACROSS:
            top = start + length
            if top + 4 * length > len(pool):
                return FULL, 0
            below, above = split(pool, start, length, plane, ROUNDING, top)
            start, length = (top + 2 * length, above) if is_above else (top, below)
        elif sides != ON and (sides == ABOVE) != is_above:
            return 0, 0
    return start, length


@routine
def _cover(
    normal: Vector, offset: float, corners: Floats, index: int, size: int, pool: Floats
) -> int:
    """Write a segment or a triangle that covers a plane's section of a cell; return its length."""
    first = row(corners, size * index)
    radius = 0.0
    for corner in range(1, size):
        edge = along(row(corners, size * index + corner), -1.0, first)
        radius = max(radius, 3 * np.sqrt(dot(edge, edge)))
    foot = along(first, offset - dot(normal, first), normal)
    u = cross(normal, (0.0, 0.0, 1.0) if abs(normal[2]) < 0.7 else (1.0, 0.0, 0.0))
    radius /= np.sqrt(dot(u, u))
    if size == 3:
        store(pool, 0, along(foot, -radius, u))
        store(pool, 1, along(foot, radius, u))
        return 2
    v = cross(normal, u)
    store(pool, 0, along(foot, radius, v))
    store(pool, 1, along(along(foot, -radius / 2, v), radius, u))
    store(pool, 2, along(along(foot, -radius / 2, v), -radius, u))
    return 3
