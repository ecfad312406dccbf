"""Extend the active meshes by the cells within some distance of each material.

The new elements have no physical part. They count as cut, so the ghost penalty acts on their faces
and extends the solution to where a moving domain will need it (Lehrenfeld and Olshanskii, 2019).
Distances are measured to the quadrature points on Γ, so the level set need not be a signed distance
function.
"""

from dataclasses import replace

import numpy as np

from cutdg._runtime.arrays import Floats, Ints
from cutdg._runtime.ranks import Ranks
from cutdg.cut.topology.elements import VOID, Elements
from cutdg.cut.topology.faces import at_either_end, with_faces_of
from cutdg.mesh.mesh import Mesh
from cutdg.mesh.refine.uniform import divided
from cutdg.quadrature.geometry import Geometry

# By dimension: how far a point of Γ may be from the nearest quadrature point, in cell diameters.
_GAP = {2: 0.2, 3: 0.3}
# By dimension: into how many parts a cell's edges are divided to bound its distance from Γ.
_PARTS = {2: 3, 3: 2}
_UNREACHED = np.iinfo(np.int32).max - 1


def with_margin(
    geometry: Geometry, mesh: Mesh, margin: float, count: int, ranks: Ranks
) -> Geometry:
    """Return the geometry with an element in each cell near one of ``count`` materials."""
    near = [_near_cells(geometry, mesh, margin, material, ranks) for material in range(count)]
    cells, materials = np.concatenate(near), np.arange(count).repeat([*map(len, near)])
    wider, places = _extended(geometry, mesh, cells, materials, ranks)
    assert wider.layers is not None
    # Drop elements that no path of faces joins to their material. Nothing would determine u there.
    if ranks.sum(not (is_joined := wider.layers[places] < _UNREACHED).all()):
        return _extended(geometry, mesh, cells[is_joined], materials[is_joined], ranks)[0]
    return wider


def _near_cells(geometry: Geometry, mesh: Mesh, margin: float, material: int, ranks: Ranks) -> Ints:
    """Return the cells that do not contain ``material`` but may lie within the margin of it."""
    from scipy.spatial import KDTree  # slow to load

    elements, background, own = geometry.elements, geometry.background, []
    for rule in (geometry.boundary, geometry.interface):
        has_it = (elements.sides[rule.owners] == material).any(axis=1)
        own.append(rule.points[rule.spread(has_it & elements.is_owned[rule.owners[:, 0]])])
    if not len(points := np.concatenate(ranks.gather(np.concatenate(own)))):
        return np.empty(0, dtype=np.int64)
    tree, dimension = KDTree(points, balanced_tree=False), background.dimension

    def least_distances(centres: Floats, radii: Floats, reach: float) -> Floats:
        return tree.query(centres, distance_upper_bound=reach)[0] - radii

    cells = np.arange(len(mesh.materials))
    cells = cells[elements.find(cells, material) == VOID]
    corners, shapes = background.shape_corners, background.shape_of(cells)
    middles = corners.mean(axis=1)
    radii = np.linalg.norm(corners - middles[:, None], axis=2).max(axis=1)
    diameters = np.linalg.norm(corners[:, None] - corners[:, :, None], axis=3).max(axis=(1, 2))
    limits = margin + _GAP[dimension] * diameters
    reach = float((limits + radii).max(initial=0))
    centres = background.origins(cells) + middles[shapes]
    cells = cells[least_distances(centres, radii[shapes], reach) <= limits[shapes]]

    cells, parts = divided(cells, background.vertices(cells), _PARTS[dimension])
    centres = parts.mean(axis=1)
    radii = np.linalg.norm(parts - centres[:, None], axis=2).max(axis=1)
    is_near = least_distances(centres, radii, reach) <= limits[background.shape_of(cells)]
    return np.unique(cells[is_near])


def _extended(
    geometry: Geometry, mesh: Mesh, cells: Ints, materials: Ints, ranks: Ranks
) -> tuple[Geometry, Ints]:
    """Add an element of ``materials[i]`` in ``cells[i]``. Also return the new elements' indices."""
    old = geometry.elements
    cells, sides = np.append(old.cells, cells), np.append(old.sides, materials.astype(np.int8))
    order = np.lexsort((sides, cells))
    places, is_new = np.argsort(order), order >= len(old)
    cells, is_cut = cells[order], np.append(old.is_cut, np.ones(len(materials), dtype=bool))[order]
    start, stop = np.searchsorted(cells, mesh.owned).tolist()
    offset, numbers = ranks.offset(stop - start) - start, mesh.numbers_of_parts(cells, ranks)
    elements = Elements(cells, sides[order], is_cut, (start, stop), offset, numbers)
    wider = geometry.with_elements(elements, places)
    faces = with_faces_of(wider.faces, wider.background, elements, is_new)

    pairs = faces.elements[at_either_end(is_new, faces.elements)]
    own, other = np.vstack([pairs, pairs[:, ::-1]]).T
    layers, before = np.where(is_new, _UNREACHED, 0), np.full(len(elements), -1)
    while ranks.sum(not np.array_equal(layers, before)):
        before = layers.copy()
        np.minimum.at(layers, own, before[other] + 1)
        elements.with_halo(layers, ranks)
    return replace(wider, faces=faces, layers=layers), places[len(old) :]
