"""Close the slivers that faceting leaves between bodies which touch along a curved face.

The input is solids, and the output is the same solids with some vertices moved. The facets of a
convex face lie below the true surface by their sagitta, which we estimate from the angles between
them. If a concave face with different facets lies against them, they touch or cross it at their
edges, and leave slivers of void in between. Such facets are lifted by their sagitta, so that the
bodies overlap a little. A real gap stays open: it is wider than the sagitta, or the bodies nowhere
touch across it.
"""

from dataclasses import dataclass, replace

import numpy as np

from cutdg._runtime.arrays import Floats, Ints, Mask
from cutdg._runtime.graphs import components
from cutdg.shapes.surface.seams import directed_edges, edge_numbers, unique_rows
from cutdg.shapes.surface.shells import are_oriented, area_vectors
from cutdg.shapes.surface.solid import Solid
from cutdg.shapes.tree import Tree

# Facets that meet at a larger angle do so in a real edge.
_SMOOTH = np.radians(35)
# A safety factor on estimated sagittas, and the fraction of a sagitta within which facets touch.
MARGIN, _TOUCHING = 1.25, 0.05
# In barycentric coordinates: a facet's centre, and points just inside its edges and its corners.
_SAMPLES = np.vstack([np.full(3, 1 / 3), 0.4995 - 0.4985 * np.eye(3), 0.005 + 0.985 * np.eye(3)])


@dataclass(frozen=True)
class Faceting:
    """Outward-facing triangles, with how far the true surface lies ``above`` and ``below``.

    Attributes
    ----------
    vertices, links
        The number of each corner (n, 3), and the pairs of facets that meet smoothly.
    """

    corners: Floats
    normals: Floats
    vertices: Ints
    links: Ints
    above: Floats
    below: Floats

    @classmethod
    def of(cls, solids: list[Solid]) -> "Faceting":
        corners = np.concatenate([solid.outward_corners for solid in solids])
        owners = np.arange(len(solids)).repeat([3 * len(s.shells.corners) for s in solids])
        vertices = unique_rows(np.column_stack([owners, corners.reshape(-1, 3)]))[1].reshape(-1, 3)
        vectors = area_vectors(corners)
        areas = np.linalg.norm(vectors, axis=1)
        normals = vectors / areas.clip(min=1e-300)[:, None]

        pairs = _sharing_edges(vertices)
        angles = np.arccos(
            (normals[pairs[:, 0] // 3] * normals[pairs[:, 1] // 3]).sum(1).clip(-1, 1)
        )
        pairs, angles = pairs[angles < _SMOOTH], angles[angles < _SMOOTH]
        own, other = np.vstack([pairs, pairs[:, ::-1]]).T
        starts, ends, tips = (np.roll(corners, -n, axis=1).reshape(-1, 3) for n in range(3))
        heights = 2 * areas.repeat(3) / np.linalg.norm(ends - starts, axis=1).clip(min=1e-300)
        # A facet far wider than its neighbour is a plane beside a fillet.
        widths = np.minimum(heights[own], 3 * heights[other])
        sagittas = np.tile(angles, 2) * widths**2 / (4 * (widths + heights[other])).clip(min=1e-300)
        is_convex = ((tips[other] - starts[own]) * normals[own // 3]).sum(axis=1) < 0
        above, below = (
            np.bincount(own // 3, sagittas * side, len(corners)).astype(float)
            for side in (is_convex, ~is_convex)
        )
        return cls(corners, normals, vertices, pairs // 3, above, below)

    @property
    def errors(self) -> Floats:
        return self.above + self.below


def closed(solids: list[Solid]) -> list[Solid]:
    """Return the solids with the slivers closed, between them and between the bodies of each."""
    if len(solids) < 2 and not any(solid.has_several_bodies for solid in solids):
        return solids
    faceting = Faceting.of(solids)
    lifted = _across_slivers(faceting, max(solid.precision for solid in solids))
    if not lifted.any():
        return solids
    vertices, count = faceting.vertices[lifted], faceting.vertices.max() + 1
    directions, lifts = np.zeros((count, 3)), np.zeros(count)
    np.add.at(directions, vertices, faceting.normals[lifted, None])
    np.maximum.at(lifts, vertices, MARGIN * faceting.above[lifted, None])
    steps = directions * (lifts / np.linalg.norm(directions, axis=1).clip(min=1e-9))[:, None]

    stops = np.cumsum([len(solid.shells.corners) for solid in solids])[:-1]
    parts = (
        np.split(a, stops)
        for a in (faceting.corners + steps[faceting.vertices], faceting.vertices, lifted)
    )
    return [
        _moved(solid, corners, vertices) if is_lifted.any() else solid
        for solid, corners, vertices, is_lifted in zip(solids, *parts, strict=True)
    ]


def _moved(solid: Solid, corners: Floats, vertices: Ints) -> Solid:
    is_oriented = are_oriented(vertices, solid.shells.numbers)
    shells = replace(solid.shells, corners=corners, is_oriented=is_oriented)
    return Solid(shells, Tree.of(corners), solid.precision)


def _sharing_edges(vertices: Ints) -> Ints:
    """Return pairs of edges that coincide; edge 3 t + i starts at corner i of triangle t."""
    numbers, degrees = edge_numbers(directed_edges(vertices))
    order = np.argsort(numbers, kind="stable")
    pairs = [
        np.column_stack([order[:-gap], order[gap:]]) for gap in range(1, max(degrees.max(), 2))
    ]
    joined = np.concatenate(pairs)
    return joined[numbers[joined[:, 0]] == numbers[joined[:, 1]]]


def _across_slivers(faceting: Faceting, precision: float) -> Mask:
    """Return the convex facets that both touch a concave face and leave slivers against it."""
    corners, normals, errors = faceting.corners, faceting.normals, faceting.errors
    rows = np.flatnonzero(errors > precision)
    if not len(rows):
        return np.zeros(len(corners), dtype=bool)
    own, points = rows.repeat(len(_SAMPLES)), (_SAMPLES @ corners[rows]).reshape(-1, 3)
    reach = 2 * MARGIN * errors.max() * normals[own]
    hits = Tree.of(corners[rows]).hits(points - reach, 2 * reach)
    own, other, points = own[hits.rays], rows[hits.triangles], points[hits.rays]
    widths = ((points - corners[other, 0]) * normals[other]).sum(axis=1)
    allowed = errors[own] + errors[other]
    is_facing = (normals[own] * normals[other]).sum(axis=1) < -np.cos(_SMOOTH)
    is_facing &= np.abs(widths) <= MARGIN * allowed

    is_convex, is_concave = faceting.above > precision, faceting.below > precision
    convex, concave = np.append(own, other), np.append(other, own)
    found = np.tile(is_facing, 2) & is_convex[convex] & is_concave[concave]
    is_open = np.tile(widths > precision, 2)
    is_touching = np.tile(widths <= _TOUCHING * allowed, 2)
    faces = components(len(corners), faceting.links[is_convex[faceting.links].all(axis=1)])
    slivered = np.intersect1d(faces[convex[found & is_open]], faces[convex[found & is_touching]])

    # Lift those faces only as far as the concave ones reach.
    lifted = np.zeros(len(corners), dtype=bool)
    if len(rows := np.flatnonzero(is_convex & np.isin(faces, slivered))):
        facing = Tree.of(corners[np.unique(concave[found & np.isin(faces[convex], slivered)])])
        margins = 2 * MARGIN * errors[rows, None]
        ends = corners[rows].min(axis=1) - margins, corners[rows].max(axis=1) + margins
        lifted[rows[facing.meeting(*ends)[0]]] = True
    return lifted
