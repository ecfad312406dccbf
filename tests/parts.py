"""Triangles of simple parts, porous samples, and what cutdg integrates over a file."""

import numpy as np
from conftest import geometry_of
from scipy import ndimage
from scipy.spatial import ConvexHull

import cutdg

RECORD = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("attribute", "<u2")])
# Two triangles for each face of the unit cube, whose corner i has the bits of i as coordinates.
QUADS = np.array(
    [[0, 1, 3, 2], [4, 6, 7, 5], [0, 4, 5, 1], [2, 3, 7, 6], [0, 2, 6, 4], [1, 5, 7, 3]]
)


def block(lower=(0, 0, 0), upper=(1, 1, 1), diagonal=0):
    corners = np.where(np.indices((2, 2, 2)).reshape(3, -1).T, upper, lower).astype(float)
    return corners[np.roll(QUADS, diagonal, axis=1)[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)]


def hull(points):
    """Return the triangles, which turn either way, and the volume and the area."""
    convex = ConvexHull(points)
    return points[convex.simplices], convex.volume, convex.area


def pipe(inner, sides=64):
    angles = 2 * np.pi * np.arange(sides + 1) / sides
    outline = [(1, -0.5), (1, 0.5), (inner, 0.5), (inner, -0.5), (1, -0.5)]
    grid = np.array([[(r * np.cos(t), r * np.sin(t), z) for t in angles] for r, z in outline])
    a, b, c, d = grid[:-1, :-1], grid[:-1, 1:], grid[1:, 1:], grid[1:, :-1]
    return np.stack([a, b, c, a, c, d], axis=2).reshape(-1, 3, 3)


def binary_stl(path, *parts, tail=b""):
    triangles = np.concatenate(parts)
    records = np.zeros(len(triangles), RECORD)
    records["corners"] = triangles
    count = len(triangles).to_bytes(4, "little")
    path.write_bytes(b"solid binary".ljust(80) + count + records.tobytes() + tail)
    return path


def text_stl(path, *parts, digits=17):
    lines = ["solid part"]
    for triangle in np.concatenate(parts):
        vertices = ["vertex " + " ".join(f"{x:.{digits}g}" for x in point) for point in triangle]
        lines += ["facet normal 0 0 0", "outer loop", *vertices, "endloop", "endfacet"]
    path.write_text("\n".join([*lines, "endsolid part"]))
    return path


def measured(level_set, cells=5, **keys):
    """Return the volume, the area of Γ and the warnings, without solving."""
    problem = cutdg.Problem(level_set=level_set, cells=cells, **keys)
    geometry = geometry_of(problem)
    warnings = [*problem.warnings, *geometry.warnings]
    return geometry.volumes.sum(), geometry.surface.weights.sum(), warnings


def two_walls(axis="x", length=1):
    return [
        {"name": "cold", "kind": "dirichlet", "where": f"{axis} == 0", "value": 0},
        {"name": "hot", "kind": "dirichlet", "where": f"{axis} == {length}", "value": 1},
        "neumann",
    ]


def pores(shape, share, seed=0, width=1.5):
    field = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), width)
    return field > np.quantile(field, 1 - share)
