"""A shape, whether a formula, a callable or a file gives it."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cutdg._runtime.messages import blaming
from cutdg.exceptions import InputError
from cutdg.expressions.field import Field, of_coordinates
from cutdg.expressions.values import Keys
from cutdg.shapes.body import Body, Box
from cutdg.shapes.sources import level_set_file, locate


@dataclass(frozen=True)
class Shape:
    """The set where ``level_set`` is negative. A shape from a file also has a ``body``."""

    level_set: Field
    body: Body | None = None


def read_shape(key: str, given: Any, box: Box | None, folder: Path) -> Shape:
    """Read the value of ``key``: a formula, a callable, a path, or a mapping with a path.

    Without a ``box`` the value must name a file, whose ``body.box`` then serves.
    """
    source = level_set_file(given, folder)
    if source is None:
        if box is None:
            raise InputError("a formula needs the key 'box'")
        return Shape(Field.read(key, given, len(box)))
    body = _read_body(source, box, folder)
    return Shape(Field(key, (of_coordinates(body, len(body.box)),)), body)


def _read_body(source: dict[str, Any], box: Box | None, folder: Path) -> Body:
    # The readers are imported here because VTK and SciPy's modules are slow to load.
    from cutdg.shapes.image.scan import IMAGE_KEYS, read_image
    from cutdg.shapes.surface.part import read_surface
    from cutdg.shapes.vtk_files import is_legacy_image

    keys = Keys(source, (*IMAGE_KEYS, "surface"))
    kind = "surface" if "surface" in keys and "image" not in keys else "image"
    path = keys.need(kind, lambda name: _existing(name, folder))
    if kind == "image" or is_legacy_image(path):
        Keys(source, (kind, *IMAGE_KEYS[1:]))
        return read_image(path, keys, box)
    Keys(source, ["surface"])
    if box is not None and len(box) != 3:
        raise InputError("a closed surface needs a 3D box")
    with blaming(path.name):
        return read_surface(path, box)


def _existing(name: Any, folder: Path) -> Path:
    path = locate(name, folder)
    if not path.exists():
        raise InputError(f"the file '{path}' does not exist")
    return path
