"""Read files through VTK, quietly, and their sizes without it."""

import logging
import mmap
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from cutdg._runtime.notices import filtered
from cutdg.exceptions import InputError

HEADER_BYTES = 65_536


@contextmanager
def unlogged(name: str) -> Iterator[None]:
    """Keep a library's log from the user; the root logger has the empty name."""
    logger = logging.getLogger(name)
    # With no handler of its own, `logging.error` would give the root logger a lasting one.
    logger.addHandler(handler := logging.NullHandler())
    was_disabled, logger.disabled = logger.disabled, True
    try:
        yield
    finally:
        logger.disabled = was_disabled
        logger.removeHandler(handler)


def read_vtk(path: Path) -> Any:
    """Read any file that PyVista knows, turning its several ways of failing into one."""
    import pyvista as pv

    if path.suffix.lower() in (".pkl", ".pickle"):
        raise InputError("pickled objects are never loaded; save it as .vtp or .stl")
    try:
        with (
            unlogged(""),  # PyVista's readers repeat VTK's errors there
            pv.vtk_verbosity("off"),
            pv.VtkErrorCatcher(send_to_logging=False) as catcher,
            filtered("error", UserWarning),
        ):
            data = pv.read(path)
            is_damaged = bool(catcher.error_events)
    except Exception:  # PyVista hands some formats to other libraries, which fail in their own ways
        is_damaged = True
    if is_damaged:
        raise InputError("the file is damaged, or of a format that PyVista does not read")
    data = data.combine() if isinstance(data, pv.MultiBlock) else data
    if data.n_cells == 0:
        raise InputError("the file holds no cells")
    require_vertices(data)
    return data


def require_vertices(data: Any) -> None:
    """VTK's filters crash on a cell whose vertex does not exist."""
    import pyvista as pv

    cells = [data.GetCells()] if isinstance(data, pv.UnstructuredGrid) else []
    cells += [data.GetPolys(), data.GetStrips()] if isinstance(data, pv.PolyData) else []
    for own in cells:
        vertices = pv.convert_array(own.GetConnectivityArray())
        if len(vertices) and not 0 <= vertices.min() <= vertices.max() < data.n_points:
            raise InputError("the file is damaged: a cell has a vertex that does not exist")


def header(path: Path) -> bytes:
    try:
        with path.open("rb") as stream:
            return stream.read(HEADER_BYTES)
    except OSError as error:
        raise InputError(f"cannot read the file: {error.strerror}") from None


def is_legacy_image(path: Path) -> bool:
    """Return whether a ``.vtk`` file, which may hold anything, holds voxels."""
    if path.suffix.lower() != ".vtk":
        return False
    return bool(
        re.search(rb"(?im)^\s*DATASET\s+(STRUCTURED_POINTS|RECTILINEAR_GRID)", header(path))
    )


def stated_cells(path: Path) -> int:
    """Return how many faces or cells a PLY or VTK file says that it has, or else 0."""
    text = header(path)
    if path.suffix.lower() == ".vtk" and text:  # its count follows the points
        with (
            path.open("rb") as stream,
            mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ) as whole,
        ):
            found = re.search(rb"\n(?:POLYGONS|CELLS) +(\d{1,20})", whole)
            return int(found[1]) if found else 0
    pattern = rb"""(?:element\s+face\s+|NumberOf(?:Polys|Cells)\s*=\s*["']\s*)(\d{1,20})"""
    return sum(map(int, re.findall(pattern, text)))


def stated_dimensions(path: Path) -> list[int]:
    """Return how many points a VTK image says that it has along each axis."""
    text = header(path)
    if found := re.search(rb"(?im)^\s*DIMENSIONS((?:\s+\d{1,20}){3})", text):
        return [int(word) for word in found[1].split()]
    if found := re.search(rb"""WholeExtent\s*=\s*["']((?:\s*-?\d{1,20}\b){6})""", text):
        ends = [int(word) for word in found[1].split()]
        return [last - first + 1 for first, last in zip(ends[::2], ends[1::2], strict=True)]
    return []
