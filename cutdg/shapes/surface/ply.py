"""Read the polygons of a PLY file.

VTK's reader rounds the vertices to single precision, and crashes on a damaged file.
"""

import re
from pathlib import Path

import numpy as np

from cutdg._runtime.arrays import Floats, Ints
from cutdg._runtime.notices import filtered
from cutdg.exceptions import InputError
from cutdg.shapes.limits import incomplete

# The types that have other names in NumPy.
_TYPES = {"char": "i1", "uchar": "u1", "int": "i4", "uint": "u4", "float": "f4"}
_CORNERS = ("vertex_indices", "vertex_index")
# A lone CR ends the header only in a file of such lines: binary data may begin with an LF.
_END = re.compile(rb"\rend_header[ \t]*\r|\n[ \t]*end_header[ \t\r]*\n")
_PADDING = b" \t\r\n\0\x1a"

# A property's name and type, and the type of its length if it is a list.
_Property = tuple[str, np.dtype, np.dtype | None]


def read_ply(path: Path) -> tuple[Floats, Ints]:
    """Return the vertices, and the faces in VTK's layout: each one's count, then its indices."""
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
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, OverflowError, DeprecationWarning):
        raise InputError(
            "the file is damaged or incomplete, or is no PLY file of vertices and faces"
        ) from None


def _elements(path: Path) -> dict[str, list[dict[str, np.ndarray]]]:
    """Return each element's rows, in runs whose lists have the same lengths."""
    head, raw = _END.split(path.read_bytes(), maxsplit=1)
    # Only a line's first word is a keyword. A name may be any text.
    head = re.sub(rb"(?m)^[ \t]*(comment|obj_info).*", b"", b"\n".join(head.splitlines()))
    start, *descriptions = re.split(r"(?m)^[ \t]*element\s+", head.decode("latin-1"))
    is_text = "ascii" in start
    # Text becomes a binary file of doubles.
    data = np.fromstring(raw.rstrip(_PADDING), sep=" ").tobytes() if is_text else raw

    def stored(name: str) -> np.dtype:
        own = np.dtype(_TYPES.get(name, name)).newbyteorder(">" if "big_endian" in start else "<")
        return np.dtype(float) if is_text else own

    elements, offset = {}, 0
    for description in descriptions:
        name, count = description.split()[:2]
        found = re.findall(r"(?m)^\s*property\s+(?:list\s+(\w+)\s+)?(\w+)\s+(.*\S)", description)
        properties: list[_Property] = []
        for size, kind, key in found:
            key += f" {len(properties)}" * any(key == other[0] for other in properties)
            properties.append((key, stored(kind), stored(size) if size else None))
        elements[name], offset = _runs(data, offset, int(count), properties)
    if data[offset:] if is_text else data[offset:].strip(_PADDING):
        raise incomplete("it holds more rows than its header counts")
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
