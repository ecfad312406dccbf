"""Find the cut elements for which the paper's assumptions on Γ and the mesh may not hold."""

import numpy as np

from cutdg._runtime.arrays import Floats, Ints, Mask
from cutdg._runtime.graphs import within_hops
from cutdg.fem.assembly.broken import MeshData

# Where Γ is resolved, a cut cell is at most _HOPS_TO_FAT[d] faces from a cell whose volume fraction
# exceeds _FAT. (The patches use a lower threshold, `penalties.FAT_FRACTION`.)
_FAT, _HOPS_TO_FAT = 0.9, {2: 3, 3: 6}
# Where Γ is resolved, the material fills over half of the cell at the depth _DEPTH · h below Γ.
_DEPTH = 1.2
# By dimension: a bound on the area of one smooth branch of Γ in a cell, in units of h^(d − 1).
_MOST_SURFACE = {2: 1.6, 3: 0.9}
# The largest aspect ratio. The ghost penalty's h is the shortest edge, so the penalty is too weak
# along much longer edges.
_MOST_STRETCH = 1.3


def exposed_elements(data: MeshData) -> Mask:
    """Return which held elements are cut where the body is thin, Γ sharp or the mesh stretched."""
    geometry, elements, mesh = data.geometry, data.elements, data.geometry.background
    if mesh.spacing.max() > _MOST_STRETCH * mesh.spacing.min():
        return elements.is_cut.copy()
    is_fat = geometry.volumes > _FAT * geometry.cell_volumes
    links = geometry.faces.elements[geometry.ghost_faces & geometry.faces.is_physical]
    is_exposed = ~within_hops(is_fat, links, _HOPS_TO_FAT[mesh.dimension])

    areas = np.zeros(len(elements))
    for rule in (geometry.boundary, geometry.interface):
        sizes, middles = rule.integrate(), rule.middles
        for owners, inwards in zip(rule.owners.T, (-1, 1), strict=False):
            areas += np.bincount(owners, sizes, len(elements))
            largest = _largest_of_each(owners, sizes)
            own, at = owners[largest], middles[largest]
            depths = inwards * _DEPTH * mesh.spacing.max() * geometry.scales[own, None]
            is_exposed[own] |= ~_is_solid(data, own, rule.points[at] + depths * rule.normals[at])
    sections = (mesh.spacing.max() * geometry.scales) ** (mesh.dimension - 1) * geometry.densities
    return elements.is_cut & (is_exposed | (areas > _MOST_SURFACE[mesh.dimension] * sections))


def _largest_of_each(owners: Ints, sizes: Floats) -> Ints:
    order = np.lexsort((-sizes.astype(np.float32), owners))
    return order[np.diff(owners[order], prepend=-1) > 0]


def _is_solid(data: MeshData, owners: Ints, points: Floats) -> Mask:
    """Return whether each owner's material fills over half of the cell that contains its point."""
    geometry, elements, mesh = data.geometry, data.elements, data.geometry.background
    rows, cells = mesh.cells_holding(points.clip(*np.transpose(mesh.box)), slack=1e-9)
    which, pieces = elements.pieces_in(cells, elements.sides[owners[rows]])
    is_solid = np.zeros(len(owners), dtype=bool)
    is_solid[rows[which[2 * geometry.volumes[pieces] > geometry.cell_volumes[pieces]]]] = True
    return is_solid
