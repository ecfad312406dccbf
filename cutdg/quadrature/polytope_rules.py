"""Gauss rules on polygons and on cones over them, compressed to a few points for each piece.

Each polygon is divided into a fan of triangles, and each cone into the simplices over those. All
get a rule of degree 2k. A cell that many triangles cut may then have thousands of points, so
`compression` keeps a few for each moment, with positive weights.
"""

import math
from functools import cache

import numpy as np

from cutdg._runtime.arrays import Floats, Ints
from cutdg._runtime.kernels import kernel
from cutdg._runtime.routines import routine
from cutdg._runtime.vectors import Vector, along, cross, dot, minus, row, store
from cutdg.cut.polyhedral.facets import Facets
from cutdg.cut.polyhedral.partition import from_grid, grid_unit
from cutdg.mesh.reference import simplex_rule
from cutdg.mesh.simplices import SimplexMesh
from cutdg.quadrature.compression import (
    Workspace,
    allowed_points,
    compress,
    monomial_moments,
    workspace,
)
from cutdg.quadrature.rule import Rule

# A cone of less height counts as flat: its apex lies in its base, up to rounding.
_FLAT = 1e-13
# Normals and planes that differ by less are the same.
_SAME = 1e-12
# A polygon's normal is one of the six ± axis directions, or it is oblique.
_FACINGS = 7


def rule_on_cones(
    mesh: SimplexMesh, facets: Facets, bases: Ints, apexes: Ints, owners: Ints, order: int
) -> Rule:
    """Return one piece for each of the ascending ``owners``. Apexes are rows of the points."""
    firsts = np.flatnonzero(np.diff(owners, prepend=-1))
    counts, points, weights, _ = _laid(mesh, facets, bases, apexes, np.empty((0, 3)), firsts, order)
    normals = np.empty((len(weights), 0))
    return Rule(owners[firsts[counts > 0], None], counts[counts > 0], points, weights, normals)


def rule_on_facets(
    mesh: SimplexMesh, facets: Facets, chosen: Ints, normals: Floats, owners: Ints, order: int
) -> Rule:
    """Return a rule on the ``chosen`` facets, with pieces for their ``owners``.

    Facets that are normal to an axis form separate pieces, and their coordinate along that axis is
    rounded, so that a condition such as ``x == 1`` selects exactly those facets.
    """
    facing = ((np.abs(normals) > 1 - _SAME) * np.sign(normals)) @ np.arange(1.0, 4.0)
    names = _FACINGS * owners + facing.astype(int) + _FACINGS // 2
    by_name = np.argsort(names, kind="stable")
    firsts = np.flatnonzero(np.diff(names[by_name], prepend=-1))
    counts, points, weights, normals = _laid(
        mesh, facets, chosen[by_name], chosen[:0], normals[by_name], firsts, order
    )
    is_along = np.abs(normals) > 1 - _SAME
    points[is_along] = points[is_along].round(14 - math.ceil(math.log10(np.abs(mesh.box).max())))
    owners = owners[by_name[firsts[counts > 0]], None]
    return Rule(owners, counts[counts > 0], points, weights, normals)


def _laid(
    mesh: SimplexMesh,
    facets: Facets,
    chosen: Ints,
    apexes: Ints,
    normals: Floats,
    firsts: Ints,
    order: int,
) -> tuple[Ints, Floats, Floats, Floats]:
    """Return the counts, points, weights and normals of the pieces that begin at ``firsts``."""
    dimension, is_cone = mesh.dimension, len(apexes) > 0
    nodes, shares = _base_rule(dimension + is_cone, order)
    flat = monomial_moments(dimension - 1, 2 * order)
    general = monomial_moments(dimension, 2 * order, 0 if is_cone else dimension)
    fans = np.maximum(np.diff(facets.starts)[chosen] - 2, 1)
    most = len(shares) * np.add.reduceat(fans, firsts)
    room, total = (
        int(most.max(initial=0)),
        int(np.minimum(most, allowed_points(len(general))).sum()),
    )
    scratch = np.empty((room, 6)), np.empty((room, 6)), np.empty(room), np.empty(6, dtype=np.int64)
    points, weights = np.empty((total, dimension)), np.empty(total)
    units, counts = np.empty((total * (not is_cone), dimension)), np.zeros(len(firsts), np.int64)
    total = _lay(
        (facets.points, facets.starts, chosen, apexes, normals, np.append(firsts, len(chosen))),
        (nodes, shares, flat, general),
        scratch,
        workspace(room, len(general)),
        (counts, points, weights, units),
    )
    scale = grid_unit(mesh) ** (dimension - (not is_cone))
    return counts, from_grid(mesh, points[:total]), scale * weights[:total], units[:total]


@cache
def _base_rule(vertices: int, order: int) -> tuple[Floats, Floats]:
    """Return barycentric points, and weights that sum to one."""
    if order > 1 or vertices == 2:
        return simplex_rule(vertices, order + 1)
    # The vertices, shrunk until their covariance is the simplex's, form a rule of degree 2.
    shrink = 1 / np.sqrt(vertices + 1)
    return shrink * np.eye(vertices) + (1 - shrink) / vertices, np.full(vertices, 1 / vertices)


@kernel
def _lay(
    pieces: tuple[Floats, Ints, Ints, Ints, Floats, Ints],
    rules: tuple[Floats, Floats, Ints, Ints],
    scratch: tuple[Floats, Floats, Floats, Ints],
    work: Workspace,
    result: tuple[Ints, Floats, Floats, Floats],
) -> int:
    """Write each piece's compressed rule into ``result``, and return the number of points.

    A row of ``samples`` holds a point and then its normal, in the partition's coordinates.
    """
    corners, starts, chosen, apexes, normals, firsts = pieces
    nodes, shares, flat, general = rules
    samples, variables, masses, axes = scratch
    counts, points, weights, units = result
    dimension, is_cone, total = points.shape[1], len(apexes) > 0, 0
    for piece in range(len(firsts) - 1):
        count, is_flat = 0, not is_cone
        for index in range(firsts[piece], firsts[piece + 1]):
            start, stop = starts[chosen[index]], starts[chosen[index] + 1]
            if is_cone:
                extra = minus(row(corners, apexes[index]), row(corners, start))
            else:
                extra, leading = row(normals, index), row(normals, firsts[piece])
                turn = minus(extra, leading)
                step = minus(row(corners, start), row(corners, starts[chosen[firsts[piece]]]))
                is_flat &= dot(turn, turn) < _SAME**2 and abs(dot(step, leading)) < _SAME
            count = _sample(
                corners, start, stop, extra, is_cone, nodes, shares, samples, masses, count
            )

        moments = flat if is_flat else general
        if count > allowed_points(len(moments)):
            used = _choose_variables(samples, count, dimension, is_flat, variables, axes)
            compress(variables, axes[:used], masses, count, moments, work)
        for sample in range(count):
            if masses[sample] > 0:
                for axis in range(dimension):
                    points[total, axis] = samples[sample, axis]
                    if not is_cone:
                        units[total, axis] = samples[sample, 3 + axis]
                weights[total] = masses[sample]
                counts[piece] += 1
                total += 1
    return total


@routine
def _sample(
    corners: Floats,
    start: int,
    stop: int,
    extra: Vector,
    is_cone: bool,
    nodes: Floats,
    shares: Floats,
    samples: Floats,
    masses: Floats,
    count: int,
) -> int:
    """Append the points of a polygon with the normal ``extra``, or of its cone with that edge."""
    is_segment = nodes.shape[1] - is_cone == 2
    origin = row(corners, start)
    for corner in range(start + 1, stop - 1 + is_segment):
        u = minus(row(corners, corner), origin)
        v = (0.0, 0.0, 1.0) if is_segment else minus(row(corners, corner + 1), origin)
        normal = cross(u, v)
        measure = abs(dot(normal, extra))
        if measure <= _FLAT * np.sqrt(dot(normal, normal)):
            continue
        measure /= (1 if is_segment else 2) * (nodes.shape[1] - 1 if is_cone else 1)
        for node in range(len(shares)):
            point = along(origin, nodes[node, 1], u)
            point = along(point, 0.0 if is_segment else nodes[node, 2], v)
            store(samples, count, along(point, nodes[node, -1] * is_cone, extra))
            samples[count, 3], samples[count, 4], samples[count, 5] = extra
            masses[count] = measure * shares[node]
            count += 1
    return count


@routine
def _choose_variables(
    samples: Floats, count: int, dimension: int, is_flat: bool, variables: Floats, axes: Ints
) -> int:
    """Copy the variables in which moments are matched, and return how many there are.

    A flat piece omits the normal, and the coordinate along which the normal is largest.
    """
    largest = used = 0
    for axis in range(dimension):
        if abs(samples[0, 3 + axis]) > abs(samples[0, 3 + largest]):
            largest = axis
    for column in range(3 if is_flat else 6):
        if column % 3 < dimension and not (is_flat and column == largest):
            axes[used] = column
            used += 1
            for sample in range(count):
                variables[sample, column] = samples[sample, column]
    return used
