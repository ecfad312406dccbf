"""The cells around Γ as a simplex mesh of their own, which bisection refines conformingly."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations, product

import numpy as np

from cutdg.arrays import Floats, Ints, Mask
from cutdg.mesh.background import Background, strides
from cutdg.mesh.mesh import Mesh, snap_distance
from cutdg.quadrature.patches import LevelSet, Simplices


@dataclass(frozen=True)
class Band:
    """Simplices that fill some cells of the background mesh.

    Attributes
    ----------
    scale
        Vertices lie on the grid that is this many times finer than the background's.
    cells
        The cell that each simplex lies in, (n,).
    keys
        The vertices' row-major numbers on that grid, (n, d + 1). A midpoint has the mean key.
    values
        φ at the vertices, (n, d + 1).
    on_face
        The cell's local face that holds each of the simplex's faces, or −1, (n, d + 1).
    level
        How often each simplex has been bisected; d bisections halve its size.
    flat
        The sorted keys of the vertices between which patches stay flat.
    """

    background: Background
    scale: int
    cells: Ints
    keys: Ints
    values: Floats
    on_face: Ints
    level: Ints
    flat: Ints

    @classmethod
    def of_cells(cls, mesh: Mesh, cells: Ints, depth: int = 0) -> "Band":
        """Start from whole cells, with room to halve them ``depth`` times."""
        background, scale = mesh.background, 2 ** (depth + 1)
        grid = tuple(n * scale + 1 for n in background.cells)
        keys = background.vertex_indices(cells) @ (scale * strides(grid))
        on_face = np.tile(np.arange(keys.shape[1], dtype=np.int8), (len(cells), 1))
        level, flat = np.zeros(len(cells), np.int8), np.empty(0, np.int64)
        return cls(background, scale, cells, keys, mesh.vertex_values(cells), on_face, level, flat)

    def __len__(self) -> int:
        return len(self.cells)

    @cached_property
    def edges(self) -> Ints:
        return np.array(list(combinations(range(self.keys.shape[1]), 2)))

    def simplices(self, rows: Ints | Mask | slice = slice(None)) -> Simplices:
        keys = self.keys[rows]
        return Simplices(keys, self._positions(keys), self.values[rows], np.isin(keys, self.flat))

    def midpoints(self, rows: Ints) -> Ints:
        """Return the key of the midpoint of each simplex's longest edge."""
        return (
            np.take_along_axis(self.keys[rows], self._longest_edges(rows), axis=1).sum(axis=1) // 2
        )

    def around(self, vertices: Ints) -> Ints:
        """Return the simplices in the cubes that touch ``vertices``."""
        indices, last = self._indices(vertices), np.array(self.background.cells) - 1
        corners = np.array(list(product((0, 1), repeat=len(last))))
        cubes = ((indices[:, None] - corners) // self.scale).clip(0, last)
        touched = cubes @ strides(self.background.cells)
        return np.flatnonzero(np.isin(self.cells // self.background.shapes, touched))

    def hanging(self, vertices: Ints, rows: Ints) -> Ints:
        """Return those of ``rows`` that have one of the sorted ``vertices`` within an edge."""
        keys = self.keys[rows]
        middles = (keys[:, self.edges[:, 0]] + keys[:, self.edges[:, 1]]) // 2
        found = vertices[np.searchsorted(vertices, middles).clip(max=len(vertices) - 1)]
        return rows[(found == middles).any(axis=1)]

    def bisect(self, rows: Ints, level_set: LevelSet) -> "Band":
        """Halve ``rows`` at their longest edges. One half stays in place; the other is appended."""
        edges, middles = self._longest_edges(rows), self.midpoints(rows)
        values = level_set(self._positions(middles))
        slope = np.abs(np.take_along_axis(self.values[rows], edges, axis=1)).max(axis=1)
        cells_long = 0.5 ** (self.level[rows] // self.background.dimension)
        values[np.abs(values) * cells_long <= snap_distance(self.background) * slope] = 0

        order = np.concatenate([np.arange(len(self)), rows])
        names = ("cells", "keys", "values", "on_face", "level")
        band = replace(self, **{name: getattr(self, name)[order] for name in names})
        for halves, (moved, kept) in (
            (rows, edges.T),
            (np.arange(len(self), len(band)), edges.T[::-1]),
        ):
            band.keys[halves, moved], band.values[halves, moved] = middles, values
            band.on_face[halves, kept] = -1
            band.level[halves] += 1
        return band

    def _longest_edges(self, rows: Ints) -> Ints:
        # On Kuhn simplices the longest edge is unique, and this is newest-vertex bisection.
        indices = self._indices(self.keys[rows])
        spans = indices[:, self.edges[:, 0]] - indices[:, self.edges[:, 1]]
        return self.edges[(spans**2).sum(axis=2).argmax(axis=1)]

    def _indices(self, keys: Ints) -> Ints:
        grid = tuple(n * self.scale + 1 for n in self.background.cells)
        return np.stack(np.unravel_index(keys.ravel(), grid), axis=-1).reshape(
            *keys.shape, len(grid)
        )

    def _positions(self, keys: Ints) -> Floats:
        return self.background.position(self._indices(keys) / self.scale)
