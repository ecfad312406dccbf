"""Build a conforming mesh from a file's cells, or report the cells that prevent it.

Coincident vertices are joined, and faces are matched by their vertices. A face without a match is
a wall. Hanging nodes and overlaps also leave faces unmatched, so a point just beyond each wall is
tested: it must lie in no cell.
"""

import numpy as np
from scipy.spatial import KDTree

from cutdg._runtime.arrays import Floats, Ints
from cutdg._runtime.graphs import components
from cutdg._runtime.notices import place, warn
from cutdg._runtime.ranks import Ranks
from cutdg.exceptions import InputError
from cutdg.mesh.domain import Domain
from cutdg.mesh.keys import face_keys, joint_key, twin_faces
from cutdg.mesh.mesh_files import MeshFile
from cutdg.mesh.simplices import WALL, face_vertices, measure
from cutdg.mesh.unstructured import Unstructured

# As fractions of the longest edge: the height below which a cell is flat, and the distance within
# which two vertices are merged.
_FLAT, _COINCIDENT = 1e-7, 1e-5
# How far beyond a wall there must be no other cell, as a fraction of the cell's height.
_CLEARANCE = 1e-4


def conforming(file: MeshFile, domain: Domain, ranks: Ranks) -> Unstructured:
    """Return the mesh of a file's cells, or raise `InputError` if they are not conforming.

    The order of a cell's vertices does not matter, and a repeated cell counts once.
    """
    same = _coincident(file)
    if len(doubled := np.flatnonzero(same != np.arange(len(same)))):
        warn(
            f"{file.name}: vertices that lie on others were joined with them, {len(doubled)} in "
            f"all, such as at {place(file.points[doubled[0]])}; if a slit was meant there, cut it "
            "with a level set",
            ranks,
        )
    cells = np.sort(same[file.cells], axis=1)
    numbers = np.sort(np.unique(joint_key(*cells.T), return_index=True)[1])
    numbers = numbers[(np.diff(cells[numbers], axis=1) > 0).all(axis=1)]  # not collapsed by joining
    cells, corners = cells[numbers], file.points[cells[numbers]]

    def refuse(rows: Ints, fault: str) -> None:
        if len(rows := np.unique(rows)):
            others = f", and so do {len(rows) - 1} more" * (len(rows) > 1)
            raise InputError(
                f"mesh: {file.name}: {file.noun} {numbers[rows[0]] + 1}, near "
                f"{place(corners[rows[0]].mean(axis=0))}, {fault.format(others)}"
            )

    refuse(_flat(corners), "lies flat{}; mesh that part again")
    names = face_keys(cells)
    _, faces, uses = np.unique(names, return_inverse=True, return_counts=True)
    crowded = np.nonzero(uses[faces] > 2)[0]
    refuse(crowded, "shares a face with two other cells{}, so the mesh is not conforming")

    twins = twin_faces(cells)
    across = np.where(twins >= 0, twins // twins.shape[1], WALL)
    labels = _labels(names, joint_key(*same[file.faces].T), file.labels)
    labels *= (across == WALL) | np.isin(labels, domain.parts)
    claims = _claims(file, domain, same, cells, ranks) if any(domain.groups) else None
    mesh = Unstructured(file.box, file.spacing, corners, cells, across, labels, claims)
    refuse(_folded(mesh, twins), "folds over a neighbour{}: one of the two is inverted")
    refuse(
        _touching(mesh),
        "meets a cell with which it shares no face{}, so the mesh is not conforming; remove "
        "hanging nodes and overlaps, and join parts before meshing them (Gmsh: BooleanFragments)",
    )
    return mesh


def _coincident(file: MeshFile) -> Ints:
    """Return the first vertex at each vertex's position. Only boundary vertices are compared."""
    rows, local = np.nonzero(twin_faces(file.cells) < 0)
    outer = np.unique(file.cells[rows[:, None], face_vertices(file.cells.shape[1])[local]])
    sizes = np.ptp(file.points[file.cells[rows]], axis=1).max(axis=1)
    reach = _COINCIDENT * sizes[sizes > 0].min(initial=file.spacing[0])
    pairs = KDTree(file.points[outer]).query_pairs(reach, output_type="ndarray")
    return components(len(file.points), outer[pairs])


def _flat(corners: Floats) -> Ints:
    size = corners.shape[1]
    areas = np.max([measure(corners[:, face]) for face in face_vertices(size)], axis=0)
    extents = np.ptp(corners, axis=1).max(axis=1)
    is_thin = (size - 1) * measure(corners) <= _FLAT * areas * extents
    return np.flatnonzero(is_thin | (areas <= _FLAT * extents ** (size - 2)))


def _labels(names: Ints, labelled: Ints, labels: Ints) -> Ints:
    if not len(labelled):
        return np.zeros(names.shape, dtype=np.int32)
    order = np.argsort(labelled)
    found = order[np.searchsorted(labelled[order], names).clip(max=len(order) - 1)]
    return (labels[found] * (labelled[found] == names)).astype(np.int32)


def _claims(file: MeshFile, domain: Domain, same: Ints, cells: Ints, ranks: Ranks) -> Ints:
    """Return `Unstructured.claims`. A file may repeat a cell for each group that it is in."""
    names, claims = joint_key(*cells.T), np.full(len(cells), domain.ungrouped, dtype=np.int8)
    for material, group in reversed(list(enumerate(domain.groups))):
        if group:
            members = same[file.cells[file.cell_groups[group]]]
            claims[np.isin(names, joint_key(*members.T))] = material
    if len(left := np.flatnonzero(claims == domain.sides)) and not any(domain.materials):
        warn(
            f"{file.name}: {len(left)} of its cells are in no material's group and are left out, "
            f"such as near {place(file.points[cells[left[0]]].mean(axis=0))}; a last material "
            "with no 'part' would take them",
            ranks,
        )
    return claims


def _folded(mesh: Unstructured, twins: Ints) -> Ints:
    """Return the cells that lie on the same side of a face as their neighbour most often."""
    normals = mesh.face_normals[mesh.shape_of(np.arange(len(mesh)))].reshape(-1, mesh.dimension)
    alike = np.einsum("fd,fd->f", normals, normals[twins.ravel()]).reshape(twins.shape) > 0
    folds = (alike & (twins >= 0)).sum(axis=1)
    return np.flatnonzero((folds > 0) & (folds == folds.max()))


def _touching(mesh: Unstructured) -> Ints:
    """Return the cells that have another one just beyond a wall."""
    cells, local = np.nonzero(mesh.across == WALL)
    is_opposite = np.arange(mesh.dimension + 1) == local[:, None]
    weights = np.where(is_opposite, -_CLEARANCE, (1 + _CLEARANCE) / mesh.dimension)
    rows, _ = mesh.cells_holding(np.einsum("nv,nvd->nd", weights, mesh.corners[cells]), 1e-9)
    return cells[rows]
