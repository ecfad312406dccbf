"""An unstructured mesh of a box: the Delaunay mesh of its grid's vertices, moved at random."""

from functools import lru_cache

import numpy as np
from scipy.spatial import Delaunay

from cutdg._runtime.arrays import Floats, Ints
from cutdg.mesh.background import Background
from cutdg.mesh.keys import twin_faces
from cutdg.mesh.simplices import WALL, measure
from cutdg.mesh.unstructured import Unstructured

# In cells: how far a vertex moves along each axis at most.
_SCATTER = 0.3
# Delaunay meshes in 3D have slivers: cells with less than this fraction of a regular cell's volume.
# One vertex of each sliver is moved again, for at most this many rounds.
_SLIVER, _ROUNDS = 0.1, 12


@lru_cache(maxsize=1)  # a study moves its level set through one mesh
def scattered(box: Background) -> Unstructured:
    """Return the unstructured mesh of a box. It is the same on every machine and rank."""
    grid = np.indices([n + 1 for n in box.cells]).reshape(box.dimension, -1).T
    is_free = (grid > 0) & (grid < box.cells)
    random = np.random.default_rng(0)

    def moved(rows: Ints) -> Floats:
        return grid[rows] + is_free[rows] * random.uniform(-_SCATTER, _SCATTER, grid[rows].shape)

    points = moved(np.arange(len(grid)))
    cells = _delaunay(points)
    for _ in range(_ROUNDS):
        slivers = cells[measure(points[cells]) * box.shapes < _SLIVER]
        if not len(slivers):
            break
        freest = is_free.sum(axis=1)[slivers].argmax(axis=1)
        rows = np.unique(slivers[np.arange(len(slivers)), freest])
        points[rows] = moved(rows)
        cells = _delaunay(points)

    twins = twin_faces(cells)
    across = np.where(twins >= 0, twins // twins.shape[1], WALL)
    return Unstructured(box.box, box.spacing, box.position(points)[cells], cells, across)


def _delaunay(points: Floats) -> Ints:
    """Return the Delaunay cells in a reproducible order, without flat ones that lie in a wall."""
    cells = np.sort(Delaunay(points).simplices.astype(np.int64), axis=1)
    cells = cells[np.ptp(points[cells], axis=1).min(axis=1) > 0]
    return cells[np.lexsort(cells.T)]
