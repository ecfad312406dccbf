"""The signed distance to a closed triangulated surface."""

import threading
import warnings
from collections.abc import Callable
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import pyvista as pv
from vtkmodules.vtkCommonCore import vtkDoubleArray
from vtkmodules.vtkFiltersCore import vtkImplicitPolyDataDistance

from cutdg.arrays import Floats
from cutdg.exceptions import InputError
from cutdg.problem.text import blaming


def read_vtk(path: Path) -> Any:
    """Read any file that PyVista knows, turning its several ways of failing into one."""
    try:
        with pv.vtk_verbosity("off"), warnings.catch_warnings(action="error", category=UserWarning):
            data = pv.read(path)
    except (OSError, ValueError, RuntimeError, UserWarning):
        raise InputError("the file is damaged, or of a format that PyVista does not read") from None
    data = data.combine() if isinstance(data, pv.MultiBlock) else data
    if data.n_cells == 0:
        raise InputError("the file holds no cells")
    return data


def surface_distance(path: Path) -> Callable[..., Floats]:
    """Return the distance, negative inside. A shell within a shell is a cavity."""
    with blaming(path.name):
        return _surface_distance(path.resolve(), path.stat().st_mtime_ns)


@lru_cache(maxsize=4)
def _surface_distance(path: Path, modified: int) -> Callable[..., Floats]:
    surface = read_vtk(path).extract_surface(algorithm="dataset_surface").triangulate()
    surface = surface.clean(lines_to_points=False, polys_to_lines=False)
    if surface.n_faces == 0:
        raise InputError("the file holds no triangles")
    if surface.n_open_edges:
        raise InputError(f"the surface is not closed: it has {surface.n_open_edges} open edges")
    shells = [_Shell(body) for body in surface.split_bodies()]
    lock = threading.Lock()  # VTK's locators keep state between queries

    def distance(*coordinates: Floats) -> Floats:
        with lock:
            distances = np.array([shell(np.column_stack(coordinates)) for shell in shells])
        return np.sign(distances).prod(axis=0) * np.abs(distances).min(axis=0)

    return distance


class _Shell:
    """The signed distance to one connected closed surface, however its triangles are turned."""

    def __init__(self, body: Any) -> None:
        surface = body.extract_surface(algorithm="dataset_surface")
        surface.clear_data()
        self.function = vtkImplicitPolyDataDistance()
        self.function.SetInput(surface.compute_normals(consistent_normals=True))
        self.sign = np.sign(self.function.EvaluateFunction(np.add(body.center, body.length)))

    def __call__(self, points: Floats) -> Floats:
        if len(points) == 0:
            return np.empty(0)
        distances = vtkDoubleArray()
        self.function.FunctionValue(pv.convert_array(points), distances)
        return self.sign * pv.convert_array(distances)
