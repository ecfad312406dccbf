"""Solve without PETSc, on one rank: by our multigrid cycle with PyAMG on P1, or by SuperLU."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import ArpackError, LinearOperator, SuperLU, eigsh

from cutdg._runtime.arrays import Floats
from cutdg._runtime.notices import warn
from cutdg._runtime.ranks import SERIAL, Ranks
from cutdg.exceptions import SolveError
from cutdg.linalg.block_operator import BlockOperator
from cutdg.linalg.blocks import BlockMatrix
from cutdg.linalg.interface import (
    EIGENPAIR_TOLERANCE,
    LANCZOS_TOLERANCE,
    MAX_ITERATIONS,
    MAX_ON_STARS,
    Factors,
    IndefiniteError,
    Inverse,
    LinearSolution,
    Operator,
    Pencil,
    SlowError,
    Sparse,
)
from cutdg.linalg.multigrid.entries import Entries
from cutdg.linalg.multigrid.hierarchy import multigrid
from cutdg.linalg.rigid_motions import rigid_motions
from cutdg.linalg.superlu import superlu
from cutdg.linalg.system import BlockSystem

_SUPERLU_OVER_MUMPS = 5  # the ratio of memory: SuperLU stores both triangles, and orders worse
_RESTART = 30  # GMRES restarts after this many iterations, as in PETSc


class _Function(Inverse):
    def __init__(
        self, function: Callable[[Floats, float], LinearSolution], negative_pivots: int = 0
    ) -> None:
        self._function, self.negative_pivots = function, negative_pivots

    def solve(self, load: Floats, tolerance: float) -> LinearSolution:
        return self._function(load, tolerance)


def direct(system: BlockSystem, options: str, ranks: Ranks) -> Inverse:
    """Factorise with SuperLU. Under MPI without MUMPS, each rank factorises the whole matrix."""
    _ignore(options, ranks)
    matrix = _whole(system.operator, ranks)
    inverse, negative_pivots = (
        _inverse_and_inertia(matrix) if system.is_symmetric else (_inverse(matrix, 1), 0)
    )
    own = _on_own_rows(inverse, system.operator, ranks)
    return _Function(lambda load, _: LinearSolution(own(load), "scipy superlu", 1), negative_pivots)


def exact_inverse(blocks: BlockMatrix, ranks: Ranks = SERIAL) -> Operator:
    """Return b ↦ A⁻¹ b for a definite matrix. Each rank factorises all of it, as in `direct`."""
    return _on_own_rows(_inverse(_whole(blocks, ranks), 0), blocks, ranks)


def _whole(blocks: BlockMatrix, ranks: Ranks) -> sparse.csr_array:
    return sparse.vstack(ranks.gather(blocks.to_scipy().tocsr()), format="csr")


def _on_own_rows(inverse: Operator, blocks: BlockMatrix, ranks: Ranks) -> Operator:
    owned = slice(*ranks.span((len(blocks.indptr) - 1) * blocks.size))
    return lambda load: inverse(np.concatenate(ranks.gather(load)))[owned]


def iterative(system: BlockSystem, options: str, ranks: Ranks, on_stars: bool) -> Inverse:
    """Set up CG or GMRES, preconditioned with the multigrid cycle.

    We use PyAMG's methods, since they stop on the preconditioned residual, as PETSc's do. SciPy's
    do not.
    """
    from pyamg.krylov import cg, gmres  # slow to load

    if system.fields:
        raise SolveError("iterating on a product space needs PETSc; use method='direct'")
    _ignore(options, ranks)
    cycle = multigrid(system, ranks, _algebraic, exact_inverse, on_stars)
    maps = BlockOperator(system.operator).times, cycle
    matrix, preconditioner = (_definite(apply, system.unknowns) for apply in maps)
    name = "cg" if system.is_symmetric else "gmres"
    most = MAX_ON_STARS if on_stars else MAX_ITERATIONS

    def solve(load: Floats, tolerance: float) -> LinearSolution:
        if not load.any():
            return LinearSolution(np.zeros(len(load)), f"scipy {name}+mg", 0)
        steps: list[float] = []
        common = {"tol": tolerance, "M": preconditioner, "residuals": steps}
        if system.is_symmetric:
            solution, failed = cg(matrix, load, criteria="MrMr", maxiter=most, **common)
        else:
            solution, failed = gmres(
                matrix, load, restart=_RESTART, maxiter=most // _RESTART, **common
            )
        if failed:
            raise SlowError(f"{name.upper()} did not converge in {most} iterations")
        return LinearSolution(solution, f"scipy {name}+mg", len(steps) - 1)

    return _Function(solve)


def _definite(apply: Callable[[Floats, Floats], object], size: int) -> LinearOperator:
    """Return an operator that raises `IndefiniteError` if xᵀ A x < 0. PyAMG would only warn."""

    def checked(vector: Floats) -> Floats:
        apply(vector, image := np.empty(size))
        if not vector @ image >= 0:
            raise IndefiniteError("CG did not converge: the matrix is not definite")
        return image

    return LinearOperator((size, size), checked, dtype=float)


def factor_share(options: str, ranks: Ranks) -> float:
    return _SUPERLU_OVER_MUMPS


@contextmanager
def factorised(matrix: Sparse) -> Iterator[Factors]:
    yield _SuperLUFactors(sparse.csr_array(matrix))


class _SuperLUFactors:
    def __init__(self, matrix: sparse.csr_array) -> None:
        self.update(matrix)

    def update(self, matrix: Sparse) -> None:
        self._matrix, self.solve = (rows := matrix.tocsr()), _inverse(rows)

    def eigenvalues_below(self, shift: float) -> int:
        shifted = self._matrix - shift * sparse.eye_array(self._matrix.shape[0])
        return _negative_pivots(superlu(shifted, pivot_threshold=0)[1])


def largest_eigenvalue(operator: "Sparse | Operator", size: int, basis: int) -> float:
    """Return the largest |λ| of a symmetric matrix or operator, by ARPACK."""
    if callable(operator):
        operator = LinearOperator((size, size), operator, dtype=float)
    start = np.random.default_rng(0).standard_normal(size)
    try:
        values = eigsh(
            operator, 1, v0=start, ncv=basis, tol=LANCZOS_TOLERANCE, return_eigenvectors=False
        )
    except ArpackError as error:
        raise SolveError(f"the condition number did not converge: {error}") from None
    return float(abs(values[0]))


def nearest_eigenpairs(pencil: Pencil, count: int) -> tuple[Floats, Floats]:
    """Return the eigenpairs of K x = λ M x that are nearest zero, by ARPACK.

    Under MPI every rank runs ARPACK on whole vectors, and only the products are distributed.
    """
    ranks, size = pencil.ranks, pencil.ranks.sum(pencil.rows)
    own = slice(*ranks.span(pencil.rows))

    def whole(operator: Operator) -> LinearOperator:
        def product(vector: Floats) -> Floats:
            return np.concatenate(ranks.gather(operator(vector[own])))

        return LinearOperator((size, size), product, dtype=float)

    K, M, inverse = map(whole, (pencil.stiffness, pencil.mass, pencil.inverse))
    start = np.random.default_rng(0).standard_normal(size)
    try:
        values, vectors = eigsh(K, count, M, 0, v0=start, tol=EIGENPAIR_TOLERANCE, OPinv=inverse)
    except ArpackError as error:
        raise SolveError(f"the eigenvalues did not converge: {error}") from None
    return values, vectors[own].T


def _inverse(matrix: sparse.csr_array, pivot_threshold: float = 0.01) -> Operator:
    return superlu(matrix, pivot_threshold)[0]


def _inverse_and_inertia(matrix: sparse.csr_array) -> tuple[Operator, int]:
    """Return b ↦ A⁻¹ b and the number of negative eigenvalues.

    With diagonal pivots, the pivots have the signs of the eigenvalues. But that factorisation is
    stable only if all are positive, so an indefinite matrix is factorised again with pivoting.
    """
    inverse, factors = superlu(matrix, pivot_threshold=0)
    if not (negative := _negative_pivots(factors)):
        return inverse, 0
    del inverse, factors  # free memory for the second factorisation
    return _inverse(matrix), negative


def _negative_pivots(factors: SuperLU) -> int:
    met_zero = bool((factors.perm_r != factors.perm_c).any())
    return max(int((factors.U.diagonal() < 0).sum()), int(met_zero))


def _ignore(options: str, ranks: Ranks) -> None:
    if options:
        warn("PETSc options have no effect on SciPy's solver", ranks)


def _algebraic(entries: Entries) -> Operator:
    import pyamg  # slow to load

    places = entries.rows.astype(np.int32), entries.columns.astype(np.int32)
    half = sparse.csr_array((entries.values, places), shape=(entries.owned[1],) * 2)
    matrix, motions = half + half.T, None
    if entries.positions is not None:
        matrix = matrix.tobsr((entries.components,) * 2)
        motions = rigid_motions(
            entries.positions - entries.positions.mean(axis=0), entries.components
        )
    return (
        pyamg.smoothed_aggregation_solver(
            matrix,
            None if motions is None else motions.reshape(len(motions), -1).T,
            strength=("symmetric", {"theta": 0.02}),
            smooth=("jacobi", {"weighting": "local"}),  # the default draws random vectors
            max_coarse=500,
            coarse_solver="splu",
        )
        .aspreconditioner()
        .matvec
    )
