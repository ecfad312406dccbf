"""Read the value of the key ``mesh``: the cells, and the named groups of cells and of faces."""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from cutdg._runtime.arrays import Floats, Ints
from cutdg._runtime.messages import blaming, canonical, quoted
from cutdg._runtime.notices import warn
from cutdg.exceptions import InputError
from cutdg.mesh.msh import Block, by_tag, read_msh
from cutdg.shapes.body import Box, as_box
from cutdg.shapes.formats import unread_format
from cutdg.shapes.limits import incomplete
from cutdg.shapes.sources import locate, stamp
from cutdg.shapes.vtk_files import read_vtk

UNSTRUCTURED = "unstructured"
MESH_SUFFIXES = (".msh", ".vtk", ".vtu", ".vtp", ".pvtu")
MAX_BYTES = 4 * 10**9
# The arrays in which Gmsh, meshio and others number the groups of a VTK file's cells.
_TAG_ARRAYS = ("gmsh:physical", "CellEntityIds", "PhysicalIds", "medit:ref")
_SIMPLICES = ("line", "triangle", "tetra")
_MOST_LISTED = 20


@dataclass(frozen=True, eq=False)
class MeshFile:
    """The contents of a mesh file, before its cells are checked.

    Attributes
    ----------
    points, cells, faces
        The positions (n, d); and the vertices of the cells, and of the faces that are in a group.
    labels
        A positive number for each face. Faces that are in the same groups have the same label.
    groups
        The labels in each group of faces, by the group's name or else its number.
    cell_groups
        The rows of ``cells`` in each group of cells.
    """

    name: str
    points: Floats
    cells: Ints
    faces: Ints
    labels: Ints
    groups: dict[str, tuple[int, ...]]
    cell_groups: dict[str, Ints]

    @property
    def noun(self) -> str:
        """The word for one cell, for messages."""
        return "triangle" if self.points.shape[1] == 2 else "tetrahedron"

    @cached_property
    def box(self) -> Box:
        used = self.points[np.unique(self.cells)]
        return as_box(np.column_stack([used.min(axis=0), used.max(axis=0)]))

    @cached_property
    def spacing(self) -> Floats:
        """The sides of a cube whose simplices have the cells' mean volume."""
        corners, dimension = self.points[self.cells], self.points.shape[1]
        cubes = np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1]))
        return np.full(dimension, cubes.mean() ** (1 / dimension))

    @property
    def cells_across(self) -> tuple[int, ...]:
        """The number of cubes of size `spacing` along each axis of the `box`."""
        return tuple(max(1, round(n)) for n in (np.ptp(self.box, axis=1) / self.spacing).tolist())

    def group(self, name: Any) -> tuple[int, ...]:
        """Return the labels of a group of faces, or none."""
        return self.groups.get(group_named(name, self.groups) or "", ())


def group_named(name: Any, groups: Collection[str]) -> str | None:
    """Return the group of a name. Letter case counts only if two names differ in nothing else."""
    alike = [own for own in groups if canonical(own) == canonical(name)]
    return own if (own := str(name).strip()) in groups else alike[0] if len(alike) == 1 else None


def listing(groups: Collection[str]) -> str:
    """Return the first few names of groups, for a message."""
    return ", ".join(map(quoted, list(groups)[:_MOST_LISTED])) or "none"


def read_mesh(given: Any, folder: Path) -> MeshFile | str:
    """Return the mesh that a value of the key ``mesh`` gives, or `UNSTRUCTURED`."""
    if isinstance(given, list | tuple):
        return _from_arrays(given)
    if (path := mesh_path(given, folder)) is None:
        return UNSTRUCTURED
    if advice := unread_format(path.name, as_mesh=True):
        raise InputError(f"{quoted(given)}: {advice}")
    if path.suffix.lower() not in MESH_SUFFIXES:
        raise InputError(
            f"expected '{UNSTRUCTURED}', or a file whose name ends in {', '.join(MESH_SUFFIXES)}; "
            f"got {quoted(given)}"
        )
    if not path.is_file():
        raise InputError(f"the file '{path}' does not exist")
    with blaming(path.name):
        if (size := path.stat().st_size) > MAX_BYTES:
            raise InputError(f"it has {size / 1e9:.3g} GB, and the limit is {MAX_BYTES / 1e9:g} GB")
        mesh, is_curved = _read(path.resolve(), stamp(path))
    if is_curved:
        warn(
            f"{path.name}: only the corners of its higher-order cells are used, so its walls are "
            "flat; for a curved boundary, cut a larger mesh with a level set"
        )
    return mesh


def _from_arrays(given: Any) -> MeshFile:
    """Return the mesh of the points (n, d) and the simplices (m, d + 1), which has no groups."""
    try:
        points, cells = map(np.array, given)
    except ValueError:
        points = cells = np.empty(0)
    is_table = points.ndim == cells.ndim == 2 and points.dtype.kind in "iuf" and len(cells) > 0
    if not is_table or not 2 <= cells.shape[1] - 1 <= points.shape[1] <= 3:
        raise InputError("expected a file, or arrays of points (n, d) and of simplices (m, d + 1)")
    if cells.dtype.kind not in "iu" or cells.min() < 0 or cells.max() >= len(points):
        raise InputError(f"the simplices must hold whole numbers from 0 to {len(points) - 1}")
    if not np.isfinite(points).all():
        raise InputError("a point is not finite")
    dimension = cells.shape[1] - 1
    points, faces = _coordinates(points, np.unique(cells), dimension), _labelled([], dimension, 0)
    mesh = MeshFile("the arrays", points, cells.astype(np.int64), *faces, {})
    if not mesh.spacing[0] > 0:
        raise InputError("all its cells are flat")
    return mesh


def mesh_path(given: Any, folder: Path) -> Path | None:
    """Return the file that a value of ``mesh`` names, if it names one."""
    return None if canonical(given) == UNSTRUCTURED else locate(given, folder)


@lru_cache(maxsize=4)
def _read(path: Path, _stamp: Any) -> tuple[MeshFile, bool]:
    """Return a file's mesh, and whether its cells have more nodes than corners."""
    points, blocks = read_msh(path) if path.suffix.lower() == ".msh" else _read_vtk(path)
    dimension = max((block.dimension for block in blocks), default=0)
    if dimension < 2:
        raise InputError(
            "it has no triangles or tetrahedra; Gmsh saves only the cells of physical groups, so "
            "put the surface or volume into one"
        )
    solid = [block for block in blocks if block.dimension == dimension]
    for block in solid:
        if not _is_simplex(block):
            raise InputError(
                f"it has cells of the kind '{block.kind}'; use triangles or tetrahedra"
            )
    cells = np.concatenate([block.vertices[:, : dimension + 1] for block in solid]).astype(np.int64)
    if cells.min() < 0 or cells.max() >= len(points):
        raise InputError("the file is damaged: a cell has a vertex that does not exist")
    outer = [block for block in blocks if block.dimension == dimension - 1 and _is_simplex(block)]
    points = _coordinates(points, np.unique(cells), dimension)
    faces = _labelled(outer, dimension, len(points))
    mesh = MeshFile(path.name, points, cells, *faces, _grouped_rows(solid))
    if not mesh.spacing[0] > 0:
        raise InputError("all its cells are flat")
    return mesh, any(block.vertices.shape[1] > dimension + 1 for block in solid)


def _is_simplex(block: Block) -> bool:
    return block.kind in _SIMPLICES


def _grouped_rows(blocks: list[Block]) -> dict[str, Ints]:
    members, start = defaultdict(list), 0
    for block in blocks:
        for name, rows in block.groups.items():
            members[name].append(start + rows)
        start += len(block.vertices)
    return {name: np.concatenate(parts) for name, parts in members.items()}


def _coordinates(points: Floats, used: Ints, dimension: int) -> Floats:
    if not np.isfinite(points[used]).all():
        raise InputError("the file is damaged: a vertex is not finite")
    extents = np.ptp(points[used], axis=0)
    if (extents[dimension:] > 1e-9 * extents.max()).any():
        raise InputError(
            "its triangles do not lie in a plane of constant z. A closed surface belongs under "
            "'level_set'; for a volume from Gmsh, mesh in 3D and put it into a physical group"
        )
    if not 1e-50 < float(extents.max()) < 1e50:
        raise InputError("it needs other units")
    points = np.where(np.isfinite(points), points, 0)[:, :dimension]
    # Convert through text, so that single precision's 0.1 satisfies a condition such as x == 0.1.
    return points.astype(str).astype(float) if points.dtype == np.float32 else points.astype(float)


def _labelled(
    blocks: list[Block], dimension: int, points: int
) -> tuple[Ints, Ints, dict[str, tuple[int, ...]]]:
    """Return `MeshFile`'s faces, labels and groups."""
    members = defaultdict(list)
    for block in blocks:
        for name, rows in block.groups.items():
            members[name].append(np.sort(block.vertices[rows, :dimension], axis=1))
    own = {name: np.concatenate(parts) for name, parts in members.items()}
    own = {name: f for name, f in own.items() if len(f) and f.min() >= 0 and f.max() < points}
    every = np.concatenate([np.empty((0, dimension), dtype=np.int64), *own.values()])
    faces, inverse = np.unique(every.astype(np.int64), axis=0, return_inverse=True)
    rows_of = np.split(inverse.ravel(), np.cumsum([len(f) for f in own.values()]))[:-1]
    labels = np.zeros(len(faces), dtype=np.int64)
    for chosen in rows_of:  # each group splits the labels of its faces
        labels[chosen] = labels.max() + 1 + np.unique(labels[chosen], return_inverse=True)[1]
    groups = {n: tuple(np.unique(labels[r]).tolist()) for n, r in zip(own, rows_of, strict=True)}
    return faces, labels, groups


def _read_vtk(path: Path) -> tuple[Floats, list[Block]]:
    import pyvista as pv

    grid = read_vtk(path).cast_to_unstructured_grid()
    tags = next((grid.cell_data[name] for name in _TAG_ARRAYS if name in grid.cell_data), None)
    # Gmsh's tag −1 is group 1, reversed. But it means no group if points have it too, since Gmsh
    # has then saved all entities.
    if tags is not None and (np.asarray(tags)[grid.celltypes == pv.CellType.VERTEX] == -1).any():
        tags = np.where(tags == -1, 0, tags)
    offsets, blocks = pv.convert_array(grid.GetCells().GetOffsetsArray()), []
    for code in np.unique(grid.celltypes).tolist():
        rows, kind = np.flatnonzero(grid.celltypes == code), pv.CellType(code)
        sizes = np.diff(offsets)[rows]
        if kind == pv.CellType.VERTEX and sizes.max() > 1:  # a tetrahedron's type 10, cut to 1
            raise incomplete("a cell has more vertices than its type allows")
        vertices = grid.cell_connectivity[offsets[rows, None] + np.arange(sizes.min())]
        dimension = grid.get_cell(int(rows[0])).dimension
        name = kind.name.lower().removeprefix("quadratic_").removeprefix("lagrange_")
        name = {"edge": "line", "curve": "line", "tetrahedron": "tetra"}.get(name, name)
        name = "triangle" if name == "polygon" and (sizes == 3).all() else name
        numbered = {} if tags is None or tags.ndim > 1 else by_tag(np.asarray(tags)[rows])
        blocks.append(Block(name, dimension, vertices, {str(t): r for t, r in numbered.items()}))
    return np.asarray(grid.points), blocks
