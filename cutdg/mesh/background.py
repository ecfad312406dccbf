"""The structured simplex mesh of a box. It is implicit: topology is arithmetic on indices.

Each cube splits into d! Kuhn simplices, one for each order in which a path from its lowest to its
highest corner can take the axes. Cell ``cube * d! + shape`` has that path as its vertices, and its
local face i lies opposite vertex i.
"""

import math
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import permutations, product

import numpy as np

from cutdg._runtime.arrays import Floats, Ints, Mask
from cutdg.mesh.simplices import WALL, FaceKinds, SimplexMesh

# In cells: how far outside a cube rounding may put a point.
_SLACK = 1e-6
# In cells: how far rounding may move a face that lies on a cube's boundary into the cube.
_GRAZING = 1e-9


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


@dataclass(frozen=True)
class Background(SimplexMesh):
    """A box with ``cells`` cubes along each axis. Cubes are numbered with x slowest."""

    box: tuple[tuple[float, ...], ...]
    cells: tuple[int, ...]

    @property
    def shapes(self) -> int:
        """The number of simplices in a cube, d!."""
        return math.factorial(self.dimension)

    @cached_property
    def lower(self) -> Floats:
        return np.array(self.box)[:, 0]

    @cached_property
    def spacing(self) -> Floats:  # type: ignore[override]
        return (np.array(self.box)[:, 1] - self.lower) / self.cells

    @cached_property
    def shape_corners(self) -> Floats:  # type: ignore[override]
        return shape_vertices(self.dimension) * self.spacing

    @cached_property
    def kinds(self) -> FaceKinds:  # type: ignore[override]
        steps, across = shape_neighbours(self.dimension)
        shapes, local = np.indices(across.shape).reshape(2, -1)
        offsets = steps.reshape(-1, self.dimension) * self.spacing
        return FaceKinds(np.column_stack([shapes, across.ravel()]), local, offsets)

    @cached_property
    def neighbour_offsets(self) -> Ints:
        """What crossing each local face of each shape adds to a cell's number, (d!, d + 1)."""
        steps, shapes = shape_neighbours(self.dimension)
        return steps @ strides(self.cells) * self.shapes + shapes - np.arange(self.shapes)[:, None]

    def position(self, indices: Ints | Floats) -> Floats:
        """Return the coordinates of grid indices (..., d), which may be fractional."""
        return self.lower + indices * self.spacing

    def cube_indices(self, cells: Ints) -> Ints:
        """Return the grid indices of the cube that holds each cell, (n, d)."""
        return np.stack(self._cube_indices(cells), axis=-1)

    def _cube_indices(self, cells: Ints) -> list[Ints]:
        indices, rest = [], cells // self.shapes
        for count in self.cells[:0:-1]:
            above = rest // count
            indices.append(rest - above * count)
            rest = above
        return [rest, *reversed(indices)]

    def vertex_indices(self, cells: Ints) -> Ints:
        """Return the grid indices of the cells' vertices, (n, d + 1, d)."""
        corners = shape_vertices(self.dimension)[self.shape_of(cells)]
        return self.cube_indices(cells)[:, None] + corners

    def vertices(self, cells: Ints) -> Floats:
        corners, shapes = shape_vertices(self.dimension), self.shape_of(cells)
        vertices = np.empty((*cells.shape, self.dimension + 1, self.dimension))
        for axis, indices in enumerate(self._cube_indices(cells)):
            own = corners[..., axis].take(shapes, axis=0) + indices[..., None]
            vertices[..., axis] = self.lower[axis] + own * self.spacing[axis]
        return vertices

    def shape_of(self, cells: Ints) -> Ints:
        return cells - cells // self.shapes * self.shapes  # NumPy's % takes five times as long

    def origins(self, cells: Ints) -> Floats:
        origins = np.empty((*cells.shape, self.dimension))
        for axis, indices in enumerate(self._cube_indices(cells)):
            origins[..., axis] = self.lower[axis] + indices * self.spacing[axis]
        return origins

    def vertex_keys(self, cells: Ints) -> Ints:
        steps = strides(tuple(n + 1 for n in self.cells))
        corners = shape_vertices(self.dimension) @ steps
        lowest = sum(map(np.multiply, self._cube_indices(cells), steps), np.zeros_like(cells))
        return lowest[:, None] + corners.take(self.shape_of(cells), axis=0)

    def neighbours(self, cells: Ints) -> Ints:
        across = cells[:, None] + self.neighbour_offsets.take(self.shape_of(cells), axis=0)
        across[self.on_wall(cells)] = WALL
        return across

    def face_kinds(self, cells: Ints, local: Ints) -> Ints:
        return (self.shape_of(cells) * (self.dimension + 1) + local).astype(np.int8)

    def cells_near(self, points: Floats) -> tuple[Ints, Ints]:
        grid = (points - self.lower) / self.spacing
        rows = np.flatnonzero(np.all((grid > -1) & (grid < np.add(self.cells, 1)), axis=1))
        nudges = np.array(list(product((-_SLACK, _SLACK), repeat=self.dimension)))
        indices = np.floor(grid[rows, None] + nudges).astype(np.int64)
        cubes = np.sort(indices.clip(0, np.subtract(self.cells, 1)) @ strides(self.cells), axis=1)
        which, column = np.nonzero(np.diff(cubes, prepend=-1))
        return rows[which].repeat(self.shapes), self.cells_of(cubes[which, column])

    def on_wall(self, cells: Ints) -> Mask:
        """Return whether each local face lies on the box's boundary, (n, d + 1)."""
        orders, shapes = np.array(list(permutations(range(self.dimension)))), self.shape_of(cells)
        walls = np.zeros((len(cells), self.dimension + 1), dtype=bool)
        for axis, indices in enumerate(self._cube_indices(cells)):
            for face, end in ((0, self.cells[axis] - 1), (-1, 0)):
                if len(rows := (indices == end).nonzero()[0]):
                    walls[rows[orders[shapes[rows], face] == axis], face] = True
        return walls

    def cubes_under(self, simplices: Floats) -> Ints:
        """Return the ascending cubes that the bounding boxes of simplices (n, v, d) overlap."""
        grid, last = (simplices - self.lower) / self.spacing, np.subtract(self.cells, 1)
        lower = np.floor(grid.min(axis=1) + _GRAZING).clip(0, last).astype(np.int64)
        upper = np.floor(grid.max(axis=1) - _GRAZING).clip(lower, last).astype(np.int64)
        rows, indices = np.arange(len(lower)), lower
        for axis, counts in enumerate((upper - lower + 1).T):
            copies = np.arange(len(rows)).repeat(counts[rows])
            rows, indices = rows[copies], indices[copies]
            indices[:, axis] += np.arange(len(copies)) - np.searchsorted(copies, copies)
        return np.unique(indices @ strides(self.cells))

    def cells_of(self, cubes: Ints) -> Ints:
        """Return all the cells of some cubes."""
        return (cubes[:, None] * self.shapes + np.arange(self.shapes)).ravel()


def strides(shape: tuple[int, ...]) -> Ints:
    """Return what a step along each axis adds to a row-major index."""
    return np.array([math.prod(shape[axis + 1 :]) for axis in range(len(shape))])
