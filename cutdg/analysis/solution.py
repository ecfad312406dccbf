"""A discrete solution as a function of position."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from cutdg.arrays import Floats, Ints
from cutdg.assembly.space import Space
from cutdg.exceptions import InputError
from cutdg.mesh.background import strides
from cutdg.problem.domain import Domain

# In barycentric coordinates: how far outside a cell, or the domain, rounding may put a point.
_SLACK = 1e-9


@dataclass(frozen=True)
class Solution:
    """u_h: ``coefficients`` (owned elements, size) are its values at the Lagrange nodes."""

    domain: Domain
    space: Space
    coefficients: Floats

    def __call__(self, points: ArrayLike, side: int | None = None) -> Floats:
        """Evaluate at ``points`` (..., d). The value is NaN outside the domain.

        With ``side`` 0 or 1, evaluate that side's solution anywhere on its active mesh, as is
        needed on Γ. Under MPI, each rank answers for its own elements.
        """
        mesh, elements = self.space.geometry.background, self.space.elements
        points = np.asarray(points, dtype=float)
        if points.shape[-1:] != (mesh.dimension,):
            raise InputError(
                f"points: expected the shape (..., {mesh.dimension}), got {points.shape}"
            )
        if side not in (None, *range(self.domain.sides)):
            raise InputError(f"side: expected one of {list(range(self.domain.sides))}, got {side}")
        flat = points.reshape(-1, mesh.dimension)
        grid = (flat - mesh.lower) / mesh.spacing
        values = np.full(len(flat), np.nan)
        pending = np.flatnonzero(
            ((grid >= -_SLACK) & (grid <= np.add(mesh.cells, _SLACK))).all(axis=1)
        )

        # A point on a face or a vertex lies in several cells, and only some may be active.
        for nudge in np.ndindex((2,) * mesh.dimension):
            cubes = np.floor(grid[pending] + np.where(nudge, -_SLACK, _SLACK)).astype(int)
            cubes = cubes.clip(0, np.subtract(mesh.cells, 1))
            for shape in range(mesh.shapes):
                weights = (flat[pending] - mesh.position(cubes)) @ mesh.barycentric_gradients[
                    shape
                ].T
                weights[:, 0] += 1
                rows = np.flatnonzero(
                    (weights >= -2 * _SLACK).all(axis=1) & np.isnan(values[pending])
                )
                cells, here = (
                    cubes[rows] @ strides(mesh.cells) * mesh.shapes + shape,
                    flat[pending[rows]],
                )
                sides = self._sides(cells, weights[rows], here) if side is None else side
                found = elements.find(cells, sides)
                known = (found >= elements.owned[0]) & (found < elements.owned[1])
                values[pending[rows[known]]] = self._values(found[known], here[known])
            pending = pending[np.isnan(values[pending])]
        return values.reshape(points.shape[:-1])

    def _sides(self, cells: Ints, weights: Floats, points: Floats) -> Ints:
        """Return the side of each point, as the geometry was integrated. Γ counts as inside."""
        corners = self.domain.level_set(self.space.geometry.background.vertices(cells))
        level = (
            self.domain.level_set(points) if self.domain.curved else (weights * corners).sum(axis=1)
        )
        return (level > _SLACK * np.ptp(corners, axis=1)).astype(int)

    def _values(self, found: Ints, points: Floats) -> Floats:
        elements = self.space.elements
        basis, _ = self.space.basis.at(
            elements.cells[found], np.ones(len(found), dtype=int), points
        )
        return (basis * self.coefficients[found - elements.owned[0]]).sum(axis=1)
