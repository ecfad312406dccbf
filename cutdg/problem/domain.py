"""The part of a problem that fixes its mesh and its cut quadrature."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from cutdg.arrays import Floats
from cutdg.exceptions import InputError
from cutdg.problem.field import Field, of_coordinates
from cutdg.problem.limits import check_grid, check_order
from cutdg.problem.text import canonical
from cutdg.problem.values import Keys, count, flag, intervals, listed, numbers, one_of

DOMAIN_KEYS = ("box", "cells", "level_set", "shift", "order", "geometry", "safeguards")
IMAGE_SUFFIXES = (".npy", ".vti")
SURFACE_SUFFIXES = (".stl", ".ply", ".obj", ".vtp", ".vtk", ".vtu")


@dataclass(frozen=True)
class Domain:
    """A box, its mesh size, and the level set that cuts it into one or two ``sides``.

    ``geometry`` is "linear", "curved", or "auto": linear unless that would lose a feature.
    """

    box: tuple[tuple[float, ...], ...]
    cells: tuple[int, ...]
    unshifted: Field
    shift: tuple[float, ...]
    sampled: bool
    order: int
    geometry: str
    safeguards: bool
    sides: int

    @classmethod
    def read(cls, keys: Keys, sides: int, folder: Path) -> "Domain":
        box = keys.need("box", intervals)
        dimension = len(box)
        cells = keys.need("cells", lambda value: _cells(value, dimension))
        order = keys.get("order", lambda value: check_order(count(value)), 1)
        safeguards = keys.get("safeguards", flag, True)
        geometry = keys.get("geometry", one_of("auto", "linear", "curved"), "auto")
        if geometry == "auto" and (order > 1 or not safeguards):
            geometry = "curved" if order > 1 else "linear"
        shift = keys.get("shift", numbers, (0.0,) * dimension)
        if len(shift) != dimension:
            raise InputError(f"shift: expected {dimension} numbers, one for each axis")
        level_set = keys.need("level_set", lambda value: _level_set(value, box, folder))
        sampled = level_set_file(keys.values["level_set"]) is not None
        return cls(box, cells, level_set, shift, sampled, order, geometry, safeguards, sides)

    @property
    def dimension(self) -> int:
        return len(self.box)

    @property
    def curved(self) -> bool:
        return self.geometry == "curved"

    def level_set(self, points: Floats) -> Floats:
        """Evaluate φ at ``points`` (..., d)."""
        return self.unshifted(points - np.array(self.shift) if any(self.shift) else points)


def level_set_file(given: Any) -> dict[str, Any] | None:
    """Return a level set from a file as ``{"surface" or "image": path, ...}``, or else ``None``."""
    if isinstance(given, Mapping):
        return {canonical(key): value for key, value in given.items()}
    if isinstance(given, str | Path):
        name = str(given).strip()
        if name.lower().endswith(IMAGE_SUFFIXES):
            return {"image": name}
        if isinstance(given, Path) or name.lower().endswith(SURFACE_SUFFIXES):
            return {"surface": name}
    return None


def _cells(value: Any, dimension: int) -> tuple[int, ...]:
    cells = tuple(count(item) for item in listed(value))
    if len(cells) not in (1, dimension):
        raise InputError(f"expected one number or {dimension}, got {len(cells)}")
    return check_grid(cells * (dimension // len(cells)))


def _level_set(given: Any, box: tuple[tuple[float, ...], ...], folder: Path) -> Field:
    source = level_set_file(given)
    if source is None:
        return Field.read("level_set", given, len(box))
    # The readers are imported here because VTK and scipy.ndimage are slow to load.
    if "surface" in source:
        from cutdg.problem.surface import surface_distance

        if len(box) != 3:
            raise InputError("a closed surface needs a 3D box")
        path = Keys(source, ["surface"]).need("surface", lambda name: _existing(name, folder))
        function = surface_distance(path)
    else:
        from cutdg.problem.image import IMAGE_KEYS, image_level_set

        keys = Keys(source, (*IMAGE_KEYS, "surface"))
        function = image_level_set(keys.need("image", lambda n: _existing(n, folder)), keys, box)
    return Field("level_set", (of_coordinates(function, len(box)),))


def _existing(name: Any, folder: Path) -> Path:
    path = folder / Path(str(name).replace("\\", "/")).expanduser()
    if not path.is_file():
        raise InputError(f"the file '{path}' does not exist")
    return path
