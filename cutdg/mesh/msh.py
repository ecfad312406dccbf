"""Read Gmsh's MSH format, in versions 2 and 4, as text or binary.

The layout is that of the Gmsh manual's chapter on file formats. meshio misreads signed and repeated
physical tags, and refuses parametric and partitioned files. Gmsh's own package does not load
without X11 and OpenGL, and runs the scripts that it finds in or beside a file.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cutdg._runtime.arrays import Floats, Ints
from cutdg._runtime.notices import filtered
from cutdg.exceptions import InputError
from cutdg.shapes.limits import incomplete

# For each kind of cell: its dimension, and the number of nodes for each of Gmsh's type numbers.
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
_SECTION = re.compile(rb"(?m)^(?:\xef\xbb\xbf)?[ \t]*\$(\w*)[ \t\r]*(?:\n|\Z)")
_ONE_PARTITION = (
    "it holds only some partitions of its mesh; save them in one file, with Gmsh's option "
    "Mesh.PartitionSplitMeshFiles = 0"
)


@dataclass(frozen=True)
class Block:
    """Cells of one ``kind``, and the rows of ``vertices`` that belong to each group."""

    kind: str
    dimension: int
    vertices: Ints
    groups: dict[str, Ints]


# Gmsh's type of some cells, their nodes' tags, and the rows with each physical tag.
_Cells = tuple[int, Ints, dict[int, Ints]]


def by_tag(tags: np.ndarray) -> dict[int, Ints]:
    """Return the rows with each physical tag. A tag's sign is ignored, and zero means no group."""
    tags = np.abs(np.nan_to_num(tags, posinf=0, neginf=0))
    return {int(tag): np.flatnonzero(tags == tag) for tag in np.unique(tags).tolist() if tag}


@dataclass(frozen=True)
class _Entity:
    """An entity's physical tags, and the partitions that it belongs to."""

    physical: list[int]
    partitions: tuple[int, ...] = ()


def read_msh(path: Path) -> tuple[Floats, list[Block]]:
    """Return the points (n, 3) and the blocks of cells of an MSH file."""
    try:
        with filtered("error", DeprecationWarning):  # older NumPy only warns of unreadable text
            return _File(path.read_bytes()).mesh()
    except OSError as error:
        raise InputError(f"cannot read the file: {error.strerror}") from None
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, OverflowError, DeprecationWarning):
        raise InputError(
            "the file is damaged or incomplete, or is not in Gmsh's format 2.2 or 4.1"
        ) from None


class _Numbers:
    """A reader of a section's numbers: ``i`` is an int, ``s`` a size and ``d`` a double."""

    def __init__(self, data: bytes, types: dict[str, str] | None) -> None:
        self._types, self.position = types, 0
        self._data = np.frombuffer(data, "u1") if types else np.fromstring(data.strip(), sep=" ")

    def rows(self, kinds: str, count: int) -> Floats:
        """Return the next ``count`` rows, with a column for each of some kinds."""
        record = np.dtype([("", self._types[kind] if self._types else float) for kind in kinds])
        length = count * record.itemsize // self._data.itemsize
        if not 0 <= length <= len(self._data) - self.position:
            raise incomplete("a section holds fewer rows than its header counts")
        table = self._data[self.position : self.position + length].view(record)
        self.position += length
        return np.column_stack([table[name] for name in record.names or ()]).astype(float)

    def integers(self, kinds: str) -> list[int]:
        return [int(value) for value in self.rows(kinds, 1)[0]]

    def counted(self) -> list[int]:
        """Read a count, and return that many integers."""
        return [int(value) for value in self.rows("i", *self.integers("s"))[:, 0]]

    def peek(self, kinds: str, most: int = 1) -> Floats:
        """Return up to ``most`` rows without consuming them."""
        start = self.position
        self.rows(kinds, 1)
        fitting = (len(self._data) - start) // (self.position - start)
        self.position = start
        rows, self.position = self.rows(kinds, min(most, fitting)), start
        return rows

    def run(self, kinds: str, same: slice, most: int) -> Floats:
        """Return the next rows for as long as they agree in the columns ``same``."""
        rows = self.peek(kinds, min(most, _RUN))[:, same]
        return self.rows(kinds, int(np.append((rows == rows[0]).all(axis=1), False).argmin()))

    def finish(self) -> None:
        """Raise `InputError` if any numbers are left."""
        rest = self._data[self.position :]
        if rest.tobytes().strip() if self._types else len(rest):
            raise incomplete("a section holds more rows than its header counts")


def _sections(data: bytes) -> defaultdict[str, list[bytes]]:
    """Return the contents of the sections of each name. The format allows a name to repeat."""
    sections, position = defaultdict(list), 0
    while start := _SECTION.search(data, position):
        name = start[1].decode()
        position = start.end()
        if not name.startswith("End"):
            if (position := data.find(b"$End" + start[1], position)) < 0:
                raise incomplete(f"its section ${name} has no end")
            sections[name].append(data[start.end() : position])
    return sections


class _File:
    def __init__(self, data: bytes) -> None:
        self._sections = _sections(data)
        head = self._sections["MeshFormat"][0]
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
        if (np.diff(nodes, axis=0)[np.diff(nodes[:, 0]) == 0] != 0).any():
            raise InputError("it has different nodes with one number; merge its meshes in Gmsh")
        text = b"".join(self._sections["PhysicalNames"]).decode(errors="replace")
        found = re.findall(r'(?m)^\s*(\d+)\s+-?(\d+)\s+"(.+)"', text)
        names = {(int(dimension), int(tag)): name for dimension, tag, name in found}

        blocks = []
        for number, tags, rows in self._old_cells(nodes[:, 0]) if is_old else self._cells():
            kind, dimension, _ = _TYPES[number]
            vertices = np.searchsorted(nodes[:, 0], tags)
            if (nodes[vertices, 0] != tags).any():
                raise ValueError
            groups = {names.get((dimension, tag), str(tag)): own for tag, own in rows.items()}
            blocks += [Block(kind, dimension, vertices, groups)] * (len(tags) > 0)
        return nodes[:, 1:], blocks

    def _numbers(self, name: str) -> Iterator[_Numbers]:
        """Yield the numbers of each section of a name. The caller must use them all."""
        for data in self._sections[name]:
            yield (numbers := _Numbers(data, self._types))
            numbers.finish()

    def _entities(self) -> tuple[dict[tuple[int, int], _Entity], int]:
        """Return the entities by their dimension and tag, and the number of partitions."""
        entities, total = {}, 0
        for section, is_part in (("Entities", False), ("PartitionedEntities", True)):
            for numbers in self._numbers(section):
                if is_part:
                    total, ghosts = numbers.integers("ss")
                    numbers.rows("ii", ghosts)
                for dimension, count in enumerate(numbers.integers("ssss")):
                    for _ in range(count):
                        (tag,) = numbers.integers("i")
                        parent = numbers.integers("ii")[0] if is_part else dimension
                        partitions = tuple(numbers.counted() if is_part else ())
                        numbers.rows("d", 3 if dimension == 0 and self.version > 4 else 6)
                        # A border between partitions inherits its parent's tags, so ignore those.
                        physical = numbers.counted() * (parent == dimension)
                        entities[dimension, tag] = _Entity(physical, partitions)
                        if dimension:
                            numbers.counted()
        return entities, total

    def _blocks(self, section: str) -> Iterator[tuple[_Numbers, int, int, int, int]]:
        """Yield each block's reader, followed by its dimension, entity, type and count."""
        for numbers in self._numbers(section):
            for _ in range(numbers.integers("ssss" if self.version > 4 else "ss")[0]):
                first, second, kind, count = numbers.integers("iiis")
                dimension, entity = (first, second) if self.version > 4 else (second, first)
                if not 0 <= dimension <= 3:
                    raise incomplete(f"a block in ${section} has the dimension {dimension}")
                yield numbers, dimension, entity, kind, count

    def _nodes(self) -> Iterator[Floats]:
        """Yield rows of a tag and three coordinates."""
        for numbers, dimension, _, is_parametric, count in self._blocks("Nodes"):
            place = "d" * (3 + dimension * bool(is_parametric))
            if self.version > 4:
                yield np.hstack([numbers.rows("s", count), numbers.rows(place, count)[:, :3]])
            else:
                yield numbers.rows("i" + place, count)[:, :4]

    def _cells(self) -> Iterator[_Cells]:
        (entities, partitions), saved = self._entities(), set()
        for numbers, dimension, entity, number, count in self._blocks("Elements"):
            rows = numbers.rows(("s" if self.version > 4 else "i") * (1 + _nodes_of(number)), count)
            tags = entities.get((dimension, entity), _Entity([])).physical
            saved.add((dimension, entity))
            yield (
                number,
                rows[:, 1:].astype(np.int64),
                {abs(t): np.arange(count) for t in tags if t},
            )
        if partitions > 1 and saved:
            _require_partitions(entities, saved)

    def _old_sections(self, name: str) -> Iterator[tuple[_Numbers, int]]:
        """Yield each section's numbers, all of which the caller must use, and its count of rows."""
        for section in self._sections[name]:
            count, _, data = section.lstrip().partition(b"\n")
            yield (numbers := _Numbers(data, self._types)), int(count or 0)
            numbers.finish()

    def _old_nodes(self) -> Iterator[Floats]:
        for numbers, count in self._old_sections("Nodes"):
            yield numbers.rows("iddd", count)
        for numbers, left in self._old_sections("ParametricNodes"):
            while left > 0:
                dimension = int(numbers.peek("idddi")[0, 4])
                rows = numbers.run("idddii" + "d" * (dimension % 3), slice(4, 5), left)
                left -= len(rows)
                yield rows[:, :4]

    def _old_cells(self, nodes: Floats) -> Iterator[_Cells]:
        owners, has_ghosts = set[int](), False
        for numbers, left in self._old_sections("Elements"):
            while left > 0:
                number, tags, vertices = self._old_run(numbers, left)
                left -= len(tags)
                # The tags are a group, an entity, a count of partitions, the owner, and ghosts.
                owners.update(np.unique(tags[:, 3]).tolist() if tags.shape[1] > 3 else [0])
                has_ghosts |= bool((tags[:, 4:] < 0).any())
                yield number, vertices, by_tag(tags[:, 0]) if tags.shape[1] else {}
        # Version 2 states no number of partitions, but each file keeps the whole mesh's node tags.
        is_split = max(owners, default=0) > 1 or has_ghosts or nodes.max(initial=0) > len(nodes)
        if len(owners) == 1 and min(owners) > 0 and is_split:
            raise InputError(_ONE_PARTITION)

    def _old_run(self, numbers: _Numbers, most: int) -> tuple[int, Ints, Ints]:
        """Return the type, the tags and the nodes of the next cells that have the same layout."""
        # A row of text starts with the cell's number, type and count of tags. In binary, a type, a
        # count of cells and a count of tags precede the cells, which Gmsh writes one at a time.
        first, second, tags = (int(value) for value in numbers.peek("iii")[0])
        number = first if self._types else second
        if not 0 <= tags < _RUN:
            raise ValueError
        own = "i" * (tags + _nodes_of(number))
        if not self._types:
            rows = numbers.run("iii" + own, slice(1, 3), most)
        elif second == 1:
            rows = numbers.run("iiii" + own, slice(0, 3), most)
        else:
            rows = numbers.rows("i" + own, numbers.integers("iii")[1])
        cells = rows[:, -len(own) :].astype(np.int64)
        return number, cells[:, :tags], cells[:, tags:]


def _require_partitions(
    entities: dict[tuple[int, int], _Entity], saved: set[tuple[int, int]]
) -> None:
    """Refuse a mesh of several partitions unless every entity that Gmsh would save has its cells.

    Gmsh saves the entities of physical groups, or else all entities.
    """
    dimension = max(saved)[0]
    parts = {key: own for key, own in entities.items() if key[0] == dimension and own.partitions}
    saves_all = any(not own.physical for key, own in parts.items() if key in saved)
    wanted = {key for key, own in parts.items() if len(own.partitions) == 1}
    wanted = {key for key in wanted if saves_all or parts[key].physical}
    if not wanted <= saved or len({own.partitions for own in parts.values()}) == 1:
        raise InputError(_ONE_PARTITION)


def _nodes_of(number: int) -> int:
    if number not in _TYPES:
        raise InputError(f"it has cells of Gmsh's type {number}; use triangles or tetrahedra")
    return _TYPES[number][2]
