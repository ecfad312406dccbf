"""Conforming bisection, for the quadrature within cells and for refining the mesh.

Marked simplices are halved at their longest edges. That leaves vertices hanging on their
neighbours' edges, so those are halved in turn until none hangs (Rivara's longest-edge bisection). A
midpoint's key is a hash of its edge's keys, so a hanging vertex is found by looking up keys, with
no table of neighbours.
"""

from dataclasses import dataclass, fields, replace
from itertools import combinations

import numpy as np

from cutdg._runtime.arrays import Floats, Ints, Mask, take_rows
from cutdg._runtime.ranks import SERIAL, Ranks
from cutdg.mesh.keys import joint_key, twin_faces
from cutdg.mesh.simplices import ELSEWHERE, WALL, SimplexMesh, extents
from cutdg.mesh.unstructured import Unstructured


@dataclass(frozen=True)
class Subdivision:
    """Simplices that fill some cells of a mesh.

    Attributes
    ----------
    cells
        The cell that each simplex lies in, (n,).
    keys, points
        The vertices' names (n, d + 1) and positions (n, d + 1, d).
    on_face
        The cell's local face that holds each of the simplex's faces, or −1, (n, d + 1).
    level
        How often each simplex has been bisected; d bisections halve its size.
    """

    cells: Ints
    keys: Ints
    points: Floats
    on_face: Ints
    level: Ints

    @classmethod
    def of_cells(cls, mesh: SimplexMesh, cells: Ints) -> "Subdivision":
        on_face = np.tile(np.arange(mesh.dimension + 1, dtype=np.int8), (len(cells), 1))
        level = np.zeros(len(cells), dtype=np.int8)
        return cls(cells, mesh.vertex_keys(cells), mesh.vertices(cells), on_face, level)

    def __len__(self) -> int:
        return len(self.cells)

    def __getitem__(self, rows: Ints | Mask | slice) -> "Subdivision":
        return Subdivision(*(take_rows(getattr(self, field.name), rows) for field in fields(self)))

    @property
    def sizes(self) -> Floats:
        return extents(self.points)

    def on_wall(self, mesh: SimplexMesh) -> Mask:
        """Return whether each local face lies on the mesh's boundary, (n, d + 1)."""
        across = np.take_along_axis(mesh.neighbours(self.cells), self.on_face.clip(0), axis=1)
        return (across == WALL) & (self.on_face >= 0)

    def as_mesh(self, mesh: SimplexMesh) -> Unstructured:
        """Return the simplices as the cells of a new mesh."""
        twins = twin_faces(self.keys)
        beyond = np.where(self.on_wall(mesh), WALL, ELSEWHERE)
        across = np.where(twins >= 0, twins // twins.shape[1], beyond)
        labels = np.take_along_axis(mesh.face_labels(self.cells), self.on_face.clip(0), axis=1)
        claims = getattr(mesh, "claims", None)
        groups = (
            labels * (self.on_face >= 0) if labels.any() else None,
            None if claims is None else claims[self.cells],
        )
        return Unstructured(mesh.box, mesh.spacing, self.points, self.keys, across, *groups)

    def longest_edges(self, rows: Ints, spacing: Floats) -> Ints:
        """Return the local ends of the edge at which each of ``rows`` is halved, (n, 2).

        On a box's cells and their descendants this is newest-vertex bisection.
        """
        edges = _edges(self.keys.shape[1])
        spans = np.diff(self.points[rows][:, edges], axis=2)[:, :, 0] / spacing
        lengths = (spans**2).sum(axis=2)
        is_longest = lengths > (1 - 1e-6) * lengths.max(axis=1, keepdims=True)
        return edges[np.where(is_longest, self.edge_keys(rows), -1).argmax(axis=1)]

    def edge_keys(self, rows: Ints) -> Ints:
        """Return the key that the midpoint of each edge would have, (n, edges)."""
        first, second = _edges(self.keys.shape[1]).T
        keys = self.keys[rows]
        return joint_key(keys[:, first], keys[:, second])

    def halved(self, rows: Ints, spacing: Floats) -> "Subdivision":
        """Halve ``rows``, and no others. One half stays in place; the other is appended."""
        edges = self.longest_edges(rows, spacing)
        keys = joint_key(*self.keys[rows[:, None], edges].T)
        points = self.points[rows[:, None], edges].mean(axis=1)
        result = self[np.concatenate([np.arange(len(self)), rows])]
        appended = np.arange(len(self), len(result))
        for halves, (moved, kept) in ((rows, edges.T), (appended, edges.T[::-1])):
            result.keys[halves, moved] = keys
            result.points[halves, moved] = points
            result.on_face[halves, kept] = -1
            result.level[halves] += 1
        return result


@dataclass(frozen=True)
class Bisection:
    """A subdivision with no hanging vertex.

    The ranks tell each other which edges they halve, so they divide a shared cell alike.

    Attributes
    ----------
    added
        The sorted keys of the vertices that were added, on all ranks.
    """

    simplices: Subdivision
    spacing: Floats
    ranks: Ranks
    added: Ints

    @classmethod
    def of_cells(cls, mesh: SimplexMesh, cells: Ints, ranks: Ranks) -> "Bisection":
        return cls(Subdivision.of_cells(mesh, cells), mesh.spacing, ranks, np.empty(0, np.int64))

    def refined(self, rows: Ints) -> tuple["Bisection", Ints]:
        """Halve ``rows``, and others until no vertex hangs. Also return the rows that changed."""
        simplices, added = self.simplices, self.added
        changed = rows[:0]
        while self.ranks.sum(len(rows)):
            edges = simplices.longest_edges(rows, self.spacing)
            ends = np.concatenate(self.ranks.gather(simplices.keys[rows[:, None], edges]))
            added = np.union1d(added, joint_key(*ends.T))
            halves = np.concatenate([rows, len(simplices) + np.arange(len(rows))])
            changed = np.union1d(changed, halves)
            simplices = simplices.halved(rows, self.spacing)

            # An old simplex can only hang on an edge that was just halved; a new one on any.
            around = np.flatnonzero(np.isin(simplices.keys, ends).sum(axis=1) > 1)
            suspects = np.union1d(around, halves)
            middles = simplices.edge_keys(suspects)
            found = added[np.searchsorted(added, middles).clip(max=len(added) - 1)]
            rows = suspects[(found == middles).any(axis=1)]
        return replace(self, simplices=simplices, added=added), changed


def bisected(mesh: Unstructured, times: Ints) -> Subdivision:
    """Bisect each cell the given number of ``times``, or more where a vertex would hang."""
    bisection = Bisection.of_cells(mesh, np.arange(len(mesh)), SERIAL)
    while True:
        simplices = bisection.simplices
        rows = np.flatnonzero(simplices.level < times[simplices.cells])
        if not len(rows):
            return simplices
        bisection, _ = bisection.refined(rows)


def _edges(vertices: int) -> Ints:
    return np.array(list(combinations(range(vertices), 2)))
