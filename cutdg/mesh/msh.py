"""Read Gmsh's MSH format, in versions 2 and 4, as text or binary.

The layout is that of the Gmsh manual's chapter on file formats. meshio misreads signed and repeated
physical tags, and refuses parametric and partitioned files. Gmsh's own package does not load
without X11 and OpenGL, and runs the scripts that it finds in or beside a file.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cutdg._runtime.arrays import Floats, Ints
from cutdg._runtime.notices import filtered
from cutdg.exceptions import InputError

# For each kind of cell, its dimension, and the nodes of each of Gmsh's types of it.
_KINDS = {
    "vertex": (0, {15: 1}),
    "line": (1, {1: 2, 8: 3, 26: 4, 27: 5, 28: 6}),
    "triangle": (2, {2: 3, 9: 6, 20: 9, 21: 10, 22: 12, 23: 15, 24: 15, 25: 21}),
    "quad": (2, {3: 4, 10: 9, 16: 8, 36: 16}),
    "tetra": (3, {4: 4, 11: 10, 29: 20, 30: 35, 31: 56, 137: 16}),
    "hexahedron": (3, {5: 8, 12: 27, 17: 20}),
    "wedge": (3, {6: 6, 13: 18, 18: 15}),
    "pyramid": (3, {7: 5, 14: 14, 19: 13}),
}
_TYPES = {
    number: (kind, dimension, nodes)
    for kind, (dimension, types) in _KINDS.items()
    for number, nodes in types.items()
}
# The rows that are looked at together, in the search for a run of cells of one type.
_RUN = 4096


@dataclass(frozen=True)
class Block:
    """Cells of one ``kind``, and the rows of them that each group has."""

    kind: str
    dimension: int
    vertices: Ints
    groups: dict[str, Ints]


# Gmsh's type of some cells, their nodes' tags, and the rows with each physical tag.
_Cells = tuple[int, Ints, dict[int, Ints]]


def by_tag(tags: np.ndarray) -> dict[int, Ints]:
    """Return the rows with each physical tag. Its sign is an orientation, and zero is no group."""
    tags = np.abs(np.nan_to_num(tags, posinf=0, neginf=0))
    return {int(tag): np.flatnonzero(tags == tag) for tag in np.unique(tags).tolist() if tag}


def read_msh(path: Path) -> tuple[Floats, list[Block]]:
    try:
        with filtered("error", DeprecationWarning):  # older NumPy only warns of unreadable text
            return _File(path.read_bytes()).mesh()
    except OSError as error:
        raise InputError(f"cannot read the file: {error.strerror}") from None
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, OverflowError, DeprecationWarning):
        raise InputError("the file is damaged, or is not in Gmsh's format 2.2 or 4.1") from None


class _Numbers:
    """A section's numbers in turn: each an ``i`` (int), an ``s`` (size) or a ``d`` (double)."""

    def __init__(self, data: bytes, types: dict[str, str] | None) -> None:
        self._types, self.position = types, 0
        self._data = np.fromstring(data, sep=" ") if types is None else np.frombuffer(data, "u1")

    def rows(self, kinds: str, count: int) -> Floats:
        """Return the next ``count`` rows, with a column for each of some kinds."""
        record = np.dtype([("", self._types[kind] if self._types else float) for kind in kinds])
        length = count * record.itemsize // self._data.itemsize
        if not 0 <= length <= len(self._data) - self.position:
            raise ValueError
        table = self._data[self.position : self.position + length].view(record)
        self.position += length
        return np.column_stack([table[name] for name in record.names or ()]).astype(float)

    def integers(self, kinds: str) -> list[int]:
        return [int(value) for value in self.rows(kinds, 1)[0]]

    def counted(self) -> list[int]:
        """Return the integers that follow their own count."""
        return [int(value) for value in self.rows("i", *self.integers("s"))[:, 0]]

    def peek(self, kinds: str, most: int = 1) -> Floats:
        """Return up to so many rows, and stay before them."""
        start = self.position
        self.rows(kinds, 1)
        fitting = (len(self._data) - start) // (self.position - start)
        self.position = start
        rows, self.position = self.rows(kinds, min(most, fitting)), start
        return rows

    def run(self, kinds: str, same: slice, most: int) -> Floats:
        """Return the next rows, as long as they are the ``same`` in some columns."""
        rows = self.peek(kinds, min(most, _RUN))[:, same]
        return self.rows(kinds, int(np.append((rows == rows[0]).all(axis=1), False).argmin()))


class _File:
    def __init__(self, data: bytes) -> None:
        self._data = data
        head = self._section("MeshFormat")
        version, is_binary, size = head.split()[:3]
        self.version, self._types = float(version), None
        if int(is_binary):
            order = ">" if head.partition(b"\n")[2].startswith(b"\0\0\0\1") else "<"
            self._types = {"i": f"{order}i4", "d": f"{order}f8", "s": f"{order}u{int(size)}"}

    def mesh(self) -> tuple[Floats, list[Block]]:
        is_old = self.version < 3
        nodes = np.concatenate(
            [np.empty((0, 4)), *(self._old_nodes() if is_old else self._nodes())]
        )
        nodes = nodes[np.argsort(nodes[:, 0], kind="stable")]
        text = self._section("PhysicalNames").decode(errors="replace")
        found = re.findall(r'(?m)^\s*(\d+)\s+-?(\d+)\s+"(.+)"', text)
        names = {(int(dimension), int(tag)): name for dimension, tag, name in found}

        blocks = []
        for number, tags, rows in self._old_cells() if is_old else self._cells():
            kind, dimension, _ = _TYPES[number]
            vertices = np.searchsorted(nodes[:, 0], tags)
            if (nodes[vertices, 0] != tags).any():
                raise ValueError
            groups = {names.get((dimension, tag), str(tag)): own for tag, own in rows.items()}
            blocks += [Block(kind, dimension, vertices, groups)] * (len(tags) > 0)
        return nodes[:, 1:], blocks

    def _section(self, name: str) -> bytes:
        """Return what lies between a section's first and last lines, or nothing."""
        if not (start := re.search(rb"\$%b[ \t\r]*\n" % name.encode(), self._data)):
            return b""
        return self._data[start.end() : self._data.index(f"$End{name}".encode(), start.end())]

    def _physical_tags(self) -> dict[tuple[int, int], list[int]]:
        """Return those of each entity, by its dimension and its tag."""
        physical = {}
        for section in ("Entities", "PartitionedEntities"):
            if not (data := self._section(section)):
                continue
            numbers, is_part = _Numbers(data, self._types), section != "Entities"
            if is_part:
                numbers.rows("ii", numbers.integers("ss")[1])  # the ghost entities
            for dimension, count in enumerate(numbers.integers("ssss")):
                for _ in range(count):
                    (tag,), parent = numbers.integers("i"), dimension
                    if is_part:
                        parent = numbers.integers("ii")[0]
                        numbers.counted()
                    numbers.rows("d", 3 if dimension == 0 and self.version > 4 else 6)
                    # A border between partitions has the tags of what it lies in.
                    physical[dimension, tag] = numbers.counted() * (parent == dimension)
                    if dimension:
                        numbers.counted()
        return physical

    def _blocks(self, section: str) -> Iterator[tuple[_Numbers, int, int, int, int]]:
        """Yield the numbers after each block's head: its dimension, entity, type and count."""
        numbers = _Numbers(self._section(section), self._types)
        for _ in range(numbers.integers("ssss" if self.version > 4 else "ss")[0]):
            first, second, kind, count = numbers.integers("iiis")
            yield numbers, *((first, second) if self.version > 4 else (second, first)), kind, count

    def _nodes(self) -> Iterator[Floats]:
        """Yield rows of a tag and three coordinates."""
        for numbers, dimension, _, is_parametric, count in self._blocks("Nodes"):
            place = "d" * (3 + dimension * bool(is_parametric))
            if self.version > 4:
                yield np.hstack([numbers.rows("s", count), numbers.rows(place, count)[:, :3]])
            else:
                yield numbers.rows("i" + place, count)[:, :4]

    def _cells(self) -> Iterator[_Cells]:
        physical = self._physical_tags()
        for numbers, dimension, entity, number, count in self._blocks("Elements"):
            rows = numbers.rows(("s" if self.version > 4 else "i") * (1 + _nodes_of(number)), count)
            tags = physical.get((dimension, entity), [])
            yield (
                number,
                rows[:, 1:].astype(np.int64),
                {abs(t): np.arange(count) for t in tags if t},
            )

    def _old_section(self, name: str) -> tuple[_Numbers, int]:
        count, _, data = self._section(name).lstrip().partition(b"\n")
        return _Numbers(data, self._types), int(count or 0)

    def _old_nodes(self) -> Iterator[Floats]:
        numbers, count = self._old_section("Nodes")
        yield numbers.rows("iddd", count)
        numbers, left = self._old_section("ParametricNodes")
        while left > 0:
            dimension = int(numbers.peek("idddi")[0, 4])
            rows = numbers.run("idddii" + "d" * (dimension % 3), slice(4, 5), left)
            left -= len(rows)
            yield rows[:, :4]

    def _old_cells(self) -> Iterator[_Cells]:
        numbers, left = self._old_section("Elements")
        while left > 0:
            # Text has a cell's number, type and count of tags. Binary has a type, a count of
            # cells and a count of tags, and then those cells, of which Gmsh writes one at a time.
            first, second, tags = (int(value) for value in numbers.peek("iii")[0])
            number = first if self._types else second
            if not 0 <= tags < _RUN:
                raise ValueError
            own = "i" * (tags + _nodes_of(number))
            if not self._types:
                rows = numbers.run("iii" + own, slice(1, 3), left)
            elif second == 1:
                rows = numbers.run("iiii" + own, slice(0, 3), left)
            else:
                rows = numbers.rows("i" + own, numbers.integers("iii")[1])
            cells, left = rows[:, -len(own) :].astype(np.int64), left - len(rows)
            yield number, cells[:, tags:], by_tag(cells[:, 0]) if tags else {}


def _nodes_of(number: int) -> int:
    if number not in _TYPES:
        raise InputError(f"it has cells of Gmsh's type {number}; use triangles or tetrahedra")
    return _TYPES[number][2]
