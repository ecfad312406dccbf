"""Read files through VTK without its messages, and read their stated sizes without VTK."""

import html
import logging
import math
import mmap
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from cutdg._runtime.messages import blaming
from cutdg._runtime.notices import filtered
from cutdg.exceptions import InputError
from cutdg.shapes.legacy_vtk import require_arrays
from cutdg.shapes.limits import MAX_COMPRESSION, check_bytes, incomplete

HEADER_BYTES = 65_536


@contextmanager
def unlogged(name: str) -> Iterator[list[str]]:
    """Hide a library's log from the user, and yield the list of the errors that it logs.

    The root logger has the empty name.
    """
    logger, errors = logging.getLogger(name), []

    def intercept(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.ERROR:
            errors.append(record.getMessage())
        return False

    # With no handler of its own, `logging.error` would give the root logger a lasting one.
    logger.addHandler(handler := logging.NullHandler())
    logger.addFilter(intercept)
    level, was_disabled, logger.disabled = logger.level, logger.disabled, False
    logger.setLevel(min(logger.getEffectiveLevel(), logging.ERROR))
    try:
        yield errors
    finally:
        logger.disabled = was_disabled
        logger.setLevel(level)
        logger.removeFilter(intercept)
        logger.removeHandler(handler)


def read_vtk(path: Path) -> Any:
    """Read any file that PyVista knows, and turn every failure into an `InputError`."""
    import pyvista as pv

    if path.suffix.lower() in (".pkl", ".pickle"):
        raise InputError("pickled objects are never loaded; save it as .vtp or .stl")
    try:
        _require_contents(path)
        with (
            filtered("error", UserWarning),
            unlogged(""),  # PyVista's readers repeat VTK's errors there
            pv.vtk_verbosity("off"),
            pv.VtkErrorCatcher(send_to_logging=False) as catcher,
        ):
            data = pv.read(path)
            # VTK reports binary data that ends early as a mere warning.
            is_damaged = bool(catcher.error_events) or "Error reading" in str(catcher.events)
    except InputError:
        raise
    except Exception:  # PyVista hands some formats to other libraries, which fail in their own ways
        is_damaged = True
    if is_damaged:
        raise InputError(
            "the file is damaged or incomplete, or of a format that PyVista does not read"
        )
    data = data.combine() if isinstance(data, pv.MultiBlock) else data
    if data.n_cells == 0:
        raise InputError("the file holds no cells")
    require_vertices(data)
    for arrays in (data.GetPointData(), data.GetCellData(), data.GetFieldData()):
        for array in map(arrays.GetAbstractArray, range(arrays.GetNumberOfArrays())):
            if isinstance(name := array.GetName(), bytes):  # it is not UTF-8
                array.SetName(name.decode("cp1252", errors="replace"))
    return data


def _require_contents(path: Path) -> None:
    """Refuse a VTK file that lacks its end or a piece, or is too short for what it announces."""
    text, suffix = header(path), path.suffix.lower()
    if suffix == ".vtk":
        with _mapped(path) as data:
            require_arrays(data)
    elif b"<VTKFile" in text:
        with _mapped(path) as data:
            if data.rfind(b"</VTKFile") < 0:  # VTK does not notice if appended data is cut short
                raise incomplete("it does not end with </VTKFile>")
        for _, name in re.findall(rb"""<Piece\b[^>]*\bSource\s*=\s*(["'])(.+?)\1""", text):
            with blaming(piece := html.unescape(os.fsdecode(name))):
                _require_contents(path.parent / piece)
    if suffix in (".vti", ".vtp", ".vtu"):
        # A point or a cell takes a byte at least, and a voxel takes a bit.
        counts = re.findall(rb"""NumberOf(?:Points|Polys|Cells)\s*=\s*["']\s*(\d{1,20})""", text)
        voxels = math.prod(max(count - 1, 1) for count in stated_dimensions(path))
        needed = sum(map(int, counts)) + voxels // 8
        check_bytes(needed, path.stat().st_size, MAX_COMPRESSION if b"compressor" in text else 1)


@contextmanager
def _mapped(path: Path) -> Iterator[mmap.mmap]:
    with path.open("rb") as stream, mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ) as data:
        yield data


def require_vertices(data: Any) -> None:
    """Raise `InputError` if a cell's vertex does not exist, on which VTK's filters would crash."""
    import pyvista as pv

    cells = [data.GetCells()] if isinstance(data, pv.UnstructuredGrid) else []
    cells += [data.GetPolys(), data.GetStrips()] if isinstance(data, pv.PolyData) else []
    for own in cells:
        vertices = pv.convert_array(own.GetConnectivityArray())
        if len(vertices) and not 0 <= vertices.min() <= vertices.max() < data.n_points:
            raise InputError("the file is damaged: a cell has a vertex that does not exist")


def header(path: Path) -> bytes:
    """Return a file's first `HEADER_BYTES` bytes."""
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
        with _mapped(path) as whole:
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
