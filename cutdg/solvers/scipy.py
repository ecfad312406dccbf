"""Solve without PETSc, on one rank: the same cycle with PyAMG at its bottom, or SuperLU."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from cutdg.arrays import Floats
from cutdg.assembly.system import System
from cutdg.notices import warn
from cutdg.ranks import Ranks
from cutdg.solvers.block_operator import BlockOperator
from cutdg.solvers.gradients import conjugate_gradients
from cutdg.solvers.hierarchy import Coarsest, multigrid
from cutdg.solvers.interface import (
    MAX_ITERATIONS,
    LinearSolution,
    Operator,
    SingularError,
    Solver,
    most_on_patches,
)

_SUPERLU_OVER_MUMPS = 5  # in memory: it stores both triangles, and orders them less well


@contextmanager
def direct(system: System, options: str, ranks: Ranks) -> Iterator[Solver]:
    """Factorise. Several ranks, whose PETSc lacks MUMPS, each factorise the whole matrix."""
    _ignore(options, ranks)
    matrix = sparse.vstack(ranks.gather(system.matrix.tocsr()), format="csr")
    inverse, negative_pivots = _inverse_and_inertia(matrix)
    start = ranks.offset(len(system.load))

    def solve(load: Floats, tolerance: float) -> LinearSolution:
        whole = inverse(np.concatenate(ranks.gather(load)))
        return LinearSolution(whole[start : start + len(load)], "scipy superlu", 1)

    yield Solver(solve, negative_pivots)


@contextmanager
def iterative(system: System, options: str, ranks: Ranks, on_patches: bool) -> Iterator[Solver]:
    _ignore(options, ranks)
    operator = BlockOperator(system.blocks, ranks)
    cycle = multigrid(
        system, operator, _algebraic, None if on_patches else _inverse, aggregates=True
    )

    def precondition(residual: Floats) -> Floats:
        cycle(residual, correction := np.empty(len(residual)))
        return correction

    def solve(load: Floats, tolerance: float, floor: float = 0) -> LinearSolution:
        most = most_on_patches(ranks) if on_patches else MAX_ITERATIONS
        found = conjugate_gradients(operator.times, precondition, load, most, tolerance, floor)
        return LinearSolution(found[0], "scipy cg+mg", found[1])

    yield Solver(solve, with_start=partial(cycle.solve, solve))


def factor_share(options: str, ranks: Ranks) -> float:
    return _SUPERLU_OVER_MUMPS


@contextmanager
def factorised(matrix: sparse.csr_array) -> Iterator[Operator]:
    """Provide b ↦ A⁻¹ b."""
    yield _inverse(matrix)


def _inverse(matrix: sparse.csr_array) -> Operator:
    return _factorise(matrix, pivot_threshold=0.01)[0]


def _inverse_and_inertia(matrix: sparse.csr_array) -> tuple[Operator, int]:
    """Return b ↦ A⁻¹ b and the number of negative eigenvalues.

    Pivots from the diagonal have the eigenvalues' signs, but are safe only if all are positive.
    """
    inverse, factors = _factorise(matrix, pivot_threshold=0)
    met_zero = bool((factors.perm_r != factors.perm_c).any())
    negative = max(int((factors.U.diagonal() < 0).sum()), int(met_zero))
    if negative == 0:
        return inverse, 0
    del inverse, factors  # make room for the next
    return _inverse(matrix), negative


def _factorise(matrix: sparse.csr_array, pivot_threshold: float) -> tuple[Operator, SuperLU]:
    # Equilibrating lets SuperLU keep to the diagonal, and so to its symmetric ordering.
    scale = 1 / np.sqrt(np.where(matrix.diagonal() == 0, 1, np.abs(matrix.diagonal())))
    scaled = sparse.csc_array(matrix * scale[:, None] * scale)
    try:
        factors = splu(scaled, "MMD_AT_PLUS_A", pivot_threshold, options={"SymmetricMode": True})
    except RuntimeError:
        raise SingularError("scipy superlu failed: the matrix is singular") from None
    return lambda vector: scale * factors.solve(scale * vector), factors


def _ignore(options: str, ranks: Ranks) -> None:
    if options:
        warn("PETSc options have no effect on SciPy's solver", ranks)


def _algebraic(coarsest: Coarsest) -> Operator:
    import pyamg  # slow to load

    places = coarsest.rows.astype(np.int32), coarsest.columns.astype(np.int32)
    return (
        pyamg.smoothed_aggregation_solver(
            sparse.csr_array((coarsest.values, places), shape=(coarsest.owned[1],) * 2),
            strength=("symmetric", {"theta": 0.02}),
            smooth=("jacobi", {"weighting": "local"}),  # the default draws random vectors
            max_coarse=500,
            coarse_solver="splu",
        )
        .aspreconditioner()
        .matvec
    )
