"""Find the material and the element that contain a point."""

import numpy as np

from cutdg._runtime.arrays import Floats, Ints, Mask
from cutdg._runtime.kernels import kernel
from cutdg.cut.cutters import Cutter
from cutdg.mesh.simplices import SimplexMesh
from cutdg.quadrature.geometry import Geometry

# How far rounding may put a point outside a cell or a material, as a fraction of a cell. This
# allows for surfaces that were stored in single precision.
SLACK = 1e-6
# How far a curved Γ may lie from its nearest tangent plane, as a fraction of a cell.
_ON_SURFACE = 0.02


def materials_in(
    cutter: Cutter, mesh: SimplexMesh, curved: bool, cells: Ints, points: Floats, slack: float
) -> Ints:
    """Return the material at one point in each cell, according to the integrated Γ.

    The material is `UNDECIDED` within the fraction ``slack`` of a cell from Γ.
    """
    layout = cutter.domain.layout
    signs = np.ones((len(layout.level_sets), len(points)), dtype=np.int8)
    for index in np.flatnonzero(layout.shapes):
        level_set = layout.level_sets[index]
        corners = level_set(mesh.vertices(cells)) if slack or not curved else np.zeros((1, 1))
        if curved:
            values = cutter.followed(level_set, mesh, points.clip(*level_set.box.T))
        else:
            values = (mesh.barycentric(cells, points) * corners).sum(axis=1)
        signs[index] = np.sign(values) * (np.abs(values) > slack * np.ptp(corners, axis=1))
    return mesh.claimed(cells, layout.materials(signs), layout.void)


def deepest(geometry: Geometry, rows: Ints, elements: Ints, points: Floats) -> Ints:
    """Choose for each point the element that contains it, among candidates (row, element).

    Return the indices of the chosen candidates.
    """
    is_contested = np.bincount(rows, minlength=len(points))[rows] > 1
    heights = np.zeros(len(rows))
    chosen = np.flatnonzero(is_contested & geometry.elements.is_cut[elements])
    if len(chosen):
        heights[chosen] = _distances(geometry, elements[chosen], points[rows[chosen]])
    # On Γ itself, the material with the lower index is chosen.
    outside = heights * (heights > _ON_SURFACE * geometry.background.spacing.min())
    sides = geometry.elements.sides[elements]
    heights[geometry.elements.is_alone[elements]] = 0
    cells = geometry.background.serial_numbers(geometry.elements.cells[elements])
    return first_of_each(rows, elements, cells, heights, sides, outside)


def first_of_each(rows: Ints, *criteria: np.ndarray) -> Ints:
    """Return the index of each distinct row's first entry, sorted by ``criteria`` as in lexsort."""
    order = np.lexsort((*criteria, rows))
    return order[np.diff(rows[order], prepend=-1) > 0]


def _distances(geometry: Geometry, elements: Ints, points: Floats) -> Floats:
    """Return each point's height above the nearest tangent plane of an element's part of Γ."""
    wanted: Mask = np.zeros(len(geometry.elements), dtype=bool)
    wanted[elements] = True
    owners, feet, normals = [], [], []
    for rule in (geometry.boundary, geometry.interface):
        for column, sign in zip(rule.owners.T, (1, -1), strict=False):
            kept = rule.spread(wanted[column])
            owners.append(rule.spread(column)[kept])
            feet.append(rule.points[kept])
            normals.append(sign * rule.normals[kept])
    order = np.argsort(all_owners := np.concatenate(owners), kind="stable")
    starts, stops = (
        np.searchsorted(all_owners[order], elements, side) for side in ("left", "right")
    )
    arrays = (
        np.concatenate(feet)[order],
        np.concatenate(normals)[order],
        np.ascontiguousarray(points),
    )
    return _heights(starts, stops, *arrays)


@kernel
def _heights(starts: Ints, stops: Ints, feet: Floats, normals: Floats, points: Floats) -> Floats:
    heights = np.zeros(len(points))
    for row in range(len(points)):
        nearest = np.inf
        for foot in range(starts[row], stops[row]):
            squared = height = 0.0
            for axis in range(points.shape[1]):
                offset = points[row, axis] - feet[foot, axis]
                squared += offset**2
                height += offset * normals[foot, axis]
            if squared < nearest:
                nearest, heights[row] = squared, height
    return heights
