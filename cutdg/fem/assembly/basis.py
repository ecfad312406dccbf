"""The nodal Lagrange basis of the background mesh's cells."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cutdg._runtime.arrays import Floats, Ints
from cutdg.fem.assembly.tabulation import tabulate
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
        return np.ascontiguousarray(self.in_cells(cells, self.indices / self.order).swapaxes(0, 1))

    def in_cells(self, cells: Ints, barycentric: Floats) -> Floats:
        """Return the same barycentric points (m, d + 1) in every cell, (m, n, d).

        In memory the cells are innermost and the axes outermost, so that work on them vectorises.
        """
        mesh = self.background
        frames = mesh.shape_corners.take(mesh.shape_of(cells), axis=0)
        frames[:, 0] = mesh.origins(cells)
        table = barycentric.copy()
        table[:, 0] = 1
        return (table @ np.ascontiguousarray(frames.T)).transpose(1, 2, 0)

    def at(
        self, cells: Ints, counts: Ints, points: Floats, along: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """Tabulate the cells' bases at ``points`` (n, d), of which cell i has ``counts[i]``.

        Return values (n, size), and gradients (n, d, size) or, given one direction for each
        point, the derivatives along it (n, 1, size).
        """
        mesh = self.background
        slopes = mesh.barycentric_gradients.take(mesh.shape_of(cells), axis=0)
        return tabulate(self.indices, slopes, mesh.origins(cells), counts, points, along)

    def values_at(self, cells: Ints, counts: Ints, points: Floats) -> Floats:
        """Return the values (n, size) of `at`, without the derivatives."""
        mesh = self.background
        slopes = mesh.barycentric_gradients.take(mesh.shape_of(cells), axis=0)
        return tabulate(self.indices, slopes, mesh.origins(cells), counts, points, points[:, :0])[0]

    def function_at(self, cells: Ints, rule: Rule, coefficients: Floats) -> Floats:
        """Return the values (n,) of one polynomial on each piece of a rule."""
        mesh = self.background
        slopes = mesh.barycentric_gradients.take(mesh.shape_of(cells), axis=0)
        arrays = slopes, mesh.origins(cells), rule.counts, rule.points, rule.points[:, :0]
        return tabulate(self.indices, *arrays, coefficients)[0][:, 0]

    def differentiated(self, cells: Ints, coefficients: Floats) -> Floats:
        """Return the coefficients (d, n, size) of the gradient of one polynomial on each cell."""
        mesh = self.background
        # The cells are innermost in memory, so that the work on them vectorises.
        slopes = mesh.barycentric_gradients.take(mesh.shape_of(cells), axis=0)[:, 1:].T.copy()
        by_reference = self.differentiation.swapaxes(1, 2) @ (coefficients - coefficients[:, :1]).T
        return np.einsum("dan,asn->dsn", slopes, by_reference).swapaxes(1, 2)

    @cached_property
    def differentiation(self) -> Floats:
        """The derivative ∂/∂λₐ of each basis function at each node, (d, function, node)."""
        return np.ascontiguousarray(self.reference(self.indices / self.order)[1].transpose(1, 2, 0))

    def values(self, barycentric: Floats) -> Floats:
        """Return the values (m, size) at the same barycentric points in any cell."""
        return self.reference(barycentric)[0]

    def reference(self, barycentric: Floats) -> tuple[Floats, Floats]:
        """Return values (m, size), and derivatives with respect to λ₁ to λ_d (m, d, size)."""
        dimension = self.background.dimension
        slopes = np.vstack([-np.ones(dimension), np.eye(dimension)])[None]
        counts, origin = np.array([len(barycentric)]), np.zeros((1, dimension))
        tables = tabulate(self.indices, slopes, origin, counts, barycentric[:, 1:], None)
        return np.ascontiguousarray(tables[0]), np.ascontiguousarray(tables[1])

    def extension(self, cells: Ints, onto: Ints) -> Floats:
        """Return matrices (n, size, size) that extend polynomials from ``cells`` to ``onto``."""
        nodes = self.nodes(onto).reshape(-1, self.background.dimension)
        values = self.values_at(cells, np.full(len(cells), self.size), nodes)
        return values.reshape(-1, self.size, self.size)

    @cached_property
    def unit_mass(self) -> Floats:
        """The mass matrix of any cell, divided by the cell's volume."""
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
