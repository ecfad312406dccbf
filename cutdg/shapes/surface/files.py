"""Read a surface file's triangles."""

import re
from pathlib import Path

import numpy as np

from cutdg._runtime.arrays import Floats
from cutdg.exceptions import InputError
from cutdg.shapes.limits import check_triangles
from cutdg.shapes.vtk_files import header, read_vtk, stated_cells

_STL_HEADER = 84
_STL_RECORD = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("attribute", "<u2")])
_BLOCK = 1 << 24


def read_triangles(path: Path) -> Floats:
    """Return the corners of a file's triangles, (n, 3, 3)."""
    corners = _read_stl(path) if path.suffix.lower() == ".stl" else _read_other(path)
    if not len(corners):
        raise InputError("the file holds no triangles")
    if not np.isfinite(corners).all():
        raise InputError("some corners of its triangles are not finite numbers")
    return corners


def _read_stl(path: Path) -> Floats:
    """VTK's reader refuses padding and capitals, and rounds text to single precision."""
    start = header(path)
    count = int.from_bytes(start[80:_STL_HEADER], "little")
    spare = path.stat().st_size - _STL_HEADER - count * _STL_RECORD.itemsize
    # A binary file may begin with "solid" too, but its count has a zero byte.
    is_text = b"\0" not in start[:_STL_HEADER] and re.search(rb"(?i)\b(facet|endsolid)\b", start)
    if is_text and spare != 0:
        return _read_text_stl(path)
    if len(start) < _STL_HEADER:
        raise InputError("the file is damaged: it is neither a text nor a binary STL file")
    check_triangles(count)
    if spare < 0:
        raise InputError(f"the file is damaged: it ends before the last of its {count:,} triangles")
    if spare >= _STL_RECORD.itemsize and spare % _STL_RECORD.itemsize == 0 and count == 0:
        count = spare // _STL_RECORD.itemsize  # writers that stream leave the count at zero
        check_triangles(count)
    return np.fromfile(path, _STL_RECORD, count, offset=_STL_HEADER)["corners"].astype(float)


def _read_text_stl(path: Path) -> Floats:
    check_triangles(_occurrences(path, b"endloop"))
    vertex = re.compile(rb"(?i)\bvertex\s+([-+.\d]\S*)\s+(\S+)\s+(\S+)")
    blocks = [np.empty((0, 3))]
    try:
        with path.open("rb") as stream:
            while text := stream.read(_BLOCK) + stream.readline():
                blocks.append(np.array(vertex.findall(text), dtype=float).reshape(-1, 3))
        return np.concatenate(blocks).reshape(-1, 3, 3)
    except ValueError:
        raise InputError(
            "the file is damaged: each facet needs three vertices of three numbers"
        ) from None


def _read_other(path: Path) -> Floats:
    is_obj = path.suffix.lower() == ".obj"
    check_triangles(_occurrences(path, b"\nf ") if is_obj else stated_cells(path), "faces")
    surface = read_vtk(path).extract_surface(algorithm="dataset_surface")
    surface = surface.triangulate(pass_verts=False, pass_lines=False)
    check_triangles(surface.n_cells)
    if surface.n_cells == 0:
        return np.empty((0, 3, 3))
    return np.asarray(surface.points, dtype=float)[surface.regular_faces]


def _occurrences(path: Path, word: bytes) -> int:
    """Count a word in a text format that has no header, without holding the file."""
    with path.open("rb") as stream:
        blocks = iter(lambda: stream.read(_BLOCK), b"")
        return sum(block.lower().count(word) for block in blocks)
