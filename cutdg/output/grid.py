"""A solution as a VTK grid, subdivided so that curved boundaries and high orders look smooth."""

from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pyvista as pv

from cutdg.analysis.solution import Solution
from cutdg.arrays import Floats, Ints
from cutdg.mesh.background import Background
from cutdg.storage import atomic


def active_grid(solution: Solution, side: int = 0, pieces: int = 1) -> Any:
    """Return u on one side's whole active mesh, with each edge cut into ``pieces``."""
    elements = solution.space.elements
    return _grid(solution, np.flatnonzero(elements.is_owned & (elements.sides == side)), pieces)


def physical_grid(solution: Solution, side: int = 0) -> Any:
    """Return u on one side's physical domain, with the cell arrays ``side`` and ``element``."""
    domain, elements = solution.domain, solution.space.elements
    chosen = elements.is_owned & (elements.sides == side)
    pieces = 1 if domain.order == 1 else (5 - domain.dimension) * domain.order
    uncut = _grid(solution, np.flatnonzero(chosen & ~elements.is_cut), pieces)
    owners = np.flatnonzero(chosen & elements.is_cut)
    if not len(owners):
        return uncut
    pieces = max(pieces, 4) if domain.curved else pieces
    cut = _grid(solution, owners, pieces)
    if domain.curved:
        level = domain.level_set(np.asarray(cut.points)[:, : domain.dimension])
    else:
        corners = solution.space.geometry.background.vertices(elements.cells[owners])
        level = domain.level_set(corners) @ _subdivision(domain.dimension, pieces)[0].T
    return merged([uncut, _clipped(cut, (-level if side else level).ravel())])


def whole_domain(solution: Solution) -> Any:
    """Return the physical grids of all sides and ranks as one, on rank 0; elsewhere ``None``."""
    grid = merged([physical_grid(solution, side) for side in range(solution.domain.sides)])
    comm = solution.space.ranks.comm
    grids = [grid] if comm is None else comm.gather(grid)
    return merged(grids) if grids else None


def write_vtu(solution: Solution, path: Path) -> None:
    if (grid := whole_domain(solution)) is not None:
        with atomic(path) as scratch, pv.VtkErrorCatcher() as catcher:
            grid.save(scratch)
            if catcher.events or not scratch.is_file():
                raise OSError(f"cannot write '{path}'; is the disk full?")


def merged(grids: list[Any]) -> Any:
    """Join grids without merging points, since u is discontinuous."""
    filled = [grid for grid in grids if grid.n_cells] or grids[:1]
    return filled[0] if len(filled) == 1 else pv.merge(filled, merge_points=False)


def simplex_grid(vertices: Floats) -> Any:
    """Return disconnected triangles or tetrahedra (n, d + 1, d) as a grid."""
    count, size, dimension = vertices.shape
    return _from_arrays(
        vertices.reshape(-1, dimension), np.arange(count * size).reshape(count, size)
    )


def _from_arrays(points: Floats, simplices: Ints) -> Any:
    kind = pv.CellType.TRIANGLE if points.shape[1] == 2 else pv.CellType.TETRA
    cells = np.insert(simplices, 0, simplices.shape[1], axis=1).ravel()
    padded = np.pad(points, ((0, 0), (0, 3 - points.shape[1])))
    return pv.UnstructuredGrid(cells, np.full(len(simplices), kind, dtype=np.uint8), padded)


@cache
def _subdivision(dimension: int, pieces: int) -> tuple[Floats, Ints]:
    """Return the barycentric points and the simplices of a simplex cut ``pieces`` times an edge."""
    # A fine Kuhn mesh of the unit cube fills the simplex x ≥ y ≥ z exactly.
    cube = Background(((0.0, 1.0),) * dimension, (pieces,) * dimension)
    vertices = cube.vertex_indices(cube.cells_of(np.arange(pieces**dimension)))
    vertices = vertices[(np.diff(vertices, axis=2) <= 0).all(axis=(1, 2))]
    points, simplices = np.unique(vertices.reshape(-1, dimension), axis=0, return_inverse=True)
    bounded = np.pad(points / pieces, ((0, 0), (1, 1)), constant_values=(1, 0))
    return -np.diff(bounded, axis=1), simplices.reshape(-1, dimension + 1)


def _grid(solution: Solution, owners: Ints, pieces: int) -> Any:
    basis, elements, dimension = (
        solution.space.basis,
        solution.space.elements,
        solution.domain.dimension,
    )
    barycentric, local = _subdivision(dimension, pieces)
    # VTK wants every simplex positively oriented, and half of the Kuhn simplices are not.
    shapes = np.arange(basis.background.shapes)
    corners = basis.in_cells(shapes, barycentric)[:, local]
    inverted = np.linalg.det(corners[:, :, 1:] - corners[:, :, :1]) < 0
    oriented = np.where(inverted[..., None], local[:, [1, 0, *range(2, dimension + 1)]], local)
    cells = elements.cells[owners]
    simplices = (
        oriented[cells % len(shapes)] + len(barycentric) * np.arange(len(owners))[:, None, None]
    )
    grid = _from_arrays(
        basis.in_cells(cells, barycentric).reshape(-1, dimension),
        simplices.reshape(-1, dimension + 1),
    )
    if len(owners):
        coefficients = solution.coefficients[owners - elements.owned[0]]
        grid.cell_data["side"] = elements.sides[owners].repeat(len(local)).astype(np.int8)
        grid.cell_data["element"] = (owners + elements.offset).repeat(len(local))
        grid.point_data["u"] = (coefficients @ basis.on_shapes(barycentric)[0].T).ravel()
        grid.set_active_scalars("u")
    return grid


def _clipped(grid: Any, level: Floats) -> Any:
    grid.point_data["level"] = level / np.abs(level).max()
    inside = grid.clip_scalar(scalars="level", value=0.0, invert=True)
    if inside.n_cells:
        del inside.point_data["level"]
        inside.set_active_scalars("u")
    return inside
