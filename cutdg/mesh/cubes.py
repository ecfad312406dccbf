"""Some of the box's cubes, in an order of their own: the part of it that one rank holds."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cutdg._runtime.arrays import Floats, Ints
from cutdg.mesh.background import Background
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
        return cells + self._shifts[cells // self.whole.shapes]

    def shape_of(self, cells: Ints) -> Ints:
        return self.whole.shape_of(cells)

    def origins(self, cells: Ints) -> Floats:
        return self.whole.origins(self.serial_numbers(cells))

    def vertices(self, cells: Ints) -> Floats:
        return self.whole.vertices(self.serial_numbers(cells))

    def vertex_keys(self, cells: Ints) -> Ints:
        return self.whole.vertex_keys(self.serial_numbers(cells))

    def neighbours(self, cells: Ints) -> Ints:
        numbers = self.serial_numbers(cells)
        beside = self.whole.neighbours(numbers)
        across = beside + (cells - numbers)[:, None]
        for face in (0, -1):  # the others lie inside the cube
            across[:, face] = np.where(beside[:, face] == WALL, WALL, self._held(beside[:, face]))
        return across

    def face_kinds(self, cells: Ints, local: Ints) -> Ints:
        return self.whole.face_kinds(cells, local)

    def cells_near(self, points: Floats) -> tuple[Ints, Ints]:
        rows, numbers = self.whole.cells_near(points)
        cells = self._held(numbers)
        return rows[cells != ELSEWHERE], cells[cells != ELSEWHERE]

    def _held(self, numbers: Ints) -> Ints:
        """Invert `serial_numbers`."""
        ascending, shifts = self._sorted
        at = np.searchsorted(ascending[:-1], cubes := numbers // self.whole.shapes)
        return np.where(ascending[at] == cubes, numbers - shifts[at], ELSEWHERE)

    @cached_property
    def _shifts(self) -> Ints:
        return (self.cubes - np.arange(len(self.cubes))) * self.whole.shapes

    @cached_property
    def _sorted(self) -> tuple[Ints, Ints]:
        """The cubes and their shifts, with one more at the end that matches none."""
        order = np.argsort(self.cubes)
        return np.append(self.cubes[order], ELSEWHERE), np.append(self._shifts[order], 0)
