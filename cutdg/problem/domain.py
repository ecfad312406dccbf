"""The part of a problem that fixes its mesh and its cut quadrature."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from cutdg.arrays import Floats
from cutdg.exceptions import InputError
from cutdg.problem.field import Field
from cutdg.problem.limits import check_grid, check_order
from cutdg.problem.values import Keys, count, flag, intervals, listed, numbers, one_of
from cutdg.shapes.fitting import DEFAULT_CELLS, cubic_cells, fitted_box
from cutdg.shapes.shape import Box, Shape, read_shape
from cutdg.shapes.sources import level_set_file

DOMAIN_KEYS = ("box", "cells", "level_set", "shift", "order", "geometry", "safeguards")


@dataclass(frozen=True)
class Domain:
    """A box, its mesh size, and the level set that cuts it into one or two ``sides``.

    ``geometry`` is "linear", "curved", or "auto": linear unless that would lose a feature.
    """

    box: Box
    cells: tuple[int, ...]
    shape: Shape
    shift: tuple[float, ...]
    order: int
    geometry: str
    safeguards: bool
    sides: int

    @classmethod
    def read(cls, keys: Keys, sides: int, folder: Path) -> "Domain":
        shape, box, cells = _read_grid(keys, folder)
        dimension = len(box)
        order = keys.get("order", lambda value: check_order(count(value)), 1)
        safeguards = keys.get("safeguards", flag, True)
        geometry = keys.get("geometry", one_of("auto", "linear", "curved"), "auto")
        if geometry == "auto" and (order > 1 or not safeguards):
            geometry = "curved" if order > 1 else "linear"
        shift = keys.get("shift", numbers, (0.0,) * dimension)
        if len(shift) != dimension:
            raise InputError(f"shift: expected {dimension} numbers, one for each axis")
        return cls(box, cells, shape, shift, order, geometry, safeguards, sides)

    @property
    def unshifted(self) -> Field:
        return self.shape.level_set

    @property
    def sampled(self) -> bool:
        return self.shape.body is not None

    @property
    def dimension(self) -> int:
        return len(self.box)

    @property
    def curved(self) -> bool:
        return self.geometry == "curved"

    def level_set(self, points: Floats) -> Floats:
        """Evaluate φ at ``points`` (..., d)."""
        return self.unshifted(points - np.array(self.shift) if any(self.shift) else points)


def _read_grid(keys: Keys, folder: Path) -> tuple[Shape, Box, tuple[int, ...]]:
    """Read the shape, and the box and the cells, which a file may leave out."""
    is_file = level_set_file(keys.values.get("level_set"), folder) is not None
    given = keys.get("box", intervals, None) if is_file else keys.need("box", intervals)
    shape = keys.need("level_set", lambda value: read_shape("level_set", value, given, folder))
    box = shape.body.box if shape.body else keys.need("box", intervals)
    if is_file and "cells" not in keys:
        cells = cubic_cells(box, DEFAULT_CELLS[len(box)])
    else:
        cells = keys.need("cells", lambda value: _cells(value, box, given is None))
    if shape.body and given is None and len(listed(keys.values.get("cells"))) == 1:
        box = fitted_box(shape.body, cells)
    return shape, box, cells


def _cells(value: Any, box: Box, is_fitted: bool) -> tuple[int, ...]:
    """One number serves every axis of a given box, and the longest side of a fitted one."""
    cells = tuple(count(item) for item in listed(value))
    if len(cells) not in (1, len(box)):
        raise InputError(f"expected one number or {len(box)}, got {len(cells)}")
    if is_fitted and len(cells) == 1:
        return check_grid(cubic_cells(box, cells[0]))
    return check_grid(cells * (len(box) // len(cells)))
