"""The nodal Lagrange basis of the background mesh's cells."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cutdg.arrays import Floats, Ints
from cutdg.kernels import kernel
from cutdg.mesh.reference import multi_indices, simplex_rule
from cutdg.mesh.simplices import SimplexMesh
from cutdg.quadrature.rule import Rule


@dataclass(frozen=True)
class Basis:
    """Polynomials of degree ``order`` with equispaced nodes; they extend beyond their cell."""

    background: SimplexMesh
    order: int

    @cached_property
    def indices(self) -> Ints:
        """``order`` times the nodes' barycentric coordinates, (size, d + 1)."""
        return multi_indices(self.background.dimension + 1, self.order)

    @property
    def size(self) -> int:
        return len(self.indices)

    def nodes(self, cells: Ints) -> Floats:
        """Return the cells' nodes, (n, size, d)."""
        return self.in_cells(cells, self.indices / self.order)

    def in_cells(self, cells: Ints, barycentric: Floats) -> Floats:
        """Return the same barycentric points (m, d + 1) in every cell, (n, m, d)."""
        mesh = self.background
        points = (barycentric @ mesh.shape_corners)[mesh.shape_of(cells)]
        points += mesh.origins(cells)[:, None]
        return points

    def at(
        self, cells: Ints, counts: Ints, points: Floats, along: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """Tabulate each cell's basis at its next ``counts`` points.

        Return values (n, size), and gradients (n, d, size) or, given one direction for each
        point, the derivatives along it (n, 1, size).
        """
        mesh = self.background
        return _tabulate(
            self.indices,
            mesh.barycentric_gradients,
            mesh.shape_of(cells),
            mesh.origins(cells),
            counts,
            np.ascontiguousarray(points),
            np.empty((0, mesh.dimension)) if along is None else np.ascontiguousarray(along),
        )

    def trace(self, cells: Ints, rule: Rule) -> tuple[Floats, Floats]:
        """Return the values and normal derivatives (n, size) on a rule with one cell per piece."""
        values, derivatives = self.at(cells, rule.counts, rule.points, rule.normals)
        return values, derivatives.reshape(values.shape)

    def values(self, barycentric: Floats) -> Floats:
        """Return the values (m, size) at the same barycentric points in any cell."""
        return self.reference(barycentric)[0]

    def gradients(self, barycentric: Floats, shapes: Ints) -> Floats:
        """Return the gradients at those points for some cell shapes, (shapes, m, d, size)."""
        slopes = self.background.barycentric_gradients[shapes, None, 1:].swapaxes(2, 3)
        return slopes @ self.reference(barycentric)[1]

    def reference(self, barycentric: Floats) -> tuple[Floats, Floats]:
        """Return values (m, size), and derivatives by λ₁ to λ_d (m, d, size)."""
        dimension = self.background.dimension
        return _tabulate(
            self.indices,
            np.vstack([-np.ones(dimension), np.eye(dimension)])[None],
            np.zeros(1, dtype=np.int64),
            np.zeros((1, dimension)),
            np.array([len(barycentric)]),
            np.ascontiguousarray(barycentric[:, 1:]),
            np.empty((0, dimension)),
        )

    def extension(self, cells: Ints, onto: Ints) -> Floats:
        """Return the maps from each cell's coefficients to the same polynomial's on another."""
        nodes = self.nodes(onto).reshape(-1, self.background.dimension)
        values, _ = self.at(cells, np.full(len(cells), self.size), nodes)
        return values.reshape(-1, self.size, self.size)

    @cached_property
    def unit_mass(self) -> Floats:
        """The mass matrix of any cell, over the cell's volume."""
        points, weights = simplex_rule(self.background.dimension + 1, self.order + 1)
        values = self.values(points)
        return values.T @ (weights[:, None] * values)

    @cached_property
    def stiffness(self) -> Floats:
        """The stiffness matrix of each cell shape, for κ = 1."""
        mesh = self.background
        points, weights = simplex_rule(mesh.dimension + 1, self.order)
        _, derivatives = self.reference(points)
        unit = np.einsum("p,pai,pbj->abij", weights, derivatives, derivatives)
        slopes = mesh.barycentric_gradients[:, 1:]
        metrics = mesh.shape_volumes[:, None, None] * slopes @ slopes.transpose(0, 2, 1)
        return np.tensordot(metrics, unit, axes=2)


@kernel
def _tabulate(
    indices: Ints,
    slopes: Floats,
    shapes: Ints,
    corners: Floats,
    counts: Ints,
    points: Floats,
    along: Floats,
) -> tuple[Floats, Floats]:
    """Use φ_α = ∏ᵢ ℓ_{αᵢ}(λᵢ), where ℓ_m(λ) = ∏_{j<m} (kλ − j) / (j + 1)."""
    size, vertices = indices.shape
    order, dimension = indices[0, 0], vertices - 1
    rows = 1 if len(along) else dimension
    values = np.empty((len(points), size))
    derivatives = np.empty((len(points), rows, size))
    factor, factor_slope = np.ones((vertices, order + 1)), np.zeros((vertices, order + 1))
    inverse = 1 / np.arange(1.0, order + 1)
    rates = np.empty((rows, vertices))
    stop = 0
    for piece in range(len(counts)):
        slope = slopes[shapes[piece]]
        start, stop = stop, stop + counts[piece]
        for p in range(start, stop):
            for v in range(vertices):
                coordinate, rate = 1.0 if v == 0 else 0.0, 0.0
                for axis in range(dimension):
                    coordinate += slope[v, axis] * (points[p, axis] - corners[piece, axis])
                    if len(along):
                        rate += slope[v, axis] * along[p, axis]
                    else:
                        rates[axis, v] = slope[v, axis]
                if len(along):
                    rates[0, v] = rate
                if order == 1:  # the basis is λ itself
                    values[p, v] = coordinate
                    for row in range(rows):
                        derivatives[p, row, v] = rates[row, v]
                    continue
                for j in range(order):
                    term = (order * coordinate - j) * inverse[j]
                    factor[v, j + 1] = factor[v, j] * term
                    factor_slope[v, j + 1] = (
                        factor_slope[v, j] * term + factor[v, j] * order * inverse[j]
                    )
            if order == 1:
                continue
            for node in range(size):
                for row in range(rows):
                    value, derivative = 1.0, 0.0
                    for v in range(vertices):
                        m = indices[node, v]
                        derivative = (
                            derivative * factor[v, m] + value * factor_slope[v, m] * rates[row, v]
                        )
                        value *= factor[v, m]
                    values[p, node], derivatives[p, row, node] = value, derivative
    return values, derivatives
