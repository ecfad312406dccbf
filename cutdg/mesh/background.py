"""The structured simplex mesh of a box. It is implicit: topology is arithmetic on indices.

Each cube splits into d! Kuhn simplices, one for each order in which a path from its lowest to its
highest corner can take the axes. Cell ``cube * d! + shape`` has that path as its vertices, and its
local face i lies opposite vertex i.
"""

import math
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import permutations

import numpy as np

from cutdg.arrays import Floats, Ints, Mask


@cache
def shape_vertices(dimension: int) -> Ints:
    """Return the corners of the unit cube that each shape joins, (d!, d + 1, d)."""
    steps = np.eye(dimension, dtype=np.int64)[list(permutations(range(dimension)))]
    return np.pad(steps.cumsum(axis=1), ((0, 0), (1, 0), (0, 0)))


@cache
def shape_neighbours(dimension: int) -> tuple[Ints, Ints]:
    """Return, across each local face, the step to the next cube (d!, d + 1, d) and its shape."""
    orders = list(permutations(range(dimension)))
    steps = np.zeros((len(orders), dimension + 1, dimension), dtype=np.int64)
    shapes = np.zeros((len(orders), dimension + 1), dtype=np.int64)
    for shape, axes in enumerate(orders):
        steps[shape, 0, axes[0]], steps[shape, -1, axes[-1]] = 1, -1
        swapped = [
            (*axes[: i - 1], axes[i], axes[i - 1], *axes[i + 1 :]) for i in range(1, dimension)
        ]
        across = [axes[1:] + axes[:1], *swapped, axes[-1:] + axes[:-1]]
        shapes[shape] = [orders.index(order) for order in across]
    return steps, shapes


@cache
def face_vertices(vertices: int) -> Ints:
    """Return the local vertices of each local face of a simplex, (vertices, vertices - 1)."""
    return np.array([np.delete(np.arange(vertices), face) for face in range(vertices)])


@dataclass(frozen=True)
class Background:
    """A box with ``cells`` cubes along each axis. Cubes are numbered with x slowest."""

    box: tuple[tuple[float, ...], ...]
    cells: tuple[int, ...]

    @property
    def dimension(self) -> int:
        return len(self.cells)

    @property
    def shapes(self) -> int:
        return math.factorial(self.dimension)

    @cached_property
    def lower(self) -> Floats:
        return np.array(self.box)[:, 0]

    @cached_property
    def spacing(self) -> Floats:
        return (np.array(self.box)[:, 1] - self.lower) / self.cells

    @property
    def cell_volume(self) -> float:
        return float(self.spacing.prod() / self.shapes)

    @cached_property
    def barycentric_gradients(self) -> Floats:
        """∇λᵢ for each shape, (d!, d + 1, d)."""
        edges = shape_vertices(self.dimension)[:, 1:] * self.spacing
        gradients = np.linalg.inv(edges).transpose(0, 2, 1)
        return np.concatenate([-gradients.sum(axis=1, keepdims=True), gradients], axis=1)

    @cached_property
    def face_normals(self) -> Floats:
        """The outward unit normal of each local face of each shape, (d!, d + 1, d)."""
        gradients = self.barycentric_gradients
        return -gradients / np.linalg.norm(gradients, axis=2, keepdims=True)

    @cached_property
    def neighbour_offsets(self) -> Ints:
        """What crossing each local face of each shape adds to a cell's number, (d!, d + 1)."""
        steps, shapes = shape_neighbours(self.dimension)
        return steps @ strides(self.cells) * self.shapes + shapes - np.arange(self.shapes)[:, None]

    def position(self, indices: Ints | Floats) -> Floats:
        """Return the coordinates of grid indices (..., d), which may be fractional."""
        return self.lower + indices * self.spacing

    def cube_indices(self, cells: Ints) -> Ints:
        return np.stack(np.unravel_index(cells // self.shapes, self.cells), axis=-1)

    def vertex_indices(self, cells: Ints) -> Ints:
        """Return the grid indices of the cells' vertices, (n, d + 1, d)."""
        corners = shape_vertices(self.dimension)[cells % self.shapes]
        return self.cube_indices(cells)[:, None] + corners

    def vertices(self, cells: Ints) -> Floats:
        return self.position(self.vertex_indices(cells))

    def on_wall(self, cells: Ints) -> Mask:
        """Return whether each local face lies on the box's boundary, (n, d + 1)."""
        axes = np.array(list(permutations(range(self.dimension))))[cells % self.shapes]
        cubes, rows = self.cube_indices(cells), np.arange(len(cells))
        walls = np.zeros((len(cells), self.dimension + 1), dtype=bool)
        walls[:, 0] = cubes[rows, axes[:, 0]] == np.array(self.cells)[axes[:, 0]] - 1
        walls[:, -1] = cubes[rows, axes[:, -1]] == 0
        return walls

    def cells_of(self, cubes: Ints) -> Ints:
        return (cubes[:, None] * self.shapes + np.arange(self.shapes)).ravel()


def strides(shape: tuple[int, ...]) -> Ints:
    """Return what a step along each axis adds to a row-major index."""
    return np.array([math.prod(shape[axis + 1 :]) for axis in range(len(shape))])
