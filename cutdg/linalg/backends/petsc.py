"""Solve with PETSc: multilevel CG, or MUMPS. Eigenvalues come from SLEPc."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from cutdg._runtime.arrays import Floats
from cutdg._runtime.petsc import communicator, start_petsc, start_slepc
from cutdg._runtime.ranks import SERIAL, Ranks
from cutdg.diffusion.system import System
from cutdg.exceptions import SolveError
from cutdg.linalg.backends.options import (
    FACTORISATION,
    FACTORISATIONS,
    LU,
    MULTILEVEL,
    Part,
    adjusted,
    solver_defaults,
)
from cutdg.linalg.backends.petsc_database import given_options, options_in_force
from cutdg.linalg.backends.petsc_objects import (
    Keep,
    as_vector,
    serial,
    set_cycle,
    shell,
)
from cutdg.linalg.block_operator import BlockOperator
from cutdg.linalg.blocks import BlockMatrix
from cutdg.linalg.interface import (
    LANCZOS_TOLERANCE,
    MAX_ITERATIONS,
    MAX_ON_STARS,
    Factors,
    IndefiniteError,
    Library,
    LinearSolution,
    Operator,
    SingularError,
    SlowError,
    Solver,
    Sparse,
)

PETSc = start_petsc()
HAS_MUMPS = PETSc.Sys.hasExternalPackage("mumps")

_FACTOR_OPTIONS = {
    f"factor_{name}": value for name, value in solver_defaults((FACTORISATION,), {}).items()
}
_REASONS = {code: name for name, code in vars(PETSc.KSP.ConvergedReason).items() if name.isupper()}


def direct(system: System, options: str, ranks: Ranks) -> AbstractContextManager[Solver]:
    if not HAS_MUMPS and "pc_type" not in given_options(options):
        return _stand_in().direct(system, options, ranks)
    return _solver(system, (*_factorisation(system), MULTILEVEL), options, ranks)


def iterative(
    system: System, options: str, ranks: Ranks, on_stars: bool
) -> AbstractContextManager[Solver]:
    return _solver(system, (MULTILEVEL, *_factorisation(system)), options, ranks, on_stars)


def _factorisation(system: System) -> list[Part]:
    return [FACTORISATION if system.is_symmetric else LU] * HAS_MUMPS


def factor_share(options: str, ranks: Ranks) -> float:
    if "pc_type" in given_options(options):  # then nothing is factorised unasked
        return 0
    return 1 / ranks.size if HAS_MUMPS else _stand_in().factor_share(options, ranks)


def factorised(matrix: Sparse) -> AbstractContextManager[Factors]:
    return _mumps_factors(matrix) if HAS_MUMPS else _stand_in().factorised(matrix)


def largest_eigenvalue(operator: "Sparse | Operator", size: int, basis: int) -> float:
    """Use SLEPc's Krylov–Schur method, or ARPACK where PETSc came without SLEPc."""
    if not (slepc := start_slepc()):
        return _stand_in().largest_eigenvalue(operator, size, basis)
    raised: list[BaseException] = []

    def guarded(vector: Floats) -> Floats:
        """SLEPc loses an exception in a callback, even an interrupt. Let it finish on I."""
        try:
            return vector if raised else operator(vector)
        except BaseException as error:
            raised.append(error)
            return vector

    with options_in_force({}, "", SERIAL) as keep:
        solver = keep(slepc.EPS().create(PETSc.COMM_SELF))
        solver.setOperators(keep(serial(guarded if callable(operator) else operator, size)))
        solver.setProblemType(slepc.EPS.ProblemType.HEP)
        solver.setWhichEigenpairs(slepc.EPS.Which.LARGEST_MAGNITUDE)
        solver.setDimensions(1, basis)
        solver.setTolerances(LANCZOS_TOLERANCE, MAX_ITERATIONS)
        solver.solve()
        if raised:
            raise raised[0]
        if not solver.getConverged():
            raise SolveError("the condition number did not converge in SLEPc")
        return abs(solver.getEigenvalue(0))


def _stand_in() -> Library:
    """PETSc's own factorisations do not pivot, so without MUMPS we take SuperLU from SciPy."""
    from cutdg.linalg.backends import scipy  # slow to load

    return scipy


@contextmanager
def _mumps_factors(matrix: Sparse) -> Iterator[Factors]:
    with options_in_force(_FACTOR_OPTIONS, "", SERIAL) as keep:
        whole = keep(serial(matrix, matrix.shape[0]))
        upper = keep(whole.convert("sbaij", PETSc.Mat()))
        whole.destroy()
        yield _MumpsFactors.of(upper, keep)


def _definite_inverse(ranks: Ranks, keep: Keep, blocks: BlockMatrix) -> Operator:
    if not HAS_MUMPS:
        from cutdg.linalg.backends.scipy import exact_inverse  # slow to load

        return exact_inverse(blocks, ranks)
    upper = keep(blocks.to_petsc(ranks, is_symmetric=True))
    upper.setOption(PETSc.Mat.Option.SPD, True)
    factors = _MumpsFactors.of(upper, keep)
    try:
        factors.eigenvalues_below(0)
    except SingularError:
        raise IndefiniteError("CG did not converge: a part of the matrix is singular") from None
    return factors.solve


@dataclass
class _MumpsFactors:
    """The ``matrix`` is shifted in place, so that MUMPS keeps its ordering."""

    ksp: Any
    matrix: Any
    unknown: Any
    work: Any
    diagonal: Any
    shift: float = 0

    @classmethod
    def of(cls, upper: Any, keep: Keep) -> "_MumpsFactors":
        ksp = keep(PETSc.KSP().create(upper.comm))
        ksp.setOptionsPrefix("factor_")
        ksp.setOperators(upper)
        ksp.setFromOptions()
        return cls(ksp, upper, *map(keep, (*upper.createVecs(), upper.getDiagonal())))

    def solve(self, vector: Floats) -> Floats:
        self.work.array[:] = vector
        self.ksp.solve(self.work, self.unknown)
        _require_convergence(self.ksp)
        return self.unknown.array.copy()

    def eigenvalues_below(self, shift: float) -> int:
        if shift != self.shift:
            self.work.array[:], self.shift = self.diagonal.array_r - shift, shift
            self.matrix.setDiagonal(self.work)
        (pc := self.ksp.getPC()).setUp()
        if pc.getFailedReason():
            self.solve(self.diagonal.array_r)  # which says why
        return _negative_pivots(pc)


@contextmanager
def _solver(
    system: System,
    preconditioners: tuple[Part, ...],
    options: str,
    ranks: Ranks,
    on_stars: bool = False,
) -> Iterator[Solver]:
    given = given_options(options)
    defaults = solver_defaults(preconditioners, given, "cg" if system.is_symmetric else "gmres")
    is_chosen = "ksp_type" in given or "pc_type" in given
    is_ours = defaults.get("pc_type", given.get("pc_type")) == "mg"
    by_mumps = defaults.get("pc_factor_mat_solver_type") == "mumps"
    defaults |= adjusted(defaults, given, system.background.dimension, ranks.size)
    if is_ours and on_stars and "ksp_max_it" not in given:
        defaults["ksp_max_it"] = MAX_ON_STARS
    with options_in_force(defaults | _FACTOR_OPTIONS, options, ranks) as keep:
        ksp = keep(PETSc.KSP().create(communicator(ranks)))
        if is_ours:
            operator = keep(shell(BlockOperator(system.operator, ranks), system))
        else:
            operator = keep(system.operator.to_petsc(ranks, by_mumps and system.is_symmetric))
        ksp.setOperators(operator)
        ksp.setFromOptions()
        if is_ours:
            factorise = partial(_definite_inverse, ranks, keep)
            with _final_if(is_chosen):
                set_cycle(ksp.getPC(), system, ranks, factorise, on_stars, keep)
        ksp.setUp()

        def solve(vector: Floats, tolerance: float) -> LinearSolution:
            ksp.setTolerances(rtol=None if "ksp_rtol" in given else tolerance)
            solution = np.zeros(len(vector))
            # PETSc may scale an explicit matrix's load in place.
            vector = np.require(vector, float, ["C", "W"]) if is_ours else vector.copy()
            with (
                as_vector(vector, system, ranks) as load,
                as_vector(solution, system, ranks) as unknown,
            ):
                ksp.solve(load, unknown)
                with _final_if(is_chosen):
                    _require_convergence(ksp)
                _require_small_residual(ksp, load, unknown)
            return LinearSolution(solution, _name(ksp), ksp.getIterationNumber())

        yield Solver(solve, _negative_pivots(ksp.getPC()))


@contextmanager
def _final_if(is_chosen: bool) -> Iterator[None]:
    """A solver that the user chose is not replaced, and its breakdown may be its own fault."""
    try:
        yield
    except IndefiniteError as error:
        if not is_chosen:
            raise
        raise SolveError(
            f"{error}; the matrix or the preconditioner is not definite: "
            "try without the PETSc options that choose the solver"
        ) from None


def _negative_pivots(pc: Any) -> int:
    if pc.getType() != "cholesky" or pc.getFailedReason():
        return 0
    factors, package = pc.getFactorMatrix(), pc.getFactorSolverType()
    if package == "mumps":
        return factors.getMumpsInfog(12)
    return factors.getInertia()[0] if package == "petsc" else 0


def _require_convergence(ksp: Any) -> None:
    if (code := ksp.getConvergedReason()) > 0:
        return
    reason = _REASONS[code]
    message = f"{_name(ksp)} did not converge: {reason} after {ksp.getIterationNumber()} iterations"
    if ksp.getPC().getFailedReason() == PETSc.PC.FailedReason.FACTOR_OUTMEMORY:
        raise SolveError(f"{message}; the factorisation ran out of memory")
    if ksp.getType() == "preonly":
        raise SingularError(f"{message}; the matrix is probably singular")
    if code == PETSc.KSP.ConvergedReason.DIVERGED_MAX_IT:
        raise SlowError(message)
    # The preconditioner's set-up fails where it meets a diagonal entry that is not positive.
    is_indefinite = any(word in reason for word in ("INDEFINITE", "FAILED", "NANORINF"))
    raise (IndefiniteError if is_indefinite else SolveError)(message)


def _require_small_residual(ksp: Any, load: Any, unknown: Any) -> None:
    """Check a method that measures no residual, and so reports success whatever it did."""
    if ksp.getConvergedReason() != PETSc.KSP.ConvergedReason.CONVERGED_ITS:
        return
    operator = ksp.getOperators()[0]
    operator.mult(unknown, residual := load.duplicate())
    residual.axpy(-1, load)
    left = residual.norm()
    residual.destroy()
    is_shell = operator.getType() == "python"
    size = load.norm() + (
        0 if is_shell else operator.norm(PETSc.NormType.INFINITY) * unknown.norm()
    )
    if ksp.getPC().getType() in FACTORISATIONS:
        allowed = 1e-8 * size
    else:
        allowed = max(ksp.getTolerances()[0] * load.norm(), np.finfo(float).eps * size)
    if not left <= allowed:
        raise SolveError(f"{_name(ksp)} left a residual of {left:.3g}")


def _name(ksp: Any) -> str:
    pc = ksp.getPC()
    method = pc.getFactorSolverType() if pc.getType() in ("lu", "cholesky") else pc.getType()
    method = "mg" if method == "python" else method
    return f"petsc {method}" if ksp.getType() == "preonly" else f"petsc {ksp.getType()}+{method}"
