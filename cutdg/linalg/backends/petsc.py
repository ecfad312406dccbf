"""Solve with PETSc: multilevel CG, CHOLMOD or MUMPS. Eigenvalues come from SLEPc."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from cutdg._runtime.arrays import Floats
from cutdg._runtime.callbacks import callback
from cutdg._runtime.petsc import communicator, start_petsc, start_slepc
from cutdg._runtime.ranks import Ranks
from cutdg._runtime.threads import serial_blas
from cutdg.exceptions import InputError, SolveError
from cutdg.linalg.backends import cholmod, slepc
from cutdg.linalg.backends.options import (
    CHOLESKY,
    FACTORISATION,
    FACTORISATIONS,
    LU,
    MULTILEVEL,
    OptionGroup,
    adjusted,
    field_split,
    solver_defaults,
)
from cutdg.linalg.backends.petsc_database import Scope, given_options, temporary_scope
from cutdg.linalg.backends.petsc_objects import (
    as_vector,
    overwrite,
    serial,
    set_cycle,
    set_field_split,
    shell,
)
from cutdg.linalg.block_operator import BlockOperator
from cutdg.linalg.blocks import BlockMatrix
from cutdg.linalg.interface import (
    MAX_ON_STARS,
    Factors,
    IndefiniteError,
    Inverse,
    Library,
    LinearSolution,
    Operator,
    Pencil,
    SingularError,
    SlowError,
    Sparse,
)
from cutdg.linalg.system import BlockSystem
from cutdg.thresholds import FACTORISED_UNKNOWNS

PETSc = start_petsc()
HAS_MUMPS = PETSc.Sys.hasExternalPackage("mumps")

_FACTOR_OPTIONS = {
    f"factor_{name}": value for name, value in solver_defaults((FACTORISATION,), {}).items()
}
_REASONS = {code: name for name, code in vars(PETSc.KSP.ConvergedReason).items() if name.isupper()}
# The values of INFOG(1) for an allocation that failed, or a workspace that is too small.
_MUMPS_OUT_OF_MEMORY = (-5, -7, -8, -9, -11, -13, -14, -15, -17, -19, -20)


def direct(system: BlockSystem, options: str, ranks: Ranks) -> Inverse:
    """Factorise by CHOLMOD if the matrix proves to be small and definite, and else by MUMPS."""
    given = given_options(options)
    is_chosen = any(name.startswith(("pc_", "mat_", "ksp_type")) for name in given)
    is_small = system.unknowns <= FACTORISED_UNKNOWNS[system.background.dimension]
    may_be_definite = system.is_symmetric and not system.fields
    if cholmod.HAS_CHOLMOD and ranks.size == 1 and is_small and may_be_definite and not is_chosen:
        with suppress(IndefiniteError):
            return _KspInverse(system, (CHOLESKY,), options, ranks)
    if not HAS_MUMPS and "pc_type" not in given:
        return _stand_in().direct(system, options, ranks)
    return _KspInverse(system, (*_factorisation(system), _multilevel(system)), options, ranks)


def iterative(system: BlockSystem, options: str, ranks: Ranks, on_stars: bool) -> Inverse:
    preconditioners = _multilevel(system), *_factorisation(system)
    return _KspInverse(system, preconditioners, options, ranks, on_stars)


def _multilevel(system: BlockSystem) -> OptionGroup:
    if not system.fields:
        return MULTILEVEL
    return field_split([field.diagonal is None for field in system.fields])


def _factorisation(system: BlockSystem) -> list[OptionGroup]:
    return [FACTORISATION if system.is_symmetric else LU] * HAS_MUMPS


def factor_share(options: str, ranks: Ranks) -> float:
    if "pc_type" in given_options(options):  # the user has chosen the preconditioner
        return 0
    return 1 / ranks.size if HAS_MUMPS else _stand_in().factor_share(options, ranks)


def factorised(matrix: Sparse) -> AbstractContextManager[Factors]:
    pivoted = _mumps_factors if HAS_MUMPS else _stand_in().factorised
    return cholmod.factorised(matrix, pivoted) if cholmod.HAS_CHOLMOD else pivoted(matrix)


def largest_eigenvalue(operator: "Sparse | Operator", size: int, basis: int) -> float:
    """Return the largest |λ|, by SLEPc if it is installed, and otherwise by ARPACK."""
    library: Any = slepc if start_slepc() else _stand_in()
    return library.largest_eigenvalue(operator, size, basis)


def nearest_eigenpairs(pencil: Pencil, count: int) -> tuple[Floats, Floats]:
    library: Any = slepc if start_slepc() else _stand_in()
    return library.nearest_eigenpairs(pencil, count)


def _stand_in() -> Library:
    """Return the SciPy backend, for use without MUMPS or SLEPc. PETSc's own LU does not pivot."""
    from cutdg.linalg.backends import scipy  # slow to load

    return scipy


@contextmanager
def _mumps_factors(matrix: Sparse) -> Iterator[Factors]:
    with temporary_scope(_FACTOR_OPTIONS) as scope:
        yield _MumpsFactors.of(scope.keep(serial(matrix, "sbaij")), scope)


def _definite_inverse(ranks: Ranks, scope: Scope, blocks: BlockMatrix) -> Operator:
    if not HAS_MUMPS:
        from cutdg.linalg.backends.scipy import exact_inverse  # slow to load

        return exact_inverse(blocks, ranks)
    upper = scope.keep(blocks.to_petsc(ranks, is_symmetric=True))
    upper.setOption(PETSc.Mat.Option.SPD, True)
    factors = _MumpsFactors.of(upper, scope)
    try:
        factors.eigenvalues_below(0)
    except SingularError:
        raise IndefiniteError("CG did not converge: a part of the matrix is singular") from None
    return factors.solve


@dataclass
class _MumpsFactors:
    """MUMPS's factors of A − σI. The ``matrix`` is shifted in place, to keep the ordering."""

    ksp: Any
    matrix: Any
    unknown: Any
    work: Any
    diagonal: Any
    shift: float = 0

    @classmethod
    def of(cls, upper: Any, scope: Scope) -> "_MumpsFactors":
        ksp = scope.new_ksp(upper.comm, "factor_")
        ksp.setOperators(upper)
        ksp.setFromOptions()
        return cls(ksp, upper, *map(scope.keep, (*upper.createVecs(), upper.getDiagonal())))

    def solve(self, vector: Floats) -> Floats:
        self.work.array[:] = vector
        self.ksp.solve(self.work, self.unknown)
        _require_convergence(self.ksp)
        return self.unknown.array.copy()

    def update(self, matrix: Sparse) -> None:
        overwrite(self.matrix, serial(matrix, "sbaij"))
        self.matrix.getDiagonal(self.diagonal)
        self.shift = 0

    def eigenvalues_below(self, shift: float) -> int:
        if shift != self.shift:
            self.work.array[:], self.shift = self.diagonal.array_r - shift, shift
            self.matrix.setDiagonal(self.work)
        (pc := self.ksp.getPC()).setUp()
        if pc.getFailedReason():
            self.solve(self.diagonal.array_r)  # raises an error with the reason
        return _negative_pivots(pc)


class _KspInverse(Inverse):
    """A KSP with the first of our ``preconditioners`` that the user's options do not override."""

    def __init__(
        self,
        system: BlockSystem,
        preconditioners: tuple[OptionGroup, ...],
        options: str,
        ranks: Ranks,
        on_stars: bool = False,
    ) -> None:
        given = given_options(options)
        krylov = "cg" if system.is_symmetric and not system.fields else "gmres"
        defaults = solver_defaults(preconditioners, given, krylov)
        self._system, self._ranks, self._has_tolerance = system, ranks, "ksp_rtol" in given
        self._is_chosen = "ksp_type" in given or "pc_type" in given
        if system.fields and given.get("pc_type") == "mg":
            raise InputError(
                "solver: options: a product space takes '-pc_type fieldsplit', not 'mg'"
            )
        self._is_cycle = defaults.get("pc_type", given.get("pc_type")) == "mg"
        self._is_split = bool(system.fields) and "fieldsplit_0_ksp_type" in {**defaults, **given}
        self._by_mumps = defaults.get("pc_factor_mat_solver_type") == "mumps"
        defaults |= adjusted(defaults, given, system.background.dimension, ranks.size)
        if self._is_cycle and on_stars and "ksp_max_it" not in given:
            defaults["ksp_max_it"] = MAX_ON_STARS
        self._scope = scope = Scope(defaults | _FACTOR_OPTIONS, options, ranks)
        try:
            with scope.active(), _final_if(self._is_chosen):
                self._comm = communicator(ranks)
                self._ksp = ksp = scope.new_ksp(self._comm)
                ksp.setOperators(scope.keep(self._matrix(system)))
                ksp.setFromOptions()
                if self._is_cycle or self._is_split:
                    factorise = partial(_definite_inverse, ranks, scope)
                    complete = set_cycle if self._is_cycle else set_field_split
                    complete(ksp.getPC(), system, ranks, factorise, on_stars, scope)
                ranks.check()
                if preconditioners[0] is CHOLESKY and not cholmod.is_set_up(ksp.getPC()):
                    raise IndefiniteError("the matrix is not definite")
                ksp.setUp()
                self.negative_pivots = _negative_pivots(ksp.getPC())
        except BaseException:
            scope.close()
            raise

    def solve(self, load: Floats, tolerance: float) -> LinearSolution:
        ksp, solution = self._ksp, np.zeros(len(load))
        # PETSc may scale an explicit matrix's load in place.
        load = np.require(load, float, ["C", "W"]) if self._is_cycle else load.copy()
        with (
            self._scope.active(),
            as_vector(load, self._system, self._comm) as given,
            as_vector(solution, self._system, self._comm) as unknown,
        ):
            ksp.setTolerances(rtol=None if self._has_tolerance else tolerance)
            ksp.solve(given, unknown)
            with _final_if(self._is_chosen):
                _require_convergence(ksp)
            _require_small_residual(ksp, given, unknown)
            self._scope.warn_of_unused()
            return LinearSolution(solution, _name(ksp), ksp.getIterationNumber())

    def update(self, system: BlockSystem) -> bool:
        if self._is_cycle or self._is_split or self._ksp.getPC().getFailedReason():
            return False
        with self._scope.active(), serial_blas():
            overwrite(self._ksp.getOperators()[0], self._matrix(system))
            if not cholmod.is_set_up(self._ksp.getPC()):
                return False
            self._system, self.negative_pivots = system, _negative_pivots(self._ksp.getPC())
        return True

    def close(self) -> None:
        self._scope.close()

    def _matrix(self, system: BlockSystem) -> Any:
        if self._is_cycle:
            product = callback(BlockOperator(system.operator, self._ranks).times, self._ranks)
            return shell(product, system.rows, self._ranks)
        return system.operator.to_petsc(self._ranks, self._by_mumps and system.is_symmetric)


@contextmanager
def _final_if(is_chosen: bool) -> Iterator[None]:
    """If the user chose the solver, turn an `IndefiniteError` into a final `SolveError`.

    No other method is then tried. The breakdown may be due to that solver, and not to the matrix.
    """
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
    _require_memory(ksp)
    reason = _REASONS[code]
    message = f"{_name(ksp)} did not converge: {reason} after {ksp.getIterationNumber()} iterations"
    if ksp.getType() == "preonly":
        raise SingularError(f"{message}; the matrix is probably singular")
    if code == PETSc.KSP.ConvergedReason.DIVERGED_MAX_IT:
        raise SlowError(message)
    # The preconditioner's set-up fails where it meets a diagonal entry that is not positive.
    is_indefinite = any(word in reason for word in ("INDEFINITE", "FAILED", "NANORINF"))
    raise (IndefiniteError if is_indefinite else SolveError)(message)


def _require_memory(ksp: Any) -> None:
    """Raise `SolveError` if a factorisation has failed for lack of memory."""
    pc = ksp.getPC()
    is_mumps = pc.getType() in ("lu", "cholesky") and pc.getFactorSolverType() == "mumps"
    if is_mumps and (code := pc.getFactorMatrix().getMumpsInfog(1)) in _MUMPS_OUT_OF_MEMORY:
        raise SolveError(
            f"MUMPS ran out of memory (its error {code}); use fewer cells or more MPI ranks, or "
            "raise its limits with the options -mat_mumps_icntl_14 and -mat_mumps_icntl_23"
        )
    if pc.getFailedReason() == PETSc.PC.FailedReason.FACTOR_OUTMEMORY:
        raise SolveError(f"{_name(ksp)}: the factorisation ran out of memory")


def _require_small_residual(ksp: Any, load: Any, unknown: Any) -> None:
    """Check the residual of a method that computes none, and so always reports success."""
    if ksp.getConvergedReason() != PETSc.KSP.ConvergedReason.CONVERGED_ITS:
        return
    operator = ksp.getOperators()[0]
    operator.mult(unknown, residual := load.duplicate())
    residual.axpy(-1, load)
    left = residual.norm()
    residual.destroy()
    is_exact, size = ksp.getPC().getType() in FACTORISATIONS, load.norm()
    if left <= (1e-8 if is_exact else ksp.getTolerances()[0]) * size:
        return
    if operator.getType() != "python":  # this norm takes as long as a product
        size += operator.norm(PETSc.NormType.INFINITY) * unknown.norm()
    if not left <= (1e-8 if is_exact else np.finfo(float).eps) * size:
        raise SolveError(f"{_name(ksp)} left a residual of {left:.3g}")


def _name(ksp: Any) -> str:
    pc = ksp.getPC()
    method = pc.getFactorSolverType() if pc.getType() in ("lu", "cholesky") else pc.getType()
    method = "mg" if method == "python" else method
    return f"petsc {method}" if ksp.getType() == "preonly" else f"petsc {ksp.getType()}+{method}"
