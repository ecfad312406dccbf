"""Read a surface file's triangles."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from cutdg._runtime.arrays import Floats
from cutdg._runtime.text import encoding_of
from cutdg.exceptions import InputError
from cutdg.shapes.limits import check_triangles, incomplete
from cutdg.shapes.surface.obj import read_obj
from cutdg.shapes.surface.ply import read_ply
from cutdg.shapes.surface.polygons import triangulated
from cutdg.shapes.vtk_files import HEADER_BYTES, header, read_vtk, require_vertices, stated_cells

_STL_HEADER = 84
_STL_RECORD = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("attribute", "<u2")])
_BLOCK = 1 << 24
_POLYGON_READERS = {".obj": read_obj, ".ply": read_ply}


def read_triangles(path: Path) -> Floats:
    """Return the corners of a file's triangles, (n, 3, 3)."""
    corners = _read_stl(path) if path.suffix.lower() == ".stl" else _read_other(path)
    if not len(corners):
        raise InputError("the file holds no triangles")
    if not np.isfinite(corners).all():
        raise InputError("some corners of its triangles are not finite numbers")
    return corners


def _read_stl(path: Path) -> Floats:
    """Read an STL file. VTK's reader refuses padding and capitals, and rounds text to float32."""
    start = header(path)
    count = int.from_bytes(start[80:_STL_HEADER], "little")
    spare = path.stat().st_size - _STL_HEADER - count * _STL_RECORD.itemsize
    # A binary file may begin with "solid" too, but its count has a zero byte.
    encoding = encoding_of(start)
    text = start.decode(encoding, errors="replace")
    is_text = "\0" not in text[:_STL_HEADER] and re.search(r"(?i)\b(facet|endsolid)\b", text)
    if is_text and spare != 0:
        return _read_text_stl(path, encoding)
    if len(start) < _STL_HEADER:
        raise InputError("the file is damaged: it is neither a text nor a binary STL file")
    check_triangles(count)
    if spare < 0:
        raise incomplete(f"it ends before the last of its {count:,} triangles")
    if spare > 0 and spare % _STL_RECORD.itemsize == 0:
        if count == 0:  # writers that stream leave the count at zero
            check_triangles(count := spare // _STL_RECORD.itemsize)
        elif np.ptp(np.memmap(path, mode="r")[-spare:]):  # padding repeats one byte
            raise incomplete(f"it holds more than the {count:,} triangles that its header counts")
    return np.fromfile(path, _STL_RECORD, count, offset=_STL_HEADER)["corners"].astype(float)


def _read_text_stl(path: Path, encoding: str) -> Floats:
    def blocks() -> Iterator[str]:
        with path.open(encoding=encoding, errors="replace") as stream:
            while text := stream.read(_BLOCK) + stream.readline():
                yield text.lower()

    count, ending = 0, ""
    for text in blocks():
        count, ending = count + text.count("endloop"), (ending + text)[-HEADER_BYTES:]
    check_triangles(count)
    *solids, rest = re.split(r"\bend\s*solid.*", ending)
    if not solids or re.search(r"(?m)^\s*(solid|facet)\b", rest):
        raise incomplete("its last line is not 'endsolid'")
    vertex = re.compile(r"\bvertex\s+([-+.\d]\S*)\s+(\S+)\s+(\S+)")
    try:
        parts = [np.array(vertex.findall(text), dtype=float).reshape(-1, 3) for text in blocks()]
        return np.concatenate(parts).reshape(-1, 3, 3)
    except ValueError:
        raise InputError(
            "the file is damaged: each facet needs three vertices of three numbers"
        ) from None


def _read_other(path: Path) -> Floats:
    import pyvista as pv  # slow to load

    check_triangles(stated_cells(path), "faces")
    if read := _POLYGON_READERS.get(path.suffix.lower()):
        points, faces = read(path)
        data = pv.PolyData(points, faces) if len(faces) and len(points) else pv.PolyData()
        require_vertices(data)
    else:
        data = read_vtk(path)
    surface = data.extract_surface(algorithm="dataset_surface")
    if surface.n_cells == 0:
        return np.empty((0, 3, 3))
    corners = triangulated(surface)
    check_triangles(len(corners))
    return corners
