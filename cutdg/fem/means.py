"""Impose a zero mean on each connected part of the domain, by Lagrange multipliers.

Let each column of Z be the constant 1 on one part, and let C = M Z with the mass matrix M. The
problem is A u + C λ = b with Cᵀ u = 0. These dense rows and columns would suit neither a
factorisation nor multigrid. So we add a diagonal entry α, a *spring*, at one unknown of each part.
That gives the regular matrix Â = A + E α Eᵀ, where E selects those unknowns. The
Sherman–Morrison–Woodbury formula then removes the springs again. This needs two further solves for
each part, and none if A Z = 0 and Zᵀ A = 0.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from cutdg._runtime.arrays import Floats, Ints
from cutdg.exceptions import SolveError
from cutdg.fem.matrix import Matrix
from cutdg.fem.null_space import vanishes_on_constants, with_unknowns
from cutdg.linalg.components import Components
from cutdg.linalg.local_matrices import LocalMatrices


class Means:
    """The constraints of a `Space`: one for each part and each component with ``zero_mean``.

    Attributes
    ----------
    count
        The number of constraints.
    labels
        The constraint in which each of this rank's unknowns takes part, or −1.
    integrals
        The integral of each unknown's basis function.
    """

    def __init__(self, V: Any) -> None:
        self.space, self.ranks, self.count = V, V.ranks, 0
        labels, self.integrals = np.full(V.shape, -1.0), np.zeros(V.numbering.size)
        # For each constrained component: its first coefficient in an element, and its parts.
        self._components: list[tuple[int, Components]] = []
        for factor in V.factors:
            if not (variable := factor.variables[0]).zero_mean:
                continue
            parts, size = _connected_parts(factor), variable.basis.size
            for start in range(factor.columns.start, factor.columns.stop, size):
                labels[:, start : start + size] = (parts.labels + self.count)[:, None]
                self._components.append((start, parts))
                self.count += parts.count
            self.integrals += factor.vector(
                lambda v, at: sum(v.value) if v.components else v.value,
                "surface" if variable.on_surface else "cells",
            )
        self.labels: Ints = V.numbering.averaged(labels).round().astype(int)
        self._volumes = self.totals(self.integrals)

    def totals(self, values: Floats) -> Floats:
        """Return Zᵀ x."""
        return Components(self.count, self.labels).totals(values, self.ranks)

    def spread(self, values: Floats) -> Floats:
        """Return Z y."""
        return Components(self.count, self.labels).spread(values)

    def subtracted(self, unknowns: Floats) -> Floats:
        """Return the unknowns of a function minus its mean on each part."""
        return unknowns - self.spread(self.totals(self.integrals * unknowns) / self._volumes)

    def balanced(self, load: Floats) -> Floats:
        """Return b − C λ, with λ such that this load vanishes on each part's constant."""
        return load - self.integrals * self.spread(self.totals(load) / self._volumes)

    def springs(self, matrix: Matrix) -> tuple[Matrix, Floats]:
        """Return E α Eᵀ and its diagonal. Each spring is in the least cut element of its part."""
        V, terms = self.space, []
        sizes, signs = matrix.blocks.row_sizes, np.where(matrix.diagonal() > 0, 1, -1)
        stiffness = V.numbering.expanded(signs * np.where(sizes > 0, sizes, 1))
        for start, parts in self._components:
            chosen = parts.leaders(V.mesh.elements.share, self.ranks)
            owners, blocks = chosen[:, None] + V.broken.own.start, stiffness[chosen, start]
            terms.append(LocalMatrices.each(owners, blocks[:, None, None]).moved(start))
        return (springs := Matrix(V, terms)), springs.row_sums()


class ConstrainedInverse:
    """The solution operator of a matrix on a space with zero means.

    Attributes
    ----------
    pinned
        The regular matrix Â.
    """

    def __init__(self, matrix: Matrix, means: Means) -> None:
        self._means = means
        springs, self._springs = means.springs(matrix)
        self.pinned = matrix + springs
        sides = [matrix] if matrix.is_symmetric else [matrix, matrix.T]
        self._is_singular = all(
            vanishes_on_constants(own, factor)
            for own in sides
            for factor in means.space.factors
            if factor.variables[0].zero_mean
        )
        self._responses: Floats | None = None

    def solve(self, load: Floats, inverse: Callable[[Floats], Floats]) -> Floats:
        """Return u, given the map ``inverse``: b ↦ Â⁻¹ b."""
        means = self._means
        if self._is_singular:
            return means.subtracted(inverse(means.balanced(load)))
        if self._responses is None:
            units = [*map(means.spread, np.eye(means.count))]
            self._responses = np.array(
                [inverse(own * unit) for own in (self._springs, means.integrals) for unit in units]
            )
        # u = Â⁻¹ (b + E α y − C λ), where y = Eᵀ u and Cᵀ u = 0.
        conditions = np.array([*map(self._conditions, self._responses)]).T
        conditions[: means.count, : means.count] -= np.eye(means.count)
        unknowns = inverse(load)
        try:
            weights = np.linalg.solve(conditions, -self._conditions(unknowns))
        except np.linalg.LinAlgError:
            raise SolveError("the matrix is singular on the functions of zero mean") from None
        return unknowns + weights @ self._responses

    def _conditions(self, unknowns: Floats) -> Floats:
        """Return Eᵀ x and then Cᵀ x."""
        weights = self._springs != 0, self._means.integrals
        return np.concatenate([self._means.totals(own * unknowns) for own in weights])


def _connected_parts(V: Any) -> Components:
    """Return the connected parts of the surface, or of all materials together."""
    geometry = V.mesh.geometry
    if V.on_surface:
        links = V.mesh.surface.edges.owners
    else:
        links = np.vstack([geometry.faces.elements, geometry.interface.owners])
    return with_unknowns(Components.connected(geometry.elements, links, V.ranks), V)
