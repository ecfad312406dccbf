"""Read the polygons of a Wavefront OBJ file.

VTK's reader knows one encoding, and drops all faces if the normals or textures do not suit them.
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from cutdg._runtime.arrays import Floats, Ints
from cutdg._runtime.text import encoding_of
from cutdg.exceptions import InputError
from cutdg.shapes.limits import check_triangles, incomplete
from cutdg.shapes.vtk_files import header


def read_obj(path: Path) -> tuple[Floats, Ints]:
    """Return the vertices, and the faces in VTK's layout: each one's count, then its indices."""
    check_triangles(sum(words[0] == "f" for _, words in _statements(path)), "faces")
    points: list[tuple[float, float, float]] = []
    faces: list[int] = []
    last_used, is_short_face = -1, False
    for line, (keyword, *words) in _statements(path):
        is_short_face = keyword == "f" and len(words) < 3
        try:
            if keyword == "v":
                points.append((float(words[0]), float(words[1]), float(words[2])))
            elif keyword == "f" and len(words) > 2:
                # Indices count from one, or if negative, backwards from the latest vertex.
                numbers = [int(word.partition("/")[0]) for word in words]
                numbers = [n - 1 if n >= 0 else len(points) + n for n in numbers]
                faces += [len(numbers), *(min(max(n, -1), 2**62) for n in numbers)]
                last_used = max(last_used, *numbers)
        except (ValueError, IndexError):
            raise InputError(
                f"the file is damaged: line {line} is no vertex of three numbers with decimal "
                "points, nor a face of whole numbers"
            ) from None
    # The format has no counts and no end mark, so truncation shows only if it splits a line.
    if (is_short_face or last_used < len(points) - 1) and _ends_inside_line(path):
        raise incomplete("it ends in the middle of a line, before the faces of its last vertices")
    return np.array(points, dtype=float).reshape(-1, 3), np.array(faces, dtype=np.int64)


def _ends_inside_line(path: Path) -> bool:
    with path.open("rb") as stream:
        stream.seek(max(path.stat().st_size - 4, 0))
        return not stream.read().rstrip(b"\0\x1a").endswith((b"\n", b"\r"))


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
