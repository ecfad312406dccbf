"""A bounding volume hierarchy of triangles, for casting rays and finding the nearest point."""

from dataclasses import dataclass

import numpy as np

from cutdg._runtime.arrays import Floats, Ints, Mask
from cutdg._runtime.kernels import kernel
from cutdg._runtime.routines import routine
from cutdg._runtime.vectors import Vector, along, cross, dot, minus, row

_LEAF = 4
_DEEPEST = 64
# A triple product below this fraction of its factors' norms may have the wrong sign.
_ROUNDING = 1e-14


@dataclass(frozen=True)
class Hits:
    """Where rays pass through triangles.

    Attributes
    ----------
    rays, triangles
        The ray and the triangle of each hit.
    signs
        +1 where the ray runs along the triangle's normal, and −1 against it.
    grazing
        For each ray, whether it passes an edge so closely that its hits cannot be trusted.
    """

    rays: Ints
    triangles: Ints
    signs: Ints
    grazing: Mask


@dataclass(frozen=True)
class Tree:
    """A complete binary tree: node i has the children 2i and 2i + 1, and the root is node 1.

    Attributes
    ----------
    corners
        The corners of the triangles, one after another, (3n, 3).
    members
        The triangles of each leaf, padded with −1.
    boxes
        The lower and upper corner of each node, (nodes, 2, 3).
    """

    corners: Floats
    members: Ints
    boxes: Floats

    @classmethod
    def of(cls, facets: Floats) -> "Tree":
        """Build from triangles (n, 3, 3), or from segments (n, 2, 2) of the plane z = 0."""
        corners = np.ascontiguousarray(facets if facets.shape[1] == 3 else _upright(facets))
        levels = max(len(corners) // _LEAF, 1).bit_length() - 1
        slots = _median_order(corners.mean(axis=1), levels)
        spread = corners[slots.T % len(corners)].transpose(0, 2, 1, 3).reshape(-1, len(slots), 3)
        rows = [np.stack([spread.min(axis=0), spread.max(axis=0)], axis=1)]
        for _ in range(levels):
            left, right = rows[-1][::2], rows[-1][1::2]
            lower = np.minimum(left[:, 0], right[:, 0])
            upper = np.maximum(left[:, 1], right[:, 1])
            rows.append(np.stack([lower, upper], axis=1))
        boxes = np.concatenate([rows[-1], *reversed(rows)])
        boxes += np.array([[-1], [1]]) * _ROUNDING * np.abs(boxes).max(axis=(1, 2), keepdims=True)
        return cls(corners.reshape(-1, 3), np.where(slots < len(corners), slots, -1), boxes)

    def hits(self, starts: Floats, steps: Floats) -> Hits:
        """Intersect the segments from ``starts`` to ``starts + steps``, both (n, d)."""
        starts, steps = _in_space(starts), _in_space(steps)
        grazing = np.zeros(len(starts), dtype=bool)
        capacity = 4 * len(starts)
        while True:
            found = np.empty((capacity, 3), dtype=np.int64)
            count = _cast(self.corners, self.members, self.boxes, starts, steps, found, grazing)
            if count <= capacity:
                return Hits(found[:count, 0], found[:count, 1], found[:count, 2], grazing)
            capacity = count

    def meeting(self, lower: Floats, upper: Floats) -> tuple[Ints, Ints]:
        """Return pairs of a box (n, d) and a triangle, which include all pairs that intersect."""
        middles, halves = _in_space((lower + upper) / 2), _in_space((upper - lower) / 2)
        capacity = 16 * len(middles)
        while True:
            found = np.empty((capacity, 2), dtype=np.int64)
            count = _gather(self.corners, self.members, self.boxes, middles, halves, found)
            if count <= capacity:
                return found[:count, 0], found[:count, 1]
            capacity = count

    def nearest(self, points: Floats) -> tuple[Floats, Ints]:
        """Return the distance to, and the index of, the nearest triangle to each point (n, d)."""
        return _nearest(self.corners, self.members, self.boxes, _in_space(points))


def _upright(segments: Floats) -> Floats:
    """Return triangles that cross the plane z = 0 in the segments, with the same normals."""
    corners = np.pad(segments[:, [0, 1, 0]], ((0, 0), (0, 0), (0, 1)))
    lengths = np.linalg.norm(segments[:, 1] - segments[:, 0], axis=1)
    corners[:, :, 2] = np.outer(lengths, [-1, 0, 1])
    return corners


def _in_space(points: Floats) -> Floats:
    return np.ascontiguousarray(np.pad(points, ((0, 0), (0, 3 - points.shape[1]))), dtype=float)


def _median_order(centres: Floats, levels: int) -> Ints:
    """Return the points of each leaf, after ``levels`` median splits along the widest axis.

    The leaves are padded to equal sizes with indices i ≥ n, which stand for the points i mod n.
    """
    size = -(-len(centres) >> levels)
    slots = np.arange(size << levels)[None]
    coordinates = np.ascontiguousarray(centres[slots[0] % len(centres)].T)
    for _ in range(levels):
        sample = slots[:, :: max(slots.shape[1] // 32, 1)]
        axes = coordinates[:, sample].std(axis=2).argmax(axis=0)
        half = slots.shape[1] // 2
        order = coordinates[axes[:, None], slots].argpartition(half, axis=1)
        slots = np.take_along_axis(slots, order, axis=1).reshape(-1, half)
    return slots


@kernel
def _cast(
    corners: Floats,
    members: Ints,
    boxes: Floats,
    starts: Floats,
    steps: Floats,
    found: Ints,
    grazing: Mask,
) -> int:
    count = 0
    stack = np.empty(_DEEPEST, dtype=np.int64)
    inverse = np.empty(3)
    for ray in range(len(starts)):
        start = row(starts, ray)
        step = row(steps, ray)
        for axis in range(3):
            inverse[axis] = 1 / steps[ray, axis] if abs(steps[ray, axis]) > 1e-150 else 1e150
        stack[0], depth = 1, 1
        while depth:
            depth -= 1
            node = stack[depth]
            enters, leaves = 0.0, 1.0
            for axis in range(3):
                low = (boxes[node, 0, axis] - starts[ray, axis]) * inverse[axis]
                high = (boxes[node, 1, axis] - starts[ray, axis]) * inverse[axis]
                enters, leaves = max(enters, min(low, high)), min(leaves, max(low, high))
            if enters > leaves + _ROUNDING:
                continue
            if node < len(members):
                stack[depth], stack[depth + 1] = 2 * node, 2 * node + 1
                depth += 2
                continue
            for slot in range(members.shape[1]):
                triangle = members[node - len(members), slot]
                if triangle < 0:
                    continue
                a = minus(row(corners, 3 * triangle), start)
                b = minus(row(corners, 3 * triangle + 1), start)
                c = minus(row(corners, 3 * triangle + 2), start)
                sign, grazes = passage(a, b, c, step)
                grazing[ray] |= grazes
                if sign and count < len(found):
                    found[count, 0], found[count, 1], found[count, 2] = ray, triangle, sign
                count += sign != 0
    return count


@routine
def passage(a: Vector, b: Vector, c: Vector, step: Vector) -> tuple[int, bool]:
    """Return the sign of the segment 0 → ``step`` crossing a triangle, and whether it grazes."""
    u, v, w = dot(step, cross(b, c)), dot(step, cross(c, a)), dot(step, cross(a, b))
    doubt = _ROUNDING * np.sqrt(dot(step, step)) * max(dot(a, a), dot(b, b), dot(c, c))
    least, most = min(u, v, w), max(u, v, w)
    if least < -doubt and most > doubt:
        return 0, False
    normal = cross(minus(b, a), minus(c, a))
    height, rise = dot(normal, a), dot(normal, step)
    if height * rise < 0 or abs(height) > abs(rise):
        return 0, False
    if least <= doubt and most >= -doubt:
        return 0, True
    return (1 if rise > 0 else -1), False


@kernel
def _gather(
    corners: Floats, members: Ints, boxes: Floats, middles: Floats, halves: Floats, found: Ints
) -> int:
    count = 0
    stack = np.empty(_DEEPEST, dtype=np.int64)
    for box in range(len(middles)):
        middle, half = row(middles, box), row(halves, box)
        stack[0], depth = 1, 1
        while depth:
            depth -= 1
            node = stack[depth]
            is_apart = False
            for axis in range(3):
                is_apart |= boxes[node, 0, axis] > middles[box, axis] + halves[box, axis]
                is_apart |= boxes[node, 1, axis] < middles[box, axis] - halves[box, axis]
            if is_apart:
                continue
            if node < len(members):
                stack[depth], stack[depth + 1] = 2 * node, 2 * node + 1
                depth += 2
                continue
            for slot in range(members.shape[1]):
                triangle = members[node - len(members), slot]
                if triangle < 0:
                    continue
                a = minus(row(corners, 3 * triangle), middle)
                b = minus(row(corners, 3 * triangle + 1), middle)
                c = minus(row(corners, 3 * triangle + 2), middle)
                if not (
                    _parts((1.0, 0.0, 0.0), a, b, c, half)
                    or _parts((0.0, 1.0, 0.0), a, b, c, half)
                    or _parts((0.0, 0.0, 1.0), a, b, c, half)
                    or _parts(cross(minus(b, a), minus(c, a)), a, b, c, half)
                ):
                    if count < len(found):
                        found[count, 0], found[count, 1] = box, triangle
                    count += 1
    return count


@routine
def _parts(axis: Vector, a: Vector, b: Vector, c: Vector, half: Vector) -> bool:
    """Return whether an axis separates a triangle from a box around the origin."""
    radius = abs(axis[0]) * half[0] + abs(axis[1]) * half[1] + abs(axis[2]) * half[2]
    u, v, w = dot(axis, a), dot(axis, b), dot(axis, c)
    return min(u, v, w) > radius or max(u, v, w) < -radius


@kernel
def _nearest(corners: Floats, members: Ints, boxes: Floats, points: Floats) -> tuple[Floats, Ints]:
    distances = np.empty(len(points))
    nearest = np.zeros(len(points), dtype=np.int64)
    stack = np.empty(_DEEPEST, dtype=np.int64)
    for index in range(len(points)):
        point = row(points, index)
        best = np.inf
        stack[0], depth = 1, 1
        while depth:
            depth -= 1
            node = stack[depth]
            if _to_box(boxes, node, point) >= best:
                continue
            if node < len(members):
                nearer = _to_box(boxes, 2 * node + 1, point) < _to_box(boxes, 2 * node, point)
                stack[depth], stack[depth + 1] = 2 * node + 1 - nearer, 2 * node + nearer
                depth += 2
                continue
            for slot in range(members.shape[1]):
                triangle = members[node - len(members), slot]
                if triangle < 0:
                    continue
                a = minus(row(corners, 3 * triangle), point)
                b = minus(row(corners, 3 * triangle + 1), point)
                c = minus(row(corners, 3 * triangle + 2), point)
                squared = _to_triangle(a, b, c)
                if squared < best:
                    best, nearest[index] = squared, triangle
        distances[index] = np.sqrt(best)
    return distances, nearest


@routine
def _to_box(boxes: Floats, node: int, point: Vector) -> float:
    x = max(boxes[node, 0, 0] - point[0], point[0] - boxes[node, 1, 0], 0.0)
    y = max(boxes[node, 0, 1] - point[1], point[1] - boxes[node, 1, 1], 0.0)
    z = max(boxes[node, 0, 2] - point[2], point[2] - boxes[node, 1, 2], 0.0)
    return x * x + y * y + z * z


@routine
def _to_triangle(a: Vector, b: Vector, c: Vector) -> float:
    """Return the squared distance from the origin to the triangle abc."""
    ab, bc, ca = minus(b, a), minus(c, b), minus(a, c)
    normal = cross(ab, bc)
    is_sliver = dot(normal, normal) <= 1e-20 * dot(ab, ab) * dot(bc, bc)
    within = min(dot(normal, cross(a, ab)), dot(normal, cross(b, bc)), dot(normal, cross(c, ca)))
    if within > 0 and not is_sliver:
        return dot(normal, a) ** 2 / dot(normal, normal)
    return min(_to_edge(a, ab), _to_edge(b, bc), _to_edge(c, ca))


@routine
def _to_edge(start: Vector, edge: Vector) -> float:
    t = min(max(-dot(start, edge) / max(dot(edge, edge), 1e-300), 0.0), 1.0)
    foot = along(start, t, edge)
    return dot(foot, foot)
