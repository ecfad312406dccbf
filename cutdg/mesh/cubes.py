"""The part of the box that one rank holds: some of its cubes, in a local order."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cutdg._runtime.arrays import Floats, Ints
from cutdg.mesh.background import Background, shape_neighbours, strides
from cutdg.mesh.simplices import ELSEWHERE, WALL, SimplexMesh


@dataclass(frozen=True, eq=False)
class Cubes(SimplexMesh):
    """Cell ``i * d! + shape`` lies in cube ``cubes[i]`` of the ``whole`` box."""

    whole: Background
    cubes: Ints

    def __post_init__(self) -> None:
        for name in ("box", "spacing", "shape_corners", "kinds"):
            object.__setattr__(self, name, getattr(self.whole, name))

    def serial_numbers(self, cells: Ints) -> Ints:
        return self.cubes[cells // self.whole.shapes] * self.whole.shapes + self.shape_of(cells)

    def shape_of(self, cells: Ints) -> Ints:
        return self.whole.shape_of(cells)

    def origins(self, cells: Ints) -> Floats:
        return self.whole.origins(self.serial_numbers(cells))

    def vertices(self, cells: Ints) -> Floats:
        return self.whole.vertices(self.serial_numbers(cells))

    def vertex_keys(self, cells: Ints) -> Ints:
        return self.whole.vertex_keys(self.serial_numbers(cells))

    def neighbours(self, cells: Ints) -> Ints:
        (table, columns), shapes = self._beside, self.shape_of(cells)
        cubes = table[cells[:, None] // self.whole.shapes, columns.take(shapes, axis=0)]
        across = shape_neighbours(self.dimension)[1].take(shapes, axis=0)
        return np.where(cubes >= 0, cubes * self.whole.shapes + across, cubes)

    def face_kinds(self, cells: Ints, local: Ints) -> Ints:
        return self.whole.face_kinds(cells, local)

    def cells_near(self, points: Floats) -> tuple[Ints, Ints]:
        rows, numbers = self.whole.cells_near(points)
        cubes = self._positions(numbers // self.whole.shapes)
        cells = cubes * self.whole.shapes + self.shape_of(numbers)
        return rows[cubes >= 0], cells[cubes >= 0]

    def _positions(self, cubes: Ints) -> Ints:
        """Return where some of the box's cubes are among these, or `ELSEWHERE`."""
        ascending, order = self._sorted
        at = np.searchsorted(ascending[:-1], cubes)
        return np.where(ascending[at] == cubes, order[at], ELSEWHERE)

    @cached_property
    def _sorted(self) -> tuple[Ints, Ints]:
        """The sorted cubes and their positions, each followed by a sentinel."""
        order = np.argsort(self.cubes)
        return np.append(self.cubes[order], 0), np.append(order, ELSEWHERE)

    @cached_property
    def _beside(self) -> tuple[Ints, Ints]:
        """A table of each cube's neighbours and itself, and the column for each face of a shape."""
        steps, box = shape_neighbours(self.dimension)[0], self.whole
        distinct, columns = np.unique(steps.reshape(-1, box.dimension), return_inverse=True, axis=0)
        cubes, order = (array[:-1] for array in self._sorted)
        indices = box.cube_indices(cubes * box.shapes)
        table = np.empty((len(cubes), len(distinct)), dtype=np.int64)
        for column, step in zip(table.T, distinct, strict=True):
            axis, found = np.abs(step).argmax(), self._positions(cubes + step @ strides(box.cells))
            is_wall = np.isin(indices[:, axis] + step[axis], (-1, box.cells[axis]))
            column[order] = np.where(is_wall, WALL, found)
        return table, columns.reshape(steps.shape[:2])
