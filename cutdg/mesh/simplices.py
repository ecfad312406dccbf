"""The interface of a simplex mesh, whether implicit or listed, and the geometry of simplices."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from cutdg._runtime.arrays import Floats, Ints, across
from cutdg.mesh.reference import multi_indices

# In place of a neighbour: the mesh's boundary, and a cell that this rank does not hold.
WALL, ELSEWHERE = -1, -2
# A cell's h is at most this times its least height. The cap does not affect a box's cells or their
# bisections, whose h follows from their volume.
_PER_HEIGHT = 1.3 * math.sqrt(2)


@cache
def face_vertices(vertices: int) -> Ints:
    """Return the local vertices of each local face of a simplex, (vertices, vertices - 1)."""
    return np.array([np.delete(np.arange(vertices), face) for face in range(vertices)])


@dataclass(frozen=True)
class FaceKinds:
    """The ways in which two cells meet. Faces of one kind are translates, with their cells.

    Attributes
    ----------
    shapes
        The shapes of the first and the second cell, (kinds, 2).
    local
        The first cell's local face.
    offsets
        From the first cell's vertex 0 to the second's, (kinds, d).
    """

    shapes: Ints
    local: Ints
    offsets: Floats


class SimplexMesh(ABC):
    """Conforming triangles or tetrahedra. Local face i of a cell lies opposite its vertex i.

    Each cell has a *shape*. Cells of one shape are translates, and so share their matrices.

    Attributes
    ----------
    box
        The bounding intervals.
    spacing
        The unit of length along each axis, in which the cells are well shaped.
    shape_corners
        Each shape's vertices, from its vertex 0, (shapes, d + 1, d).
    kinds
        What `face_kinds` refers to.
    """

    box: tuple[tuple[float, ...], ...]
    spacing: Floats
    shape_corners: Floats
    kinds: FaceKinds

    @abstractmethod
    def shape_of(self, cells: Ints) -> Ints: ...

    @abstractmethod
    def origins(self, cells: Ints) -> Floats:
        """Return each cell's vertex 0, (n, d)."""

    @abstractmethod
    def vertices(self, cells: Ints) -> Floats:
        """Return the cells' vertices, (n, d + 1, d)."""

    @abstractmethod
    def vertex_keys(self, cells: Ints) -> Ints:
        """Return numbers that name the cells' vertices alike on all ranks, (n, d + 1)."""

    @abstractmethod
    def neighbours(self, cells: Ints) -> Ints:
        """Return the cell across each local face, `WALL` or `ELSEWHERE`, (n, d + 1)."""

    @abstractmethod
    def face_kinds(self, cells: Ints, local: Ints) -> Ints:
        """Return the kind of one interior face of each cell."""

    @abstractmethod
    def cells_near(self, points: Floats) -> tuple[Ints, Ints]:
        """Return pairs of a point's row and a nearby cell, including every cell that holds it."""

    def serial_numbers(self, cells: Ints) -> Ints:
        """Return numbers that order cells as a serial run does, so that ranks break ties alike."""
        return cells

    def face_labels(self, cells: Ints) -> Ints:
        """Return each local face's label from the mesh file, or zero, (n, d + 1).

        Inside the mesh, only a face on which a condition holds has a label.
        """
        return np.zeros((len(cells), self.dimension + 1), dtype=np.int32)

    @property
    def has_seams(self) -> bool:
        """Whether groups of cells or labelled faces may divide the mesh, as level sets do."""
        return False

    def claimed(self, cells: Ints, materials: Ints, void: int) -> Ints:
        """Return the cells' materials, combining the level sets' with the groups of cells."""
        return materials

    @property
    def dimension(self) -> int:
        return len(self.box)

    @cached_property
    def barycentric_gradients(self) -> Floats:
        """∇λᵢ for each shape, (shapes, d + 1, d)."""
        return barycentric_gradients(self.shape_corners)

    @cached_property
    def face_normals(self) -> Floats:
        """The outward unit normal of each local face of each shape, (shapes, d + 1, d)."""
        gradients = self.barycentric_gradients
        return -gradients / np.linalg.norm(gradients, axis=2, keepdims=True)

    @cached_property
    def shape_sizes(self) -> Floats:
        """Each shape's (V / V₀)^(1/d), where V₀ is the volume of a box's cell."""
        cubes = np.abs(np.linalg.det(self.shape_corners[:, 1:] / self.spacing))
        return cubes ** (1 / self.dimension)

    @cached_property
    def shape_scales(self) -> Floats:
        """Each shape's h in units of ``spacing``: its size, or less if it is flat."""
        steepest = np.linalg.norm(self.barycentric_gradients * self.spacing, axis=2).max(axis=1)
        return np.minimum(self.shape_sizes, _PER_HEIGHT / steepest)

    @cached_property
    def shape_volumes(self) -> Floats:
        unit = self.spacing.prod() / math.factorial(self.dimension)
        return unit * self.shape_sizes**self.dimension

    @cached_property
    def shared_vertices(self) -> Ints:
        """For each kind of face, the second cell's vertex at each of the first's, or −1."""
        kinds = self.kinds
        corners = self.shape_corners[kinds.shapes[:, 0]] - kinds.offsets[:, None]
        weights = corners @ self.barycentric_gradients[kinds.shapes[:, 1]].transpose(0, 2, 1)
        weights[..., 0] += 1
        is_opposite = np.arange(self.dimension + 1) == kinds.local[:, None]
        return np.where(is_opposite, -1, weights.argmax(axis=2))

    def volumes(self, cells: Ints) -> Floats:
        return self.shape_volumes[self.shape_of(cells)]

    def cells_holding(self, points: Floats, slack: float) -> tuple[Ints, Ints]:
        """Return pairs of a point's row and a cell that holds it, up to a barycentric ``slack``."""
        rows, cells = self.cells_near(points)
        is_within = np.all(self.barycentric(cells, points[rows]) >= -slack, axis=1)
        return rows[is_within], cells[is_within]

    def barycentric(self, cells: Ints, points: Floats) -> Floats:
        """Return one point's barycentric coordinates in each cell, (n, d + 1)."""
        gradients = self.barycentric_gradients[self.shape_of(cells)]
        weights = np.einsum("nvd,nd->nv", gradients, points - self.origins(cells))
        weights[:, 0] += 1
        return weights


def shared_nodes(mesh: SimplexMesh, order: int) -> Ints:
    """Return the second cell's Lagrange node at each of the first's, or −1, by kind of face."""
    indices, vertices = multi_indices(mesh.dimension + 1, order), mesh.shared_vertices
    digits = (order + 1) ** np.arange(mesh.dimension + 2)
    # A node off the face gets an extra leading digit, so that it matches no node.
    nodes = np.full(digits[-1] * (order + 1), -1)
    nodes[indices @ digits[:-1]] = np.arange(len(indices))
    return nodes[digits[vertices] @ indices.T]


def barycentric_gradients(vertices: Floats) -> Floats:
    """Return ∇λᵢ on simplices (n, d + 1, d)."""
    corners = np.ascontiguousarray(vertices.transpose(1, 2, 0))  # LAPACK takes five times as long
    edges, gradients = corners[1:] - corners[0], np.empty_like(corners)
    if len(edges) == 2:
        gradients[1:] = edges[::-1, ::-1] * [[[1], [-1]], [[-1], [1]]]
    else:
        ahead, behind = edges[[1, 2, 0]], edges[[2, 0, 1]]
        gradients[1:] = ahead[:, [1, 2, 0]] * behind[:, [2, 0, 1]]
        gradients[1:] -= ahead[:, [2, 0, 1]] * behind[:, [1, 2, 0]]
    gradients[1:] /= (edges[0] * gradients[1]).sum(axis=0)
    gradients[0] = -gradients[1:].sum(axis=0)
    return np.ascontiguousarray(gradients.transpose(2, 0, 1))


def extents(points: Floats) -> Floats:
    """Return the longest side of the box around each row of points."""
    return across(np.maximum, across(np.maximum, points) - across(np.minimum, points))


def measure(vertices: Floats) -> Floats:
    """Return the length, area or volume of simplices (n, vertices, d)."""
    edges = vertices[:, 1:] - vertices[:, :1]
    count, dimension = edges.shape[1:]
    if count == dimension:
        return np.abs(determinant(edges)) / math.factorial(count)
    return np.linalg.norm(cross(edges), axis=-1) / math.factorial(count)


def determinant(rows: Floats) -> Floats:
    """Return the determinants of matrices (..., d, d), faster than LAPACK does."""
    return np.einsum("...d,...d->...", rows[..., 0, :], cross(rows[..., 1:, :]))


def cross(tangents: Floats) -> Floats:
    """Return the vector N with N·v = det(v, t₁, …), for tangents tᵢ (..., d − 1, d)."""
    if tangents.shape[-1] == 2:
        return tangents[..., 0, ::-1] * [1, -1]
    return np.cross(tangents[..., 0, :], tangents[..., 1, :])
