"""Rules of degree 2k on the fragments and the contacts of a clipping."""

import math
from functools import cache

import numpy as np

from cutdg.arrays import Floats, Ints, Mask
from cutdg.cut.clipping import Clipping, batched, own_portals
from cutdg.cut.cones import batches_with, cones
from cutdg.cut.fragments import INSIDE
from cutdg.cut.partition import from_grid
from cutdg.cut.portals import Portals
from cutdg.kernels import kernel
from cutdg.mesh.reference import simplex_rule
from cutdg.quadrature.compression import compressed, monomial_moments
from cutdg.quadrature.rule import Rule
from cutdg.shapes.vectors import along, cross, dot, minus, row, store
from cutdg.threads import thread_map

# The lower of two heights is rounding: the cone's apex lies in its base.
_FLAT = 1e-13
# Normals and planes that differ by less are the same.
_SAME = 1e-12


def volume_rule(clipping: Clipping, wanted: Mask, order: int) -> Rule:
    """Return a rule on the ``wanted`` fragments, with their numbers as owners."""
    trees = clipping.partition
    mesh, dimension = trees.mesh, trees.mesh.dimension

    def rule_in(rows: Ints) -> Rule:
        portals = own_portals(trees, rows)
        chosen, apexes, owners = cones(clipping, portals, wanted)
        points, weights, counts = _sample(
            portals.points, portals.starts, chosen, apexes, *_base_rule(dimension + 1, order)
        )
        owners, counts = _merged(owners, counts)
        moments = monomial_moments(dimension, 2 * order)
        weights = compressed(points[:, :dimension], weights, counts, moments)
        rule = Rule(owners[:, None], counts, points, weights, points[:, :0]).select(weights > 0)
        weights = rule.weights * mesh.spacing.prod()
        return Rule(rule.owners, rule.counts, from_grid(mesh, rule.points), weights, rule.normals)

    return Rule.join(thread_map(rule_in, batches_with(clipping, wanted)))


def contact_rule(clipping: Clipping, wanted: Mask, order: int) -> Rule:
    """Return a rule on the ``wanted`` contacts, with normals out of their first fragments.

    Where the normal varies, its products with polynomials of degree 2k − 1 are exact too.
    """
    trees, fragments = clipping.partition, clipping.fragments
    places = np.zeros((len(trees.cells), trees.mesh.dimension + 2), dtype=bool)
    cells = fragments.cells[fragments.contacts[wanted, 0]]
    places[np.searchsorted(trees.cells, cells), fragments.faces[wanted] - INSIDE] = True

    def rule_in(rows: Ints) -> Rule:
        portals = clipping.portals(rows, places[rows, 0].copy(), places[rows, 1:])
        contacts, is_turned = clipping.contacts_of(portals)
        chosen = np.flatnonzero(np.append(wanted, False)[contacts])
        normals = portals.normals[chosen] * np.where(is_turned[chosen], -1, 1)[:, None]
        return _on_portals(clipping, portals, chosen, contacts[chosen], normals, order)

    return Rule.join(thread_map(rule_in, batched(trees, np.flatnonzero(places.any(axis=1)))))


def _on_portals(
    clipping: Clipping, portals: Portals, chosen: Ints, contacts: Ints, normals: Floats, order: int
) -> Rule:
    """A contact's parts that face along an axis are kept apart, for conditions like ``x == 1``."""
    mesh, dimension = clipping.partition.mesh, clipping.partition.mesh.dimension
    normals = normals[:, :dimension]
    facing = (np.abs(normals) > 1 - _SAME) * np.sign(normals) @ np.arange(1, dimension + 1)
    names = contacts * 7 + facing.astype(int) + 3
    by_name = np.argsort(names, kind="stable")
    chosen, names, normals = chosen[by_name], names[by_name], normals[by_name]
    points, weights, each = _sample(
        portals.points, portals.starts, chosen, chosen[:0], *_base_rule(dimension, order)
    )
    rows = np.flatnonzero(each)
    chosen, names, normals, each = chosen[rows], names[rows], normals[rows], each[rows]
    parts, counts = _merged(names, each)

    # A flat part needs the moments of its own coordinates only: all but its normal's largest.
    firsts = np.searchsorted(names, parts)
    offsets = (normals * portals.points[portals.starts[chosen], :dimension]).sum(axis=1)
    planes = np.column_stack([normals, offsets])
    bends = np.any(np.abs(planes - planes[firsts][np.searchsorted(parts, names)]) > _SAME, axis=1)
    kinds = np.abs(normals[firsts]).argmax(axis=1)
    kinds[np.searchsorted(parts, names[bends])] = dimension
    sources = np.arange(len(each)).repeat(each)
    for kind in np.unique(kinds).tolist():
        rows = np.flatnonzero((kinds == kind).repeat(counts))
        if kind == dimension:
            variables = np.hstack([points[rows, :dimension], normals[sources[rows]]])
            moments = monomial_moments(dimension, 2 * order, dimension)
        else:
            variables = np.delete(points[rows, :dimension], kind, axis=1)
            moments = monomial_moments(dimension - 1, 2 * order)
        weights[rows] = compressed(variables, weights[rows], counts[kinds == kind], moments)

    kept = np.flatnonzero(weights > 0)
    stretched = normals * (mesh.spacing.prod() / mesh.spacing)
    factors = np.linalg.norm(stretched, axis=1)
    sources = sources[kept]
    owners, counts = _merged(names[sources] // 7, np.ones(len(kept), dtype=np.int64))
    units = (stretched / factors[:, None])[sources]
    points = from_grid(mesh, points[kept])
    digits = 13 - math.ceil(math.log10(np.abs(mesh.box).max()))
    points = np.where(np.abs(units) > 1 - _SAME, points.round(digits), points)
    return Rule(owners[:, None], counts, points, weights[kept] * factors[sources], units)


def rule_bytes(clipping: Clipping, order: int) -> float:
    """Estimate the memory that making all the rules takes."""
    dimension = clipping.partition.mesh.dimension
    points = 4 * math.comb(2 * order + dimension, dimension) * len(clipping.partition.cells)
    return 16.0 * (dimension + 1) * points


def _merged(owners: Ints, counts: Ints) -> tuple[Ints, Ints]:
    """Join consecutive pieces that have one owner, and drop the empty ones."""
    owners, counts = owners[counts > 0], counts[counts > 0]
    firsts = np.flatnonzero(np.diff(owners, prepend=-1))
    return owners[firsts], np.add.reduceat(counts, firsts)


@cache
def _base_rule(vertices: int, order: int) -> tuple[Floats, Floats]:
    """Return barycentric points, and weights that sum to one."""
    if order > 1 or vertices == 2:
        return simplex_rule(vertices, order + 1)
    # The vertices, drawn in until their covariance is the simplex's, have degree 2.
    shrink = 1 / np.sqrt(vertices + 1)
    return shrink * np.eye(vertices) + (1 - shrink) / vertices, np.full(vertices, 1 / vertices)


@kernel
def _sample(
    corners: Floats, starts: Ints, chosen: Ints, apexes: Ints, nodes: Floats, shares: Floats
) -> tuple[Floats, Floats, Ints]:
    """Lay a rule on a fan of each chosen polygon, or with ``apexes``, on the cones over it."""
    is_cone = len(apexes) > 0
    is_flat = nodes.shape[1] - is_cone == 2
    most = 0
    for polygon in chosen:
        most += max(starts[polygon + 1] - starts[polygon] - 2, 1) * len(shares)
    points, weights = np.empty((most, 3)), np.empty(most)
    counts = np.zeros(len(chosen), dtype=np.int64)
    total = 0
    for index in range(len(chosen)):
        start, stop = starts[chosen[index]], starts[chosen[index] + 1]
        origin = row(corners, start)
        up = minus(row(corners, apexes[index]), origin) if is_cone else (0.0, 0.0, 0.0)
        for corner in range(start + 1, stop - 1 + is_flat):
            u = minus(row(corners, corner), origin)
            v = (0.0, 0.0, 0.0) if is_flat else minus(row(corners, corner + 1), origin)
            normal = cross(u, (0.0, 0.0, 1.0) if is_flat else v)
            size = np.sqrt(dot(normal, normal))
            measure = abs(dot(normal, up)) if is_cone else size
            if measure <= _FLAT * size:
                continue
            measure /= (1 if is_flat else 2) * (nodes.shape[1] - 1 if is_cone else 1)
            for node in range(len(shares)):
                point = along(along(origin, nodes[node, 1], u), nodes[node, -1], up)
                store(points, total, point if is_flat else along(point, nodes[node, 2], v))
                weights[total] = measure * shares[node]
                total += 1
            counts[index] += len(shares)
    return points[:total], weights[:total], counts
