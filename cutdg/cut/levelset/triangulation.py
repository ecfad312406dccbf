"""Split cells into straight simplices of one material each, for output and not for quadrature."""

import numpy as np

from cutdg._runtime.arrays import Floats, Ints
from cutdg.cut.levelset.band import Cutting
from cutdg.cut.levelset.subcells import Subcells, split_volumes
from cutdg.mesh.keys import joint_key
from cutdg.mesh.refine.bisection import Subdivision
from cutdg.mesh.refine.uniform import divided, lattice
from cutdg.mesh.simplices import measure


def straight_subcells(cutting: Cutting, cells: Ints, divisions: int) -> tuple[Ints, Ints, Floats]:
    """Return the cell, the material and the vertices of simplices that fill ``cells``."""
    whole = Subdivision.of_cells(cutting.mesh, cells)
    # Smaller simplices follow a curved Γ better, but a linear Γ is the whole cell's interpolant.
    return _split(_divided(whole, divisions) if cutting.curved else whole, cutting)


def _divided(cells: Subdivision, divisions: int) -> Subdivision:
    """Divide each cell on its own, with no regard to its neighbours or to walls."""
    _, simplices = lattice(cells.points.shape[2], divisions)
    keys = joint_key(*np.broadcast_arrays(~cells.cells[:, None, None], simplices))
    keys = keys.reshape(-1, simplices.shape[1])
    owners, vertices = divided(cells.cells, cells.points, divisions)
    level = np.zeros(len(keys), dtype=np.int8)
    return Subdivision(owners, keys, vertices, np.full(keys.shape, -1), level)


def _split(simplices: Subdivision, cutting: Cutting) -> tuple[Ints, Ints, Floats]:
    band = cutting.band(simplices)
    whole, cut = (np.flatnonzero(is_cut == (band.crossings.counts > 0)) for is_cut in (False, True))
    crossings = band.crossings[cut]
    parents = band.parents(cut, crossings.operands)
    subcells, _ = split_volumes(
        Subcells.of_parents(parents, simplices.keys[cut]),
        parents,
        lambda part, slots: crossings.is_settled(part.rows, part.codes[:, 0], slots),
    )
    subcells = subcells[measure(subcells.points) > 1e-12 * measure(parents.corners)[subcells.rows]]
    materials = band.crossings.table[whole, 0], crossings.table[subcells.rows, subcells.codes[:, 0]]
    cells = simplices.cells[np.concatenate([whole, cut[subcells.rows]])]
    return (
        cells,
        np.concatenate(materials),
        np.concatenate([simplices.points[whole], subcells.points]),
    )
