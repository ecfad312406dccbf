"""Kernels that map Gauss rules onto panels, and onto the pieces on either side of them.

The maps are those of `pattern`. A *jet* is a map's value at one point, followed by its derivatives.
Vectors have three components in any dimension, of which the spare ones are zero.
"""

import numpy as np

from cutdg._runtime.arrays import Floats
from cutdg._runtime.kernels import kernel
from cutdg._runtime.lanes import FOUR, load, store, zeros
from cutdg._runtime.routines import routine
from cutdg._runtime.vectors import along, cross, dot, row


@routine
def _fetch(vertices: Floats, nodes: Floats, n: int, edges: Floats, own: Floats) -> None:
    """Copy a simplex's edges from vertex 0, and its nodes' coordinates along those."""
    for v in range(1, vertices.shape[1]):
        for axis in range(vertices.shape[2]):
            edges[v - 1, axis] = vertices[n, v, axis] - vertices[n, 0, axis]
        for node in range(nodes.shape[1]):
            own[node, v - 1] = nodes[n, node, v]


@routine
def _interpolate(basis: Floats, p: int, own: Floats, jet: Floats) -> None:
    """Write X at one point, and then its derivatives."""
    for order in range(basis.shape[1]):
        value = zeros(FOUR)
        for node in range(len(own)):
            value += load(own, 4 * node, FOUR) * basis[p, order, node]
        store(jet, 4 * order, value)


@routine
def _in_space(edges: Floats, weights: tuple[float, float, float]) -> tuple[float, float, float]:
    first = along((0.0, 0.0, 0.0), weights[0], row(edges, 0))
    return along(along(first, weights[1], row(edges, 1)), weights[2], row(edges, 2))


@kernel
def sweep_sides(
    vertices: Floats,
    nodes: Floats,
    basis: Floats,
    base: Floats,
    lateral_weights: Floats,
    ray_points: Floats,
    ray_weights: Floats,
    points: Floats,
    weights: Floats,
) -> None:
    """Write the rule mapped by (ξ, s) ↦ B(ξ) + s (X(ξ) − B(ξ)); skip ``points`` if it is empty."""
    size, dimension = vertices.shape[1], vertices.shape[2]
    edges, own, jet = np.zeros((3, 3)), np.zeros((nodes.shape[1], 4)), np.zeros((3, 4))
    feet = np.zeros((3 * len(basis), 3))
    for p in range(len(basis)):
        for order in range(3):
            for v in range(size - 1 if order < size - 1 else 0):
                feet[3 * p + order, v] = base[p, order, v + 1]
    for order in range(size - 1, 3):  # pad the Jacobian to 3 × 3 with the identity
        jet[order, order], feet[order::3, order] = 1.0, 1.0
    at = np.uint64(0)
    for n in range(len(vertices)):
        _fetch(vertices, nodes, n, edges, own)
        normal = cross(row(edges, 0), row(edges, 1)) if size > 2 else row(edges, 0)
        scale = abs(dot(normal, row(edges, 2))) if size == 4 else np.sqrt(dot(normal, normal))
        for p in range(len(basis)):
            _interpolate(basis, p, own, jet)
            foot, first, second = row(feet, 3 * p), row(feet, 3 * p + 1), row(feet, 3 * p + 2)
            ray = along(row(jet, 0), -1.0, foot)
            first_rate, second_rate = (
                along(row(jet, 1), -1.0, first),
                along(row(jet, 2), -1.0, second),
            )
            start, step = _in_space(edges, foot), _in_space(edges, ray)
            for r in range(len(ray_points)):
                s = ray_points[r]
                area = cross(along(first, s, first_rate), along(second, s, second_rate))
                weights[at] = dot(ray, area) * (lateral_weights[p] * scale) * ray_weights[r]
                if len(points):
                    x, y, z = along(start, s, step)
                    points[at, dimension - 1] = vertices[n, 0, dimension - 1] + z
                    points[at, 0], points[at, 1] = vertices[n, 0, 0] + x, vertices[n, 0, 1] + y
                at += np.uint64(1)


@kernel
def sweep_panels(
    vertices: Floats,
    nodes: Floats,
    basis: Floats,
    lateral_weights: Floats,
    points: Floats,
    weights: Floats,
    normals: Floats,
) -> None:
    """Write the points, weights and unit normals of the rule mapped by ξ ↦ X(ξ)."""
    dimension = vertices.shape[2]
    edges, own, jet = np.zeros((3, 3)), np.zeros((nodes.shape[1], 4)), np.zeros((3, 4))
    if dimension == 2:
        edges[2, 2] = jet[2, 2] = 1.0
    at = np.uint64(0)
    for n in range(len(vertices)):
        _fetch(vertices, nodes, n, edges, own)
        orientation = np.sign(dot(cross(row(edges, 0), row(edges, 1)), row(edges, 2)))
        for p in range(len(basis)):
            _interpolate(basis, p, own, jet)
            area = cross(_in_space(edges, row(jet, 1)), _in_space(edges, row(jet, 2)))
            length, signed = np.sqrt(dot(area, area)), orientation * lateral_weights[p]
            weights[at] = length * abs(signed)
            offset, factor = _in_space(edges, row(jet, 0)), np.sign(signed) / (length or 1.0)
            for axis in range(dimension):
                points[at, axis] = vertices[n, 0, axis] + offset[axis]
                normals[at, axis] = factor * area[axis]
            at += np.uint64(1)
