"""A solution as a VTK grid, subdivided so that curved boundaries and high orders look smooth."""

from pathlib import Path
from typing import Any

import numpy as np
import pyvista as pv
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridWriter

from cutdg._runtime.arrays import Floats, Ints
from cutdg._runtime.atomic import atomic
from cutdg._runtime.threads import chunks
from cutdg.fem.function import DiscreteFunction
from cutdg.mesh.keys import row_keys
from cutdg.mesh.refine.uniform import lattice
from cutdg.mesh.simplices import determinant


def active_grid(solution: DiscreteFunction, side: int = 0, pieces: int = 1) -> Any:
    """Return u on the whole active mesh of material ``side``, with edges cut into ``pieces``."""
    elements = solution.space.elements
    owners = np.flatnonzero(elements.is_owned & (elements.sides == side))
    return _grid(solution, owners, *_whole_cells(solution, owners, pieces), physical=False)


def physical_grid(solution: DiscreteFunction, side: int = 0) -> Any:
    """Return u and its flux on one material, with the cell arrays ``material`` and ``element``."""
    geometry, elements = solution.space.geometry, solution.space.elements
    chosen = elements.is_owned & (elements.sides == side)
    dimension = geometry.background.dimension
    order = solution.space.basis.order
    pieces = 1 if order == 1 else (5 - dimension) * order
    if solution.on_surface:
        on_surface = solution.subtriangulation(np.flatnonzero(chosen), max(pieces, 2))
        return _grid(solution, on_surface.owners, on_surface.vertices, np.arange(dimension)[None])
    uncut = np.flatnonzero(chosen & ~elements.is_cut)
    whole = _grid(solution, uncut, *_whole_cells(solution, uncut, pieces))
    pieces = max(pieces, 6 - dimension) if geometry.curved else pieces
    triangulation = solution.subtriangulation(np.flatnonzero(chosen & elements.is_cut), pieces)
    return merged(
        [
            whole,
            _grid(
                solution,
                triangulation.owners,
                triangulation.vertices,
                np.arange(dimension + 1)[None],
            ),
        ]
    )


def whole_domain(solution: DiscreteFunction) -> Any:
    """Return one grid of all materials and ranks on rank 0, and ``None`` on the other ranks."""
    grid = merged([physical_grid(solution, side) for side in range(len(solution.names))])
    (ranks := solution.space.ranks).check()
    grids = [grid] if ranks.comm is None else ranks.comm.gather(grid)
    return merged(grids) if grids else None


def write_vtu(solution: DiscreteFunction, path: Path) -> None:
    if (grid := whole_domain(solution)) is not None:
        grid.field_data["materials"] = [
            name.encode("ascii", "backslashreplace").decode() for name in solution.names
        ]
        writer = vtkXMLUnstructuredGridWriter()
        writer.SetInputData(grid)
        writer.SetDataModeToBinary()
        writer.WriteToOutputStringOn()  # VTK crashes if it writes to a full disk itself
        if not writer.Write():
            raise OSError(f"cannot write '{path}': VTK could not encode the solution")
        with atomic(path) as scratch:
            scratch.write_text(writer.GetOutputString(), encoding="utf-8")


def merged(grids: list[Any]) -> Any:
    """Join grids without merging points, since u is discontinuous."""
    filled = [grid for grid in grids if grid.n_cells] or grids[:1]
    return filled[0] if len(filled) == 1 else pv.merge(filled, merge_points=False)


def hull(grid: Any) -> Any:
    """Return the outer faces. Cells share no points, so VTK would draw the inner faces too."""
    faces = grid.extract_surface(algorithm="dataset_surface", pass_pointid=False, pass_cellid=False)
    centres = np.asarray(faces.cell_centers(vertex=False).points)
    names = row_keys(np.rint((centres - grid.center) * (1e8 / grid.length)).astype(np.int64))
    _, which, counts = np.unique(names, return_inverse=True, return_counts=True)
    return faces.extract_cells(counts[which] == 1)


def simplex_grid(vertices: Floats) -> Any:
    """Return disconnected triangles or tetrahedra (n, d + 1, d) as a grid."""
    count, size, dimension = vertices.shape
    return _from_arrays(
        vertices.reshape(-1, dimension), np.arange(count * size).reshape(count, size)
    )


def _from_arrays(points: Floats, simplices: Ints) -> Any:
    kind = (pv.CellType.LINE, pv.CellType.TRIANGLE, pv.CellType.TETRA)[simplices.shape[1] - 2]
    cells = np.insert(simplices, 0, simplices.shape[1], axis=1).ravel()
    padded = np.pad(points, ((0, 0), (0, 3 - points.shape[1])))
    return pv.UnstructuredGrid(cells, np.full(len(simplices), kind, dtype=np.uint8), padded)


def _whole_cells(solution: DiscreteFunction, owners: Ints, pieces: int) -> tuple[Floats, Ints]:
    weights, local = lattice(solution.space.geometry.background.dimension, pieces)
    points = solution.space.basis.in_cells(solution.space.elements.cells[owners], weights)
    return np.ascontiguousarray(points.swapaxes(0, 1)), local


def _grid(
    solution: DiscreteFunction, owners: Ints, points: Floats, local: Ints, physical: bool = True
) -> Any:
    """Return u on a grid of each owner's ``points`` (n, m, d), which ``local`` simplices join."""
    elements, (count, each, dimension) = solution.space.elements, points.shape
    flat = points.reshape(-1, dimension)
    simplices = (local + each * np.arange(count)[:, None, None]).reshape(-1, local.shape[1])
    # VTK wants every simplex positively oriented.
    for part in [] if solution.on_surface else chunks(len(simplices)):
        own = simplices[part]
        inverted = determinant(flat[own[:, 1:]] - flat[own[:, :1]]) < 0
        own[inverted, :2] = own[inverted, 1::-1]
    grid = _from_arrays(flat, simplices)
    if not count:
        return grid

    components = solution.coefficients.shape[1:-1]
    values, fluxes = np.empty((count, each, *components)), np.zeros((count, each, 3))
    physical = physical and not (components or solution.on_surface)
    for part in chunks(count, each):
        values[part], gradients = solution.in_elements(owners[part], points[part])
        if physical:  # the flux's coefficient need not be defined on the boundary itself
            inner = points[part] + 1e-6 * (points[part].mean(axis=1, keepdims=True) - points[part])
            fluxes[part, :, :dimension] = solution.fluxes_in(owners[part], inner, gradients)
    grid.cell_data["side"] = elements.sides[owners].repeat(len(local)).astype(np.int8)
    grid.cell_data["material"] = grid.cell_data["side"].copy()
    grid.cell_data["element"] = (owners + elements.offset).repeat(len(local))
    if solution.error_shares is not None:
        shares = solution.error_shares[owners - elements.owned[0]]
        grid.cell_data["error_share"] = shares.repeat(len(local))
    if physical:
        grid.point_data["flux"] = fluxes.reshape(-1, 3)
    if components == (2,):  # ParaView takes only three components for a vector
        values = np.pad(values, ((0, 0), (0, 0), (0, 1)))
    grid.point_data["u"] = values.reshape(count * each, *values.shape[2:])
    grid.set_active_scalars("u")
    return grid
