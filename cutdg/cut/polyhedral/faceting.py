"""Triangulate every shape of a problem, and clip a mesh by all the triangles.

A file has its own triangles. A formula that is used beside a file is replaced by the zero set of
its linear interpolant on a lattice finer than the mesh (marching tetrahedra), which is exact for a
plane. The same interpolant gives the sign at a point, so that materials change only across
triangles.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from cutdg._runtime.arrays import Floats, Ints, Mask
from cutdg._runtime.threads import chunks, thread_map
from cutdg.cut.polyhedral.clipping import Clipping, clip
from cutdg.mesh.background import Background, shape_vertices
from cutdg.mesh.classification import TOUCHING
from cutdg.mesh.mesh import Mesh
from cutdg.mesh.simplices import SimplexMesh
from cutdg.shapes.layout import UNDECIDED, Layout
from cutdg.shapes.level_set import LevelSet
from cutdg.shapes.tree import Tree

# By dimension: a curved formula is interpolated on a lattice this many times finer than the mesh.
REFINEMENT = {2: 16, 3: 4}


def clip_mesh(layout: Layout, mesh: Mesh) -> tuple[Mesh, Clipping]:
    """Clip the undecided cells, and decide those of them that no triangle touches."""
    cells = mesh.cells(mesh.materials == UNDECIDED)
    clipping, material_at = _clip(layout, mesh.background, cells)
    whole = np.setdiff1d(cells, clipping.partition.cells, assume_unique=True)
    centres = mesh.background.vertices(whole).mean(axis=1)
    materials = mesh.materials.copy()
    found = thread_map(lambda chunk: material_at(centres[chunk]), chunks(len(whole)))
    materials[whole] = np.concatenate(found)
    return replace(mesh, materials=materials), clipping


def clip_cells(layout: Layout, mesh: SimplexMesh, cells: Ints) -> Clipping:
    """Return the clipping of some ascending cells by all shapes."""
    return _clip(layout, mesh, cells)[0]


def _clip(
    layout: Layout, mesh: SimplexMesh, cells: Ints
) -> tuple[Clipping, Callable[[Floats], Ints]]:
    sides = [_Sides.of(level_set, mesh, cells) for level_set in layout.level_sets]
    digits = np.random.default_rng(0).integers(2**40, size=len(sides))

    def is_negative(among: Mask, points: Floats) -> Mask:
        found = np.zeros((len(sides), len(points)), dtype=bool)
        for index in np.flatnonzero(among):
            found[index] = sides[index].is_negative(points)
        return found

    def material_at(points: Floats) -> Ints:
        return layout.materials(1 - 2 * is_negative(layout.shapes, points).astype(np.int8))

    def label_at(points: Floats) -> Ints:
        """Return a hash of the signs of the conditions' level sets."""
        return digits @ is_negative(layout.markers, points)

    surfaces = [(side.tree, side.shift) for side in sides if side.tree]
    precision = max(s.faceted.precision for s in layout.level_sets if s.faceted)
    return clip(mesh, cells, surfaces, precision, material_at, label_at), material_at


@dataclass(frozen=True)
class _Sides:
    """A level set's triangles, if any, and a test for its negative side that agrees with them."""

    tree: Tree | None
    shift: Floats
    is_negative: Callable[[Floats], Mask]

    @classmethod
    def of(cls, level_set: LevelSet, mesh: SimplexMesh, cells: Ints) -> "_Sides":
        shift = level_set.shift
        if body := level_set.faceted:
            return cls(body.tree, shift, lambda points: body.contains(points - shift))
        interpolant = Interpolant.of(level_set, mesh)
        triangles = interpolant.triangles(interpolant.cubes.cubes_under(mesh.vertices(cells)))
        tree = Tree.of(triangles) if len(triangles) else None
        return cls(tree, 0 * shift, lambda points: interpolant(points) < 0)


@dataclass(frozen=True)
class Interpolant:
    """A level set's linear interpolant on a Kuhn mesh ``fineness`` times finer than ``cubes``."""

    level_set: LevelSet
    cubes: Background
    fineness: int

    @classmethod
    def of(cls, level_set: LevelSet, mesh: SimplexMesh) -> "Interpolant":
        counts = np.rint(np.ptp(mesh.box, axis=1) / mesh.spacing).clip(min=1).astype(int)
        fineness = 1 if level_set.is_plane else REFINEMENT[mesh.dimension]
        return cls(level_set, Background(mesh.box, tuple(counts.tolist())), fineness)

    def __call__(self, points: Floats) -> Floats:
        last = self.fineness * np.array(self.cubes.cells) - 1
        indices = (points - self.cubes.lower) / self.cubes.spacing * self.fineness
        corners = np.floor(indices).clip(0, last)
        axes = np.argsort(corners - indices, axis=1)
        shares = np.take_along_axis(indices - corners, axes, axis=1)
        path = np.pad(np.eye(points.shape[1])[axes].cumsum(axis=1), ((0, 0), (1, 0), (0, 0)))
        values = self.level_set(self._position(corners[:, None] + path))
        return values[:, 0] + (shares * np.diff(values, axis=1)).sum(axis=1)

    def triangles(self, cubes: Ints) -> Floats:
        """Return the zero set in some ascending cubes, ordered independently of other cubes."""
        lower = self.cubes.cube_indices(cubes * self.cubes.shapes)
        # φ may count as negative in a closed cube, and yet vanish on one of the cube's faces.
        margins = lower - TOUCHING, lower + 1 + TOUCHING
        ends = (self._position(self.fineness * end) for end in margins)
        lower = lower[self.level_set.sign_within(*ends) == 0]
        parts = chunks(len(lower), (self.fineness + 1) ** self.cubes.dimension)
        return np.concatenate(thread_map(lambda part: self._triangles(lower[part]), parts))

    def _triangles(self, lower: Ints) -> Floats:
        nodes, simplices = _lattice(self.cubes.dimension, self.fineness)
        points = self._position(self.fineness * lower[:, None] + nodes)
        values = self.level_set(points)
        negatives = (values < 0)[:, simplices].sum(axis=2)
        cubes, crossed = np.nonzero((negatives > 0) & (negatives < simplices.shape[1]))
        vertices = cubes[:, None], simplices[crossed]
        return _zero_triangles(points[vertices], values[vertices])

    def _position(self, indices: Ints | Floats) -> Floats:
        return self.cubes.position(indices / self.fineness).clip(*np.transpose(self.cubes.box))


@cache
def _lattice(dimension: int, fineness: int) -> tuple[Ints, Ints]:
    """Return the nodes in a cube, and the simplices among them."""
    shape = (fineness + 1,) * dimension
    nodes = np.indices(shape).reshape(dimension, -1).T
    corners = nodes[(nodes < fineness).all(axis=1)][:, None, None] + shape_vertices(dimension)
    simplices = np.ravel_multi_index(tuple(np.moveaxis(corners, -1, 0)), shape)
    return nodes, simplices.reshape(-1, dimension + 1)


# The marching table, for vertices sorted by value. For each number of negative vertices it has up
# to two triangles, given by the edges that their corners lie on. A degenerate triangle is padding.
_CROSSED_EDGES = {
    2: np.array([[[[0, 1], [0, 2]]], [[[0, 2], [1, 2]]]]),
    3: np.array(
        [
            [[[0, 1], [0, 2], [0, 3]], [[0, 3], [0, 3], [0, 3]]],
            [[[0, 2], [0, 3], [1, 3]], [[0, 2], [1, 3], [1, 2]]],
            [[[0, 3], [1, 3], [2, 3]], [[0, 3], [0, 3], [0, 3]]],
        ]
    ),
}


def _zero_triangles(points: Floats, values: Floats) -> Floats:
    """Return the zero sets in simplices (n, d + 1, d) whose vertex ``values`` differ in sign."""
    order = np.argsort(values, axis=1, kind="stable")
    edges = _CROSSED_EDGES[points.shape[2]][(values < 0).sum(axis=1) - 1]
    rows, triangles = np.nonzero((edges[:, :, 0] != edges[:, :, 1]).any(axis=2))
    ends = rows[:, None, None], order[rows[:, None, None], edges[rows, triangles]]
    (below, above), corners = np.moveaxis(values[ends], 2, 0), points[ends]
    shares = (below / (below - above))[..., None]
    return corners[:, :, 0] + shares * (corners[:, :, 1] - corners[:, :, 0])
