"""Divide cells into convex polytopes that no triangle passes through.

Each cell gets a binary space partition (Fuchs, Kedem and Naylor, 1980): a tree whose nodes are
planes and whose leaves are the polytopes. A search tree of each surface gives the triangles near a
cell, and `splitting` grows the cell's tree from them.

Coordinates are in units of the mesh's largest spacing, from the box's lower corner. All axes have
that unit, so that a tolerance is the same distance in every direction, also in stretched cells.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cutdg._runtime.arrays import Floats, Ints, Mask
from cutdg._runtime.threads import chunks, thread_map
from cutdg.cut.polyhedral.polygons import (
    FULL,
)
from cutdg.cut.polyhedral.splitting import grow_trees
from cutdg.mesh.simplices import SimplexMesh, barycentric_gradients
from cutdg.shapes.tree import Tree

_CELLS_PER_CHUNK = 2_000


@dataclass(frozen=True)
class Partition:
    """One tree for each of some cells. A reference r is node r, or if negative, leaf ~r.

    Attributes
    ----------
    roots
        Each cell's reference.
    nodes
        The nodes of cell i are those from ``nodes[i]`` to ``nodes[i + 1]``. It has one leaf more,
        so its leaves start at ``nodes[i] + i``.
    planes, children, parents
        Each node's plane (n, 4), its references below and above (n, 2), and 2 parent + side.
    """

    mesh: SimplexMesh
    cells: Ints
    roots: Ints
    nodes: Ints
    planes: Floats
    children: Ints
    parents: Ints

    @property
    def leaves(self) -> Ints:
        """The number of each cell's first leaf, followed by the number of leaves."""
        return self.nodes + np.arange(len(self.nodes))


def grid_unit(mesh: SimplexMesh) -> float:
    """Return the unit of length of the partition's coordinates."""
    return float(mesh.spacing.max())


def to_grid(mesh: SimplexMesh, points: Floats) -> Floats:
    """Return points (..., d) in the partition's coordinates, (..., 3)."""
    scaled = np.zeros((*points.shape[:-1], 3))
    scaled[..., : mesh.dimension] = (points - np.array(mesh.box)[:, 0]) / grid_unit(mesh)
    return scaled


def from_grid(mesh: SimplexMesh, points: Floats) -> Floats:
    """Return the physical points (..., d) for points in the partition's coordinates."""
    return np.array(mesh.box)[:, 0] + points[..., : mesh.dimension] * grid_unit(mesh)


def cell_planes(mesh: SimplexMesh, cells: Ints) -> tuple[Floats, Floats]:
    """Return the cells' vertices (n (d + 1), 3), and the planes of their faces, facing out."""
    used, shapes = np.unique(mesh.shape_of(cells), return_inverse=True)
    edges, padding = (
        mesh.shape_corners[used] / grid_unit(mesh),
        ((0, 0), (0, 0), (0, 3 - mesh.dimension)),
    )
    gradients = barycentric_gradients(edges)
    normals = np.pad(-gradients / np.linalg.norm(gradients, axis=2, keepdims=True), padding)[shapes]
    corners = to_grid(mesh, mesh.origins(cells))[:, None] + np.pad(edges, padding)[shapes]
    offsets = np.einsum("nfd,nfd->nf", normals, np.roll(corners, 1, axis=1))
    planes = np.concatenate([normals, offsets[..., None]], axis=2)
    return corners.reshape(-1, 3), planes.reshape(-1, 4)


def partition(
    mesh: SimplexMesh, cells: Ints, surfaces: Sequence[tuple[Tree, Floats]], tolerance: float
) -> Partition:
    """Partition those of ``cells`` that the surfaces, each with its shift, cut or touch.

    Triangles within the ``tolerance`` of a plane or of a cell's face count as lying in it.
    """
    parts = thread_map(
        lambda chunk: _partition(mesh, cells[chunk], surfaces, tolerance),
        chunks(len(cells), 30_000 / _CELLS_PER_CHUNK),
    )
    touched, sizes, planes, children, parents = map(np.concatenate, zip(*parts, strict=True))
    sizes = sizes[touched]
    nodes = np.append(0, sizes.cumsum())
    first_leaves = nodes[:-1] + np.arange(len(sizes))
    starts = nodes[:-1].repeat(sizes).astype(np.int32)
    children += np.where(children >= 0, starts[:, None], -first_leaves.repeat(sizes)[:, None])
    parents += 2 * starts * (parents >= 0)
    roots = np.where(sizes > 0, nodes[:-1], ~first_leaves)
    return Partition(mesh, cells[touched], roots, nodes, planes, children, parents)


def _partition(
    mesh: SimplexMesh, cells: Ints, surfaces: Sequence[tuple[Tree, Floats]], tolerance: float
) -> tuple[Mask, Ints, Floats, Ints, Ints]:
    spans, triangles = _candidates(mesh, cells, surfaces, tolerance)
    _, walls = cell_planes(mesh, cells)
    touched, sizes = np.zeros(len(cells), dtype=bool), np.zeros(len(cells), dtype=np.int64)
    room = 1024 + 16 * int(np.ptp(spans, axis=1).max(initial=0))
    capacity = 1024 + 2 * int(np.ptp(spans, axis=1).sum())
    while True:
        planes = np.empty((capacity, 4))
        children, parents = np.empty((capacity, 2), np.int32), np.empty(capacity, np.int32)
        work = np.empty((8 * room, 3)), np.empty((room, 3), np.int64), np.empty((room, 3), np.int64)
        used = grow_trees(
            triangles, spans, walls, mesh.dimension, tolerance, *work, planes, children, parents,
            touched, sizes,
        )  # fmt: skip
        if used != FULL:
            return touched, sizes, planes[:used].copy(), children[:used], parents[:used]
        room, capacity = 4 * room, 2 * capacity


def _candidates(
    mesh: SimplexMesh, cells: Ints, surfaces: Sequence[tuple[Tree, Floats]], tolerance: float
) -> tuple[Ints, Floats]:
    """Return nearby triangles' corners, (m d, 3), and each cell's (start, stop) among them."""
    vertices, dimension = mesh.vertices(cells), mesh.dimension
    margin = 2 * tolerance * grid_unit(mesh)
    bounds = np.hstack([vertices.min(axis=1) - margin, vertices.max(axis=1) + margin])
    # A cube's cells share one search.
    is_new = np.any(np.diff(bounds, axis=0, prepend=np.nan) != 0, axis=1)
    lower, upper = np.hsplit(bounds[is_new], 2)
    boxes, corners = [np.empty(0, dtype=np.int64)], [np.empty((0, dimension, dimension))]
    for tree, shift in surfaces:
        rows, triangles = tree.meeting(lower - shift, upper - shift)
        triangles = triangles[
            np.argsort(rows * len(tree.corners) + triangles)
        ]  # the same order on all ranks
        boxes.append(rows)
        corners.append(tree.corners.reshape(-1, 3, 3)[triangles, :dimension, :dimension] + shift)
    order = np.argsort(owners := np.concatenate(boxes), kind="stable")
    starts = np.searchsorted(owners[order], np.arange(len(lower) + 1))
    spans = np.column_stack([starts[:-1], starts[1:]])[is_new.cumsum() - 1]
    return spans, to_grid(mesh, np.concatenate(corners)[order]).reshape(-1, 3)
