"""Read the polygons of a PLY file.

VTK's reader rounds the vertices to single precision, and crashes on a damaged file.
"""

import re
from pathlib import Path

import numpy as np

from cutdg._runtime.arrays import Floats, Ints
from cutdg._runtime.notices import filtered
from cutdg.exceptions import InputError
from cutdg.shapes.vtk_files import header

# The types that NumPy names otherwise.
_TYPES = {"char": "i1", "uchar": "u1", "int": "i4", "uint": "u4", "float": "f4"}
_CORNERS = ("vertex_indices", "vertex_index")

# A property's name and type, and the type of its length if it is a list.
_Property = tuple[str, np.dtype, np.dtype | None]


def read_ply(path: Path) -> tuple[Floats, Ints]:
    """Return the vertices, and each face as its number of vertices followed by those."""
    try:
        with filtered("error", DeprecationWarning):  # older NumPy only warns of unreadable text
            elements = _elements(path)
        points = np.vstack([np.hstack([run[x] for x in "xyz"]) for run in elements["vertex"]])
        faces = [
            own for run in elements.get("face", []) for key, own in run.items() if key in _CORNERS
        ]
        padded = [
            np.insert(f.astype(np.int64), 0, f.shape[1], axis=1) for f in faces if f.shape[1] > 2
        ]
        return points.astype(float), np.concatenate([np.empty(0, int), *padded], axis=None)
    except (ValueError, LookupError, TypeError, OverflowError, DeprecationWarning):
        raise InputError("the file is damaged, or is no PLY file of vertices and faces") from None


def _elements(path: Path) -> dict[str, list[dict[str, np.ndarray]]]:
    """Return each element's rows, in runs whose lists have the same lengths."""
    *lines, end = re.split(rb"(end_header[ \t]*(?:\r\n|\n|\r))", header(path), maxsplit=1)[:2]
    head = re.sub(r"(comment|obj_info)[^\r\n]*", "", lines[0].decode("latin-1"))
    start, *descriptions = re.split(r"\belement\s+", head)
    raw, is_text = path.read_bytes()[len(lines[0]) + len(end) :], "ascii" in start
    # Text becomes a binary file of doubles.
    data = np.fromstring(raw, sep=" ").tobytes() if is_text else raw

    def stored(name: str) -> np.dtype:
        own = np.dtype(_TYPES.get(name, name)).newbyteorder(">" if "big_endian" in start else "<")
        return np.dtype(float) if is_text else own

    elements, offset = {}, 0
    for description in descriptions:
        name, count = description.split()[:2]
        found = re.findall(r"property\s+(?:list\s+(\w+)\s+)?(\w+)\s+(\w+)", description)
        properties = [
            (key, stored(kind), stored(size) if size else None) for size, kind, key in found
        ]
        elements[name], offset = _runs(data, offset, int(count), properties)
    return elements


def _runs(
    data: bytes, offset: int, count: int, properties: list[_Property]
) -> tuple[list[dict[str, np.ndarray]], int]:
    runs, most = [], count
    while count > 0:
        fields: list[tuple[str, np.dtype, tuple[int]]] = []
        for name, kind, counter in properties:
            length = 1
            if counter is not None:
                length = int(np.frombuffer(data, counter, 1, offset + np.dtype(fields).itemsize)[0])
                fields.append((f"length of {name}", counter, (1,)))
            fields.append((name, kind, (length,)))
        record = np.dtype(fields)
        fitting = max((len(data) - offset) // max(record.itemsize, 1), 1)
        rows = np.frombuffer(data, record, min(count, most, fitting), offset)
        for name, _, counter in properties:
            if counter is not None:
                is_alike = rows[f"length of {name}"][:, 0] == rows[name].shape[1]
                rows = rows[: max(np.append(is_alike, False).argmin(), 1)]
        runs.append({name: rows[name] for name, _, _ in properties})
        offset, count, most = offset + rows.nbytes, count - len(rows), 4 * len(rows)
    return runs, offset
