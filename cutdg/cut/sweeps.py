"""A simplex that one level set cuts: its patch, and what rays sweep out to either side."""

import math
from dataclasses import dataclass

import numpy as np

from cutdg.arrays import Floats, Ints, Mask
from cutdg.cut.patches import Function, Simplices, patch_nodes
from cutdg.cut.pattern import Pattern, Sample, sample
from cutdg.kernels import kernel
from cutdg.mesh.reference import gauss_jacobi
from cutdg.mesh.simplices import cross, determinant, measure

# A bulge below this, in barycentric coordinates, is the rounding of the roots.
_PLANE = 1e-12
# Up to these bulges, a tetrahedron's patch is integrated to 1e-12 with none, one and two more Gauss
# points along it than a plane one. Its terms of higher degree are powers of the bulge.
_BULGES = (1e-3, 8e-3, 0.05)


@dataclass(frozen=True)
class Cutter:
    """How to cut for elements of some order: along ``level_set``, or its linear interpolant."""

    order: int
    dimension: int
    level_set: Function | None

    @property
    def degree(self) -> int:
        """The degree of Γ's patches."""
        return 1 if self.level_set is None else self.order + 1

    @property
    def count(self) -> int:
        """Gauss points in each straight direction: one more than the forms need, for the data."""
        return self.order + 2

    @property
    def cost(self) -> int:
        """The number of points on a typical piece of a cell."""
        lateral = self.lateral_count(self.degree)
        return (lateral if self.dimension == 2 else min(lateral, self.count + 2) ** 2) * self.count

    def lateral_count(self, degree: int) -> int:
        """Gauss points along a patch, enough to integrate v ∂ₙw over it exactly."""
        return max(self.count, math.ceil((2 * self.order + self.dimension - 2) * degree / 2))

    def cut(self, rows: Ints, simplices: Simplices, shape: Pattern) -> list[tuple[Ints, "Sweeps"]]:
        """Return the pieces with their ``rows``, in groups that have the same number of points."""
        nodes = patch_nodes(simplices, shape, self.level_set)
        return self.sweeps(rows, simplices, shape, nodes)

    def sweeps(
        self, rows: Ints, simplices: Simplices, shape: Pattern, nodes: Floats
    ) -> list[tuple[Ints, "Sweeps"]]:
        counts = self._lateral_counts(shape, nodes)
        groups = ((counts == count, sample(shape, count)) for count in sorted(set(counts.tolist())))
        return [
            (rows[chosen], Sweeps(simplices.points[chosen], nodes[chosen], own, self.count))
            for chosen, own in groups
        ]

    def _lateral_counts(self, shape: Pattern, nodes: Floats) -> Ints:
        """A flatter patch needs a fraction of the points. Boxes and half spaces have no others."""
        if shape.degree == 1:
            return np.full(len(nodes), self.count)
        bulges = np.abs(shape.bulge @ nodes).max(axis=(1, 2))
        limits = _BULGES if shape.inner + shape.outer == 4 else (_PLANE,)
        more, exact = np.searchsorted(limits, bulges), self.lateral_count(shape.degree)
        return np.where(more < len(limits), np.minimum(self.count + more, exact), exact)


@dataclass(frozen=True)
class Sweeps:
    """Cut simplices of one pattern, with their patches."""

    vertices: Floats
    nodes: Floats
    sample: Sample
    ray_count: int

    def __getitem__(self, chosen: Mask) -> "Sweeps":
        return Sweeps(self.vertices[chosen], self.nodes[chosen], self.sample, self.ray_count)

    def side(self, side: int) -> tuple[Floats, Floats]:
        """Return points (n, m, d) and weights (n, m) on the inner (0) or outer (1) piece.

        A negative weight means that a patch folds over, as seen along the rays.
        """
        scale = measure(self.vertices) * math.factorial(self.vertices.shape[1] - 1)
        return _sweep(
            np.ascontiguousarray(self.vertices),
            np.ascontiguousarray(self.nodes),
            self.sample.basis,
            self.sample.bases[side],
            self.sample.weights,
            *gauss_jacobi(self.ray_count),
            -scale if side else scale,
        )

    def surface(self) -> tuple[Floats, Floats, Floats]:
        """Return points, weights and unit normals, inner to outer, on the patches of cells."""
        origin = self.vertices[:, :1]
        edges = self.vertices[:, 1:] - origin
        count, rows, nodes = self.sample.basis.shape
        frames = self.sample.basis.reshape(-1, nodes) @ (self.nodes[..., 1:] @ edges)
        frames = frames.reshape(len(edges), count, rows, -1)
        orientation = np.sign(determinant(edges))
        areas = cross(frames[:, :, 1:]) * np.outer(orientation, self.sample.weights)[..., None]
        weights = np.sqrt(np.einsum("npd,npd->np", areas, areas))
        normals = areas / np.where(weights > 0, weights, 1)[..., None]
        return origin + frames[:, :, 0], weights, normals


@kernel
def _sweep(
    vertices: Floats,
    nodes: Floats,
    basis: Floats,
    base: Floats,
    lateral_weights: Floats,
    ray_points: Floats,
    ray_weights: Floats,
    scale: Floats,
) -> tuple[Floats, Floats]:
    """Map a Gauss rule by (ξ, s) ↦ B(ξ) + s (X(ξ) − B(ξ))."""
    simplices, size, dimension = vertices.shape
    rays = len(ray_points)
    points = np.empty((simplices, len(basis) * rays, dimension))
    weights = np.empty((simplices, len(basis) * rays))
    rise = np.empty((size - 1, size - 1))
    jacobian = np.eye(3)  # lower dimensions fill only its upper left corner
    for n in range(simplices):
        for p in range(len(basis)):
            for row in range(size - 1):
                for v in range(1, size):
                    total = -base[p, row, v]
                    for node in range(nodes.shape[1]):
                        total += basis[p, row, node] * nodes[n, node, v]
                    rise[row, v - 1] = total
            for axis in range(dimension):
                foot, ray = vertices[n, 0, axis], 0.0
                for v in range(1, size):
                    edge = vertices[n, v, axis] - vertices[n, 0, axis]
                    foot += base[p, 0, v] * edge
                    ray += rise[0, v - 1] * edge
                for r in range(rays):
                    points[n, p * rays + r, axis] = foot + ray_points[r] * ray
            for r in range(rays):
                for v in range(size - 1):
                    jacobian[0, v] = rise[0, v]
                    for row in range(1, size - 1):
                        jacobian[row, v] = base[p, row, v + 1] + ray_points[r] * rise[row, v]
                j = jacobian
                determinant = (
                    j[0, 0] * (j[1, 1] * j[2, 2] - j[1, 2] * j[2, 1])
                    - j[0, 1] * (j[1, 0] * j[2, 2] - j[1, 2] * j[2, 0])
                    + j[0, 2] * (j[1, 0] * j[2, 1] - j[1, 1] * j[2, 0])
                )
                weights[n, p * rays + r] = (
                    determinant * lateral_weights[p] * ray_weights[r] * scale[n]
                )
    return points, weights
