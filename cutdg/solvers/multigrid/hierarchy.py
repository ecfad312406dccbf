"""The preconditioner: one multigrid cycle through V_h, continuous P_k and continuous P1.

An assembled system goes in, and a symmetric approximation of A⁻¹ comes out. The penalties give
every jump a high energy, so block Gauss–Seidel damps the discontinuous part of the error well. What
it leaves is nearly continuous, and on P1 that is an ordinary problem for algebraic multigrid. A
continuous coarse space for interior penalty methods is that of Dobrev, Lazarov, Vassilevski and
Zikatanov (2006).
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from cutdg._runtime.arrays import Floats, Ints
from cutdg._runtime.halo import Halo
from cutdg._runtime.kernels import kernel
from cutdg._runtime.lifetime import return_freed_memory
from cutdg._runtime.ranks import Ranks
from cutdg.forms.system import System
from cutdg.mesh.reference import multi_indices
from cutdg.solvers.interface import IndefiniteError, Operator
from cutdg.solvers.multigrid.block_smoother import DiscontinuousLevel
from cutdg.solvers.multigrid.continuous import Nodes, continuous_nodes
from cutdg.solvers.multigrid.cycle import Level, v_cycle
from cutdg.solvers.multigrid.galerkin import restricted, summand
from cutdg.solvers.multigrid.relaxation import CutElements, Factorise, Relaxation
from cutdg.solvers.multigrid.rows import Rows, grouped


@dataclass(frozen=True)
class Coarsest:
    """This rank's summand of a library's matrix, symmetric in its values and its pattern.

    Attributes
    ----------
    rows, columns, values
        Its entries, by their numbers over all ranks. Those in one place add up.
    owned
        The (start, stop) of the numbers that this rank owns.
    """

    rows: Ints
    columns: Ints
    values: Floats
    owned: tuple[int, int]

    @classmethod
    def of(cls, matrix: Rows, nodes: Nodes) -> "Coarsest":
        """Mirror the lower triangle, which gives the same sum over the ranks.

        A rank sums only its own elements' rows, and rounding leaves some entries whose mirror
        images cancel. PETSc trusts a symmetric matrix's pattern, and its orderings overrun their
        arrays on any other.
        """
        rows, columns, numbers = matrix.rows, matrix.columns, nodes.numbers
        lower, strictly = np.flatnonzero(rows >= columns), np.flatnonzero(rows > columns)
        both = np.concatenate([rows[lower], columns[strictly]])
        _, order = grouped(both, len(numbers))  # by rows, or PETSc would sort them slowly
        return cls(
            numbers[both[order]],
            numbers[np.concatenate([columns[lower], rows[strictly]])[order]],
            matrix.values[np.concatenate([lower, strictly])[order]],
            nodes.owned,
        )


def multigrid(
    system: System,
    ranks: Ranks,
    algebraic: Callable[[Coarsest], Operator],
    factorise: Factorise | None,
) -> Callable[[Floats, Floats], None]:
    """Set up all levels, and return the cycle, which writes into its second argument.

    ``algebraic`` returns an approximate inverse on the rows of P1 that this rank owns. With a way
    to ``factorise``, the smoother on P_k solves for all cut elements at once.
    """
    elements = system.elements
    vertices = continuous_nodes(system, 1, ranks)
    nodes = continuous_nodes(system, system.order, ranks) if system.order > 1 else vertices
    own = nodes.of_element[slice(*elements.owned)].ravel()
    halo = Halo(nodes.numbers, nodes.owned, ranks)
    levels: list[Level] = [DiscontinuousLevel(system.blocks, own, halo)]
    linear = restricted(system.blocks, _corners(system)) if system.order > 1 else system.blocks
    coarsest = algebraic(Coarsest.of(summand(linear, elements, vertices), vertices))
    del linear
    if system.order > 1:
        levels.append(_ContinuousLevel(system, nodes, vertices, factorise, ranks))
    if system.slivers is None:
        return partial(v_cycle, levels, coarsest)
    from cutdg.solvers.multigrid.slivers import around  # SciPy is slow to load

    return around(partial(v_cycle, levels, coarsest), system, system.slivers, ranks)


class _ContinuousLevel:
    """Continuous P_k in the cycle, above P1."""

    def __init__(
        self,
        system: System,
        nodes: Nodes,
        vertices: Nodes,
        factorise: Factorise | None,
        ranks: Ranks,
    ) -> None:
        matrix, numbers = _own_rows(summand(system.blocks, system.elements, nodes), nodes, ranks)
        self._halo, self._held = Halo(numbers, nodes.owned, ranks), np.empty(len(numbers))
        self.coarser = Halo(vertices.numbers, vertices.owned, ranks)
        start, stop = np.searchsorted(nodes.numbers, nodes.owned).tolist()
        band = CutElements.of(system.elements.is_cut, vertices.of_element, nodes.of_element - start)
        return_freed_memory()
        self._relaxation = Relaxation.of(matrix, self._halo.own.start, band, factorise)
        if ranks.sum(not self._relaxation.is_definite):
            raise IndefiniteError("CG did not converge: the continuous matrix is not definite")

        corners = _corners(system)
        somewhere = np.empty(len(nodes.numbers), dtype=np.int64)
        somewhere[nodes.of_element.ravel()] = np.arange(nodes.of_element.size)
        elements, local = np.divmod(somewhere[start:stop], len(corners))
        self._interpolation = vertices.of_element[elements], corners[local]

    def presmooth(self, b: Floats, x: Floats) -> None:
        self._held[:] = 0
        self._relaxation.sweep(b, self._held, forwards=True)
        self._halo.fill(self._held)
        x[:] = self._held[self._halo.own]

    def restricted_residual(self, b: Floats, x: Floats) -> Floats:
        residual = self._relaxation.residual(b, self._held)
        return _restrict(*self._interpolation, residual, self.coarser.size)

    def prolongate(self, coarse: Floats, x: Floats) -> None:
        _interpolate(*self._interpolation, coarse, x)

    def postsmooth(self, b: Floats, x: Floats) -> None:
        self._held[self._halo.own] = x
        self._halo.fill(self._held)
        self._relaxation.sweep(b, self._held, forwards=False)
        x[:] = self._held[self._halo.own]


def _corners(system: System) -> Floats:
    """Return the barycentric coordinates of an element's nodes."""
    return multi_indices(system.background.dimension + 1, system.order) / system.order


def _own_rows(matrix: Rows, nodes: Nodes, ranks: Ranks) -> tuple[Rows, Ints]:
    """Add up the ranks' summands in this one's rows. Also return the columns' numbers."""
    if ranks.size == 1:
        return matrix, nodes.numbers
    rows, columns = nodes.numbers[matrix.rows], nodes.numbers[matrix.columns]
    bounds = np.searchsorted(rows, ranks.gather(nodes.owned[0])[1:])
    parts = list(zip(*(np.split(a, bounds) for a in (rows, columns, matrix.values)), strict=True))
    kept, parts[ranks.rank] = parts[ranks.rank], tuple(a[:0] for a in parts[ranks.rank])
    rows, columns, values = map(np.concatenate, zip(kept, *ranks.exchange(parts), strict=True))
    numbers = np.union1d(nodes.numbers, columns[len(kept[1]) :])
    order = np.argsort(rows, kind="stable")
    indptr = np.searchsorted(rows[order], np.arange(nodes.owned[0], nodes.owned[1] + 1))
    held = np.searchsorted(numbers, columns[order]).astype(np.int32)
    return Rows.of(values[order], held, indptr), numbers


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
