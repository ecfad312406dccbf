"""Read a shape from a formula, a callable or a file."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cutdg._runtime.messages import blaming, quoted
from cutdg.exceptions import InputError
from cutdg.expressions.field import Field, of_coordinates
from cutdg.expressions.values import Keys
from cutdg.shapes.body import Body, Box
from cutdg.shapes.formats import unread_format
from cutdg.shapes.sources import IMAGE_SUFFIXES, SURFACE_SUFFIXES, level_set_file, locate
from cutdg.shapes.vtk_files import is_legacy_image


@dataclass(frozen=True)
class Shape:
    """The set where ``level_set`` is negative. A shape from a file also has a ``body``."""

    level_set: Field
    body: Body | None = None


def read_shape(key: str, given: Any, box: Box | None, folder: Path) -> Shape:
    """Read the value of ``key``: a formula, a callable, a path, or a mapping with a path.

    Without a ``box`` the value must name a file, and ``body.box`` is then the box to use.
    """
    if hasattr(given, "as_level_set"):  # a function of `cutdg.fem`
        given = given.as_level_set(box)
    source = level_set_file(given, folder)
    if source is None:
        if box is None:
            raise InputError("a formula needs the key 'box'")
        return Shape(Field.read(key, given, len(box)))
    if isinstance(given, str):
        _refuse_unread(source, folder, is_sure=True)
    try:
        body = _read_body(source, box, folder)
    except InputError:  # under the key `surface`, PyVista may try any format
        _refuse_unread(source, folder, is_sure=False)
        raise
    return _of_body(key, body)


def without_gaps(shapes: tuple[Shape | None, ...]) -> tuple[Shape | None, ...]:
    """Return the shapes with the slivers closed that faceting leaves between their surfaces."""
    files = {n: s for n, s in enumerate(shapes) if s and s.body and s.body.can_grow}
    if not files:
        return shapes
    from cutdg.shapes.surface.part import Surface, joined  # slow to load

    bodies = joined([s.body for s in files.values() if isinstance(s.body, Surface)])
    for (number, shape), body in zip(files.items(), bodies, strict=True):
        files[number] = _of_body(shape.level_set.key, body)
    return tuple(files.get(number, shape) for number, shape in enumerate(shapes))


def _of_body(key: str, body: Body) -> Shape:
    return Shape(Field(key, (of_coordinates(body, len(body.box)),)), body)


def _refuse_unread(source: dict[str, Any], folder: Path, is_sure: bool) -> None:
    """Raise `InputError` with advice on what to export, if the file's format is not read."""
    name = str(source.get("image", source.get("surface", ""))).strip()
    is_known = name.lower().endswith((*IMAGE_SUFFIXES, *SURFACE_SUFFIXES)) or "shape" in source
    if is_known or locate(name, folder).is_dir():
        return
    if name.lower().endswith(".msh"):
        raise InputError(f"{quoted(name)} is a Gmsh mesh; give it under the key 'mesh'")
    if advice := unread_format(name):
        raise InputError(f"{quoted(name)}: {advice}")
    if is_sure and "surface" in source:
        raise InputError(
            f"{quoted(name)} is no formula, nor a file of a format that is read: "
            f"{', '.join((*SURFACE_SUFFIXES, *IMAGE_SUFFIXES))}"
        )


def _read_body(source: dict[str, Any], box: Box | None, folder: Path) -> Body:
    # The readers are imported here because VTK and SciPy's modules are slow to load.
    from cutdg.shapes.image.scan import IMAGE_KEYS, read_image
    from cutdg.shapes.surface.part import read_surface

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
