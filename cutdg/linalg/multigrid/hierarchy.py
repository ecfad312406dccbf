"""The preconditioner: one multigrid cycle through V_h, continuous P_k and continuous P1.

An assembled system goes in, and a symmetric approximation of A⁻¹ comes out. The penalties give
every jump a high energy, so block Gauss–Seidel damps the discontinuous part of the error well. The
remaining error is nearly continuous, and on P1 it poses an ordinary problem for algebraic
multigrid. The continuous coarse space for interior penalty methods follows Dobrev, Lazarov,
Vassilevski and Zikatanov (2006). A vector's components are smoothed together, and algebraic
multigrid is given the rigid motions. For a continuous space the cycle starts at its second level.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from cutdg._runtime.arrays import Floats, Ints
from cutdg._runtime.kernels import kernel
from cutdg._runtime.lifetime import return_freed_memory
from cutdg._runtime.ranks import Ranks
from cutdg.linalg.interface import Factorise, Operator
from cutdg.linalg.multigrid.block_smoother import DiscontinuousLevel
from cutdg.linalg.multigrid.continuous import Nodes, continuous_nodes
from cutdg.linalg.multigrid.cycle import Level, v_cycle
from cutdg.linalg.multigrid.entries import Entries
from cutdg.linalg.multigrid.galerkin import restricted, summand
from cutdg.linalg.multigrid.overlap import completed
from cutdg.linalg.multigrid.relaxation import Relaxation
from cutdg.linalg.multigrid.slivers import around
from cutdg.linalg.multigrid.stars import find_stars
from cutdg.linalg.system import BlockSystem
from cutdg.mesh.reference import multi_indices


def multigrid(
    system: BlockSystem,
    ranks: Ranks,
    algebraic: Callable[[Entries], Operator],
    factorise: Factorise,
    on_stars: bool,
) -> Callable[[Floats, Floats], None]:
    """Set up all levels, and return the cycle, which writes into its second argument.

    Given a triangle H of the P1 matrix H + Hᵀ, ``algebraic`` returns an approximate inverse of that
    matrix. With ``on_stars``, the smoother on P_k solves on stars of cut elements. Otherwise it
    solves on all cut elements at once, using ``factorise``.
    """
    elements, count = system.elements, system.components
    points = continuous_nodes(system, 1, ranks)
    nodes = vertices = points.with_components(count)
    if system.order > 1:
        nodes = continuous_nodes(system, system.order, ranks).with_components(count)
    levels: list[Level] = []
    if not system.is_continuous:
        own = nodes.of_element[slice(*elements.owned)].ravel()
        levels.append(DiscontinuousLevel(system.blocks, own, nodes.halo))
    coarsest = algebraic(_on_vertices(system, vertices, points))
    if system.order > 1:
        relaxation = _relaxation(system, nodes, points, None if on_stars else factorise)
        levels.append(_ContinuousLevel(relaxation, nodes, vertices, _corners(system)))
    cycle = partial(v_cycle, levels, coarsest)
    if system.slivers is None:
        return cycle
    return around(cycle, system, system.slivers, factorise, ranks)


def _on_vertices(system: BlockSystem, vertices: Nodes, points: Nodes) -> Entries:
    """Return the lower triangle of P1's matrix, with half of the diagonal.

    Rounding can keep an entry (i, j) while (j, i) cancels and is dropped, but PETSc assumes that a
    symmetric matrix has a symmetric pattern. So the caller forms the upper triangle by
    transposition. ``vertices`` numbers the unknowns, and ``points`` numbers their positions.
    """
    linear = restricted(system.blocks, _corners(system)) if system.order > 1 else system.blocks
    matrix = summand(linear, system.elements, vertices)
    rows, columns, values = matrix.entries(np.arange(len(matrix)))
    values[rows == columns] /= 2
    lower, numbers = rows >= columns, vertices.numbers
    entries = Entries(numbers[rows[lower]], numbers[columns[lower]], values[lower], vertices.owned)
    if system.components == 1:
        return entries
    positions = np.empty((len(points.numbers), system.background.dimension))
    positions[points.of_element] = system.background.vertices(system.elements.cells)
    return replace(entries, components=system.components, positions=positions[points.halo.own])


def _relaxation(
    system: BlockSystem, nodes: Nodes, vertices: Nodes, factorise: Factorise | None
) -> Relaxation:
    is_cut, own = system.elements.is_cut, nodes.halo.own
    if factorise:
        wanted = np.unique(nodes.of_element[is_cut])
        wanted = wanted[(wanted >= own.start) & (wanted < own.stop)]
    else:
        starts, wanted = find_stars(is_cut, vertices.of_element, nodes.of_element, vertices.halo)
    matrix, halo = completed(summand(system.blocks, system.elements, nodes), nodes, wanted)
    return_freed_memory()
    if factorise:
        return Relaxation.on_band(matrix, halo, wanted, factorise)
    return Relaxation.on_blocks(matrix, halo, starts, wanted)


class _ContinuousLevel:
    """Continuous P_k in the cycle, above P1."""

    def __init__(
        self, relaxation: Relaxation, nodes: Nodes, vertices: Nodes, corners: Floats
    ) -> None:
        self._relaxation, self._halo, self.coarser = relaxation, relaxation.halo, vertices.halo
        self._load, self._held = np.empty((2, self._halo.size))
        somewhere = np.empty(len(nodes.numbers), dtype=np.int64)
        somewhere[nodes.of_element.ravel()] = np.arange(nodes.of_element.size)
        elements, local = np.divmod(somewhere[self._halo.own], len(corners))
        self._interpolation = vertices.of_element[elements], corners[local]

    def presmooth(self, b: Floats, x: Floats) -> None:
        self._load[self._halo.own], self._held[:] = b, 0
        self._halo.fill(self._load)
        self._relaxation.sweep(self._load, self._held, forwards=True)
        x[:] = self._held[self._halo.own]

    def restricted_residual(self, b: Floats, x: Floats) -> Floats:
        residual = self._relaxation.residual(self._load, self._held)
        return _restrict(*self._interpolation, residual, self.coarser.size)

    def prolongate(self, coarse: Floats, x: Floats) -> None:
        _interpolate(*self._interpolation, coarse, x)

    def postsmooth(self, b: Floats, x: Floats) -> None:
        self._held[self._halo.own] = x
        self._halo.fill(self._held)
        self._relaxation.sweep(self._load, self._held, forwards=False)
        x[:] = self._held[self._halo.own]


def _corners(system: BlockSystem) -> Floats:
    """Return the barycentric coordinates of an element's nodes, for each component in turn."""
    weights = multi_indices(system.background.dimension + 1, system.order) / system.order
    return np.kron(np.eye(system.components), weights).astype(float)


@kernel
def _restrict(vertices: Ints, weights: Floats, residual: Floats, count: int) -> Floats:
    sums = np.zeros(count)
    for node in range(len(residual)):
        for v in range(vertices.shape[1]):
            sums[vertices[node, v]] += weights[node, v] * residual[node]
    return sums


@kernel
def _interpolate(vertices: Ints, weights: Floats, values: Floats, x: Floats) -> None:
    for node in range(len(x)):
        for v in range(vertices.shape[1]):
            x[node] += weights[node, v] * values[vertices[node, v]]
