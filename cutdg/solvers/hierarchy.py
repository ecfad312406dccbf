"""The preconditioner: one multigrid cycle through V_h, continuous P_k and continuous P1.

The penalties make every discontinuous function expensive, so block Gauss–Seidel damps those well.
What it leaves is continuous. On P1 that is an ordinary algebraic multigrid problem.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cutdg.arrays import Floats, Ints
from cutdg.assembly.system import System
from cutdg.kernels import kernel
from cutdg.lifetime import return_freed_memory
from cutdg.mesh.reference import multi_indices
from cutdg.ranks import Ranks
from cutdg.solvers.aggregation import aggregated
from cutdg.solvers.block_operator import BlockOperator
from cutdg.solvers.continuous import Nodes, continuous_nodes
from cutdg.solvers.cycle import Cycle, Level
from cutdg.solvers.galerkin import restricted, summand
from cutdg.solvers.halo import Halo
from cutdg.solvers.interface import IndefiniteError, Operator
from cutdg.solvers.relaxation import CutElements, Factorise, Relaxation
from cutdg.solvers.rows import Rows, grouped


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
    def of(cls, matrix: Rows, numbers: Ints, owned: tuple[int, int]) -> "Coarsest":
        """Mirror the lower triangle, which gives the same sum over the ranks.

        A rank sums only its own elements' rows, and rounding leaves some entries whose mirror
        images cancel. PETSc trusts a symmetric matrix's pattern, and its orderings overrun their
        arrays on any other.
        """
        rows, columns = matrix.rows, matrix.columns
        lower, strictly = np.flatnonzero(rows >= columns), np.flatnonzero(rows > columns)
        both = np.concatenate([rows[lower], columns[strictly]])
        _, order = grouped(both, len(numbers))  # by rows, or PETSc would sort them slowly
        return cls(
            numbers[both[order]],
            numbers[np.concatenate([columns[lower], rows[strictly]])[order]],
            matrix.values[np.concatenate([lower, strictly])[order]],
            owned,
        )

    @classmethod
    def whole(cls, matrix: Rows) -> "Coarsest":
        return cls.of(matrix, np.arange(len(matrix)), (0, len(matrix)))


def multigrid(
    system: System,
    operator: BlockOperator,
    algebraic: Callable[[Coarsest], Operator],
    factorise: Factorise | None,
    aggregates: bool,
) -> Cycle:
    """Set up all levels.

    ``algebraic`` returns an approximate inverse on the rows that this rank owns: those of P1, or
    of a smaller level if a lone rank ``aggregates`` first. With a way to ``factorise``, the
    smoother on P_k solves for all cut elements at once.
    """
    elements, ranks = system.elements, operator.ranks
    operator.require_definite_diagonal()
    nodes = vertices = continuous_nodes(system, 1, ranks)
    level = _on_vertices(system, vertices, algebraic, aggregates, ranks)
    if system.order > 1:
        nodes = continuous_nodes(system, system.order, ranks)
        level = _on_nodes(system, nodes, vertices, level.correct, factorise, ranks)
    own = nodes.of_element[slice(*elements.owned)].ravel()
    return Cycle(operator, own, level, on_patches=system.order > 1 and not factorise)


def _on_vertices(
    system: System,
    vertices: Nodes,
    algebraic: Callable[[Coarsest], Operator],
    aggregates: bool,
    ranks: Ranks,
) -> Level:
    linear = restricted(system.blocks, _corners(system)) if system.order > 1 else system.blocks
    matrix = summand(linear, system.elements, vertices)
    if aggregates:
        inverse = aggregated(matrix, lambda small: algebraic(Coarsest.whole(small)))
    else:
        inverse = algebraic(Coarsest.of(matrix, vertices.numbers, vertices.owned))
    halo = Halo(vertices.numbers, vertices.owned, ranks)

    def correct(residual: Floats) -> Floats:
        halo.collect(residual)
        residual[halo.own] = inverse(residual[halo.own])
        halo.fill(residual)
        return residual

    return Level(len(matrix), matrix.times, correct)


def _on_nodes(
    system: System,
    nodes: Nodes,
    vertices: Nodes,
    below: Operator,
    factorise: Factorise | None,
    ranks: Ranks,
) -> Level:
    matrix, numbers = _own_rows(summand(system.blocks, system.elements, nodes), nodes, ranks)
    halo = Halo(numbers, nodes.owned, ranks)
    held = np.searchsorted(numbers, nodes.numbers) if ranks.size > 1 else slice(None)
    start, stop = np.searchsorted(nodes.numbers, nodes.owned).tolist()
    band = CutElements.of(system.elements.is_cut, vertices.of_element, nodes.of_element - start)
    return_freed_memory()
    relaxation = Relaxation.of(matrix, halo.own.start, band, factorise)
    if ranks.sum(not relaxation.is_definite):
        raise IndefiniteError("CG did not converge: the continuous matrix is not positive definite")

    corners = _corners(system)
    somewhere = np.empty(len(nodes.numbers), dtype=np.int64)
    somewhere[nodes.of_element.ravel()] = np.arange(nodes.of_element.size)
    elements, local = np.divmod(somewhere[start:stop], len(corners))
    interpolation = vertices.of_element[elements], corners[local]

    def cycle(residual: Floats) -> Floats:
        sums, x = np.zeros((2, halo.size))
        sums[held] = residual
        halo.collect(sums)
        b = sums[halo.own]
        relaxation.sweep(b, x, forwards=True)
        halo.fill(x)
        coarse = _restrict(*interpolation, relaxation.residual(b, x), len(vertices.numbers))
        _interpolate(*interpolation, below(coarse), x[halo.own])
        halo.fill(x)
        relaxation.sweep(b, x, forwards=False)
        halo.fill(x)
        return x[held]

    def times(values: Floats) -> Floats:
        x, image = np.zeros((2, halo.size))
        x[held] = values
        halo.fill(x)
        image[halo.own] = matrix.times(x)
        return image[held]

    return Level(len(nodes.numbers), times, cycle)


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
