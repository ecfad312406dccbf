"""Bend straight sub-cells onto the level sets that their edges and facets lie on.

Each sub-cell becomes an isoparametric simplex: the image of the reference simplex under a
polynomial map. Its Lagrange nodes are placed in order of dimension. The nodes of an edge, and then
of a facet, are projected onto the level sets that it lies on, and the nodes further inside follow
by Lenoir's blending. The nodes of a facet depend on that facet alone, so neighbours meet exactly.
"""

import numpy as np

from cutdg._runtime.arrays import Floats, Mask
from cutdg.cut.levelset.panels import SHORTEST_CURVED
from cutdg.cut.levelset.parents import Parents
from cutdg.cut.levelset.pattern import pattern
from cutdg.cut.levelset.subcells import Subcells
from cutdg.mesh.simplices import extents


def is_bent(subcells: Subcells, parents: Parents) -> Mask:
    """Return which sub-cells have an edge on a curved level set."""
    first, second = np.triu_indices(subcells.keys.shape[1], 1)
    slots = subcells.on[:, first] & subcells.on[:, second]
    carriers = subcells.carriers[:, first] | subcells.carriers[:, second]
    return np.any(parents.may_bend(subcells.rows[:, None], slots, carriers), axis=1)


def curved(
    subcells: Subcells, parents: Parents, degree: int, weights: Floats
) -> tuple[Subcells, Floats]:
    """Return the sub-cells, reordered, and their maps at barycentric ``weights`` (m, vertices).

    The maps are polynomials of the given ``degree``, and have the shape (n, m, vertices, d). Axis 2
    holds the point, and then its derivatives along the edges from vertex 0.
    """
    subcells = subcells.sorted(np.argsort(subcells.keys, axis=1))
    origins = subcells.points[:, :1]
    basis = pattern(1, weights.shape[1], degree).basis(np.insert(weights, 0, 1, axis=1))
    maps = basis.reshape(-1, basis.shape[2]) @ (_nodes(subcells, parents, degree) - origins)
    maps = maps.reshape(len(subcells), *basis.shape[:2], origins.shape[2])
    maps[:, :, 0] += origins
    return subcells, maps


def _nodes(subcells: Subcells, parents: Parents, degree: int) -> Floats:
    """Return the Lagrange nodes. Those of the faces are placed first, and blended inwards."""
    size = subcells.keys.shape[1]
    shape = pattern(1, size, degree)
    lattice = shape.nodes[:, 1:]
    nodes = lattice @ subcells.points
    rows = np.flatnonzero(is_bent(subcells, parents))
    if degree == 1 or not len(rows):
        return nodes
    bent, own = subcells[rows], nodes[rows]
    if size > 2:
        straight = own.copy()
        for face in range(size):
            others = bent.with_vertices(np.delete(np.arange(size), face))
            own[:, lattice[:, face] == 0] = _nodes(others, parents, degree)
        own[:, shape.interior] += shape.blend @ (own - straight)[:, ~shape.interior]

    slots = np.bitwise_and.reduce(bent.on, axis=1)
    carriers = np.bitwise_or.reduce(bent.carriers, axis=1)
    has_room = np.bitwise_count(carriers) > size
    is_long = extents(bent.points) > SHORTEST_CURVED * parents.sizes[bent.rows]
    lying = np.flatnonzero(parents.may_bend(bent.rows, slots, carriers) & has_room & is_long)
    if len(lying) and (count := shape.interior.sum()):
        at = lying[:, None], np.flatnonzero(shape.interior)
        each = lying.repeat(count)
        # Move at right angles to the chord, as `panels` does, so that sub-cells and panels meet.
        chords = bent.points[each, 1] - bent.points[each, 0] if size == 2 else None
        start = own[at].reshape(len(each), -1)
        moved = parents.projected(bent.rows[each], start, slots[each], carriers[each], chords)
        own[at] = moved.reshape(len(lying), count, -1)
    nodes[rows] = own
    return nodes
