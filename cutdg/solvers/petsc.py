"""Solve with PETSc: multilevel CG, or MUMPS."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from cutdg.arrays import Floats
from cutdg.assembly.system import System
from cutdg.exceptions import CutDGWarning, InputError, SolveError
from cutdg.ranks import SERIAL, Ranks
from cutdg.solvers.hierarchy import Level, coarse_levels
from cutdg.solvers.interface import MAX_ITERATIONS, IndefiniteError, LinearSolution, SingularError
from cutdg.solvers.smoother import BlockGaussSeidel
from cutdg.solvers.startup import start_petsc

PETSc = start_petsc()

_DIRECT = {
    "ksp_type": "preonly",
    "pc_type": "cholesky",  # for MUMPS this is a pivoted LDLᵀ, so it may be indefinite
    "pc_factor_mat_solver_type": "mumps",
    "mat_mumps_icntl_14": 200,  # room for the pivots that tiny cuts delay
}
_MULTILEVEL = {
    "ksp_type": "cg",
    "ksp_max_it": MAX_ITERATIONS,
    "ksp_atol": 0,
    "pc_type": "mg",
    "mg_levels_ksp_type": "richardson",
    "mg_levels_ksp_max_it": 1,
    "mg_coarse_ksp_type": "preonly",
    "mg_coarse_pc_type": "gamg",
    # Without a threshold, aggregates straddle the interface and high contrast stalls.
    "mg_coarse_pc_gamg_threshold": 0.02,
    "mg_coarse_pc_gamg_coarse_eq_limit": 500,
    "mg_coarse_mg_levels_ksp_type": "richardson",
    "mg_coarse_mg_levels_ksp_max_it": 4,  # cheap beside a sweep over V_h, and saves iterations
    "mg_coarse_mg_levels_pc_type": "sor",
}
_BAND = {  # the second part of level 1's smoother, where there is a band
    "mg_levels_1_sub_1_sub_pc_type": "cholesky",
    "mg_levels_1_sub_1_sub_pc_factor_mat_solver_type": "mumps",
}
_REASONS = {code: name for name, code in vars(PETSc.KSP.ConvergedReason).items() if name.isupper()}


def direct(system: System, options: str, ranks: Ranks) -> LinearSolution:
    return _solve(system, _DIRECT, options, ranks)


def iterative(system: System, tolerance: float, options: str, ranks: Ranks) -> LinearSolution:
    return _solve(system, _MULTILEVEL | _BAND | {"ksp_rtol": tolerance}, options, ranks)


@contextmanager
def factorised(matrix: sparse.csr_array) -> Iterator[Callable[[Floats], Floats]]:
    """Provide b ↦ A⁻¹ b."""
    with _one_solve(_DIRECT, "", prefix="factor_") as keep:
        ksp = keep(PETSc.KSP().create(PETSc.COMM_SELF))
        ksp.setOptionsPrefix("factor_")
        ksp.setOperators(operator := keep(_aij(matrix, matrix.shape[1], SERIAL)))
        ksp.setFromOptions()
        unknown, load = map(keep, operator.createVecs())

        def inverse(vector: Floats) -> Floats:
            load.array[:] = vector
            ksp.solve(load, unknown)
            _require_convergence(ksp)
            return unknown.array.copy()

        yield inverse


def _solve(system: System, defaults: dict[str, Any], options: str, ranks: Ranks) -> LinearSolution:
    with _one_solve(defaults, options) as keep:
        ksp = keep(PETSc.KSP().create(_comm(ranks)))
        if PETSc.Options().getString("pc_type") == "mg":
            operator = keep(_baij(system, ranks))
            _set_levels(ksp.getPC(), system, ranks, keep)
        else:
            operator = keep(_aij(system.matrix.tocsr(), len(system.load), ranks))
        ksp.setOperators(operator)
        ksp.setFromOptions()
        unknown, load = map(keep, operator.createVecs())
        load.array[:] = system.load
        ksp.solve(load, unknown)
        _require_convergence(ksp)
        if ksp.getType() == "preonly":  # it reports success whatever the preconditioner did
            operator.mult(unknown, residual := keep(load.duplicate()))
            residual.axpy(-1, load)
            size = operator.norm(PETSc.NormType.INFINITY) * unknown.norm() + load.norm()
            if not residual.norm() <= 1e-8 * size:
                raise SolveError(f"{_name(ksp)} left a residual of {residual.norm():.3g}")
        return LinearSolution(unknown.array.copy(), _name(ksp), ksp.getIterationNumber())


@contextmanager
def _one_solve(
    defaults: dict[str, Any], options: str, prefix: str = ""
) -> Iterator[Callable[[Any], Any]]:
    """Set options for one solve, and provide a function that registers objects for destruction.

    The problem's options come first, then PETSC_OPTIONS, then our defaults.
    """
    database = PETSc.Options()
    before = database.getAll()
    with ExitStack() as stack:

        def keep(petsc_object: Any) -> Any:
            stack.callback(petsc_object.destroy)
            return petsc_object

        try:
            database.insertString(options)
            given = database.getAll()
            for name, value in defaults.items():
                if prefix + name not in given:
                    database[prefix + name] = value
            yield keep
            for name in given.keys() - before.keys():
                if not database.used(name):
                    warnings.warn(
                        f"PETSc did not use the option -{name}", CutDGWarning, stacklevel=2
                    )
        except PETSc.Error as error:
            cause = str(error).splitlines()[-1].removeprefix("[0] ")
            if error.ierr in (62, 63, 86) and (options or before):  # a wrong value, range or type
                raise InputError(f"solver: options: {cause}") from None
            raise SolveError(f"PETSc failed: {cause}") from None
        finally:
            for name in database.getAll().keys() - before.keys():
                del database[name]
            for name, value in before.items():
                database[name] = value or None


def _require_convergence(ksp: Any) -> None:
    if (code := ksp.getConvergedReason()) > 0:
        return
    reason = _REASONS[code]
    message = f"{_name(ksp)} did not converge: {reason} after {ksp.getIterationNumber()} iterations"
    if ksp.getPC().getFailedReason() == PETSc.PC.FailedReason.FACTOR_OUTMEMORY:
        raise SolveError(f"{message}; the factorisation ran out of memory")
    if ksp.getType() == "preonly":
        raise SingularError(f"{message}; the matrix is probably singular")
    # The preconditioner's set-up fails where it meets a diagonal entry that is not positive.
    raise (IndefiniteError if "INDEFINITE" in reason or "FAILED" in reason else SolveError)(message)


def _name(ksp: Any) -> str:
    pc = ksp.getPC()
    method = pc.getFactorSolverType() if pc.getType() in ("lu", "cholesky") else pc.getType()
    return f"petsc {method}" if ksp.getType() == "preonly" else f"petsc {ksp.getType()}+{method}"


@dataclass(frozen=True)
class _Smoother:
    sweep: BlockGaussSeidel

    def apply(self, pc: Any, residual: Any, correction: Any) -> None:
        self.sweep(residual.array_r, correction.array_w)


def _set_levels(pc: Any, system: System, ranks: Ranks, keep: Callable[[Any], Any]) -> None:
    levels = coarse_levels(system, ranks)
    pc.setType("mg")
    pc.setMGLevels(len(levels) + 1)
    finest = pc.getMGSmoother(len(levels)).getPC()
    finest.setType("python")
    finest.setPythonContext(_Smoother(BlockGaussSeidel(system, ranks)))
    for index, level in enumerate(reversed(levels)):
        matrix = keep(_summed(level, ranks))
        matrix.setOption(PETSc.Mat.Option.SPD, True)
        smoother = pc.getMGSmoother(index)
        smoother.setOperators(matrix)
        if level.band is not None:
            _add_band_solve(
                smoother.getPC(),
                keep(PETSc.IS().createGeneral(_indices(level.band), PETSc.COMM_SELF)),
            )
        local = level.prolongation
        shape = local.shape[0], ranks.sum(level.owned[1] - level.owned[0])
        prolongation = sparse.csr_array(
            (local.data, level.numbers[local.indices], local.indptr), shape
        )
        pc.setMGInterpolation(
            index + 1, keep(_aij(prolongation, level.owned[1] - level.owned[0], ranks))
        )


def _add_band_solve(pc: Any, band: Any) -> None:
    pc.setType("composite")
    pc.setCompositeType(PETSc.PC.CompositeType.SYMMETRIC_MULTIPLICATIVE)
    pc.addCompositePCType("sor")
    pc.addCompositePCType("asm")
    pc.getCompositePC(1).setASMOverlap(0)
    pc.getCompositePC(1).setASMLocalSubdomains(1, [band])


def _comm(ranks: Ranks) -> Any:
    return ranks.comm or PETSc.COMM_SELF


def _indices(array: np.ndarray) -> np.ndarray:
    if array.max(initial=0) > np.iinfo(PETSc.IntType).max:
        raise SolveError("the system needs a PETSc built with 64-bit indices, or more ranks")
    return array.astype(PETSc.IntType, copy=False)


def _baij(system: System, ranks: Ranks) -> Any:
    blocks, size = system.blocks, (len(system.load), system.unknowns)
    _indices(np.array([blocks.data.size, system.unknowns]))
    csr = _indices(blocks.indptr), _indices(blocks.indices), blocks.data.reshape(-1)
    return PETSc.Mat().createBAIJ((size, size), blocks.data.shape[1], csr=csr, comm=_comm(ranks))


def _aij(rows: sparse.csr_array, owned_columns: int, ranks: Ranks) -> Any:
    size = (rows.shape[0], None), (owned_columns, rows.shape[1])
    csr = _indices(rows.indptr), _indices(rows.indices), rows.data
    return PETSc.Mat().createAIJ(size, csr=csr, comm=_comm(ranks))


def _summed(level: Level, ranks: Ranks) -> Any:
    """Add up the ranks' summands of a coarse matrix."""
    entries, size = level.matrix.tocoo(), (level.owned[1] - level.owned[0], None)
    matrix = PETSc.Mat().create(_comm(ranks))
    matrix.setSizes((size, size))
    matrix.setType("aij")
    matrix.setPreallocationCOO(
        _indices(level.numbers[entries.row]), _indices(level.numbers[entries.col])
    )
    matrix.setValuesCOO(entries.data)
    return matrix
