"""Read the polygons of a Wavefront OBJ file.

VTK's reader knows one encoding, and drops all faces if the normals or textures do not suit them.
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from cutdg._runtime.arrays import Floats, Ints
from cutdg._runtime.text import encoding_of
from cutdg.exceptions import InputError
from cutdg.shapes.limits import check_triangles
from cutdg.shapes.vtk_files import header


def read_obj(path: Path) -> tuple[Floats, Ints]:
    """Return the vertices, and each face as its number of vertices followed by those."""
    check_triangles(sum(words[0] == "f" for _, words in _statements(path)), "faces")
    points: list[tuple[float, float, float]] = []
    faces: list[int] = []
    for line, (keyword, *words) in _statements(path):
        try:
            if keyword == "v":
                points.append((float(words[0]), float(words[1]), float(words[2])))
            elif keyword == "f" and len(words) > 2:
                # A vertex counts from one, or backwards from the latest.
                numbers = [int(word.partition("/")[0]) for word in words]
                numbers = [n - 1 if n >= 0 else len(points) + n for n in numbers]
                faces += [len(numbers), *(min(max(n, -1), 2**62) for n in numbers)]
        except (ValueError, IndexError):
            raise InputError(
                f"the file is damaged: line {line} is no vertex of three numbers with decimal "
                "points, nor a face of whole numbers"
            ) from None
    return np.array(points, dtype=float).reshape(-1, 3), np.array(faces, dtype=np.int64)


def _statements(path: Path) -> Iterator[tuple[int, list[str]]]:
    """Yield the words of each line that has any, with the lines that a backslash joins to it."""
    words: list[str] = []
    with path.open(encoding=encoding_of(header(path)), errors="replace") as stream:
        for number, line in enumerate(stream, 1):
            text = line.partition("#")[0].rstrip().lower()
            words += text.removesuffix("\\").split()
            if words and not (text.endswith("\\") and words[0] in ("v", "f")):
                yield number, words
                words = []
