"""Divide simplices uniformly, each on its own (Freudenthal's subdivision)."""

from functools import cache

import numpy as np

from cutdg._runtime.arrays import Floats, Ints
from cutdg.mesh.background import Background


@cache
def lattice(dimension: int, pieces: int) -> tuple[Floats, Ints]:
    """Return the barycentric points and the simplices for edges divided into ``pieces`` parts."""
    # A fine Kuhn mesh of the unit cube fills the simplex x ≥ y ≥ z exactly.
    cube = Background(((0.0, 1.0),) * dimension, (pieces,) * dimension)
    vertices = cube.vertex_indices(cube.cells_of(np.arange(pieces**dimension)))
    vertices = vertices[(np.diff(vertices, axis=2) <= 0).all(axis=(1, 2))]
    points, simplices = np.unique(vertices.reshape(-1, dimension), axis=0, return_inverse=True)
    bounded = np.pad(points / pieces, ((0, 0), (1, 1)), constant_values=(1, 0))
    return -np.diff(bounded, axis=1), simplices.reshape(-1, dimension + 1)


def divided(owners: Ints, vertices: Floats, pieces: int) -> tuple[Ints, Floats]:
    """Cut the edges of simplices (n, d + 1, d) into ``pieces``. The parts inherit ``owners``."""
    weights, simplices = lattice(vertices.shape[2], pieces)
    parts = (weights @ vertices)[:, simplices].reshape(-1, *vertices.shape[1:])
    return owners.repeat(len(simplices)), parts
