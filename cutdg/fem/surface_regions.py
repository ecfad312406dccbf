"""The regions and the ghost penalty of a space on the surface."""

from collections.abc import Callable
from typing import Any

import numpy as np

from cutdg.exceptions import InputError
from cutdg.fem.assembly.at import At
from cutdg.fem.assembly.patches import Patches
from cutdg.fem.assembly.pieces import Pieces, SurfacePieces, WholeCells, WholeFaces
from cutdg.fem.cut_mesh import CutMesh
from cutdg.fem.region import Region

# The weight of the normal derivative in the ghost penalty.
_NORMAL_WEIGHT = 1.0


def surface_region(mesh: CutMesh, name: str) -> Region | None:
    """Return a region of the cells that Γ cuts, or ``None`` if the mesh's own region applies."""
    data, geometry = mesh.data, mesh.geometry
    faces = np.flatnonzero(geometry.on_surface[geometry.faces.elements].all(axis=1))
    pieces: Pieces
    match name:
        case "cut_cells" | "active_cells":
            cells = WholeCells(data, np.flatnonzero(geometry.on_surface))
            pieces = SurfacePieces(data, cells, mesh.surface.normals)
        case "ghost_faces":
            pieces = WholeFaces(data, faces)
        case "face_patches":
            pieces = Patches(data, geometry.faces.elements[faces], geometry.faces.kinds[faces])
        case "cells" | "faces" | "node_patches" | "agglomerates" | "macro_faces":
            raise InputError(
                f"region: a space on the surface has no '{name}'; it has 'surface', 'edges', "
                "'cut_cells', 'ghost_faces' and 'face_patches'"
            )
        case _:
            return None
    return Region(data, (pieces,))


def on_surface(form: Callable[..., Any]) -> Callable[..., Any]:
    """Return a ghost penalty's form divided by h, since Γ has one dimension less than its cells."""
    return lambda u, v, at: form(u, v, at) / at.h


def normal_derivatives(u: Any, v: Any, at: At) -> Any:
    """Return h⁻¹ (n·∇u)(n·∇v). In the cut cells it controls a polynomial away from Γ."""
    return _NORMAL_WEIGHT / at.h * u.dn * v.dn
