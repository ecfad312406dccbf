"""Our matrices and multigrid levels as PETSc's objects."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from cutdg.assembly.system import System
from cutdg.exceptions import SolveError
from cutdg.ranks import Ranks
from cutdg.solvers.hierarchy import Level, coarse_levels
from cutdg.solvers.smoother import BlockGaussSeidel
from cutdg.solvers.startup import start_petsc

PETSc = start_petsc()


@dataclass(frozen=True)
class _Smoother:
    sweep: BlockGaussSeidel

    def apply(self, pc: Any, residual: Any, correction: Any) -> None:
        self.sweep(residual.array_r, correction.array_w)


def set_levels(pc: Any, system: System, ranks: Ranks, keep: Callable[[Any], Any]) -> None:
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
            index + 1, keep(aij(prolongation, level.owned[1] - level.owned[0], ranks))
        )


def _add_band_solve(pc: Any, band: Any) -> None:
    pc.setType("composite")
    pc.setCompositeType(PETSc.PC.CompositeType.SYMMETRIC_MULTIPLICATIVE)
    pc.addCompositePCType("sor")
    pc.addCompositePCType("asm")
    pc.getCompositePC(1).setASMOverlap(0)
    pc.getCompositePC(1).setASMLocalSubdomains(1, [band])


def communicator(ranks: Ranks) -> Any:
    return ranks.comm or PETSc.COMM_SELF


def _indices(array: np.ndarray) -> np.ndarray:
    if array.max(initial=0) > np.iinfo(PETSc.IntType).max:
        raise SolveError("the system needs a PETSc built with 64-bit indices, or more ranks")
    return array.astype(PETSc.IntType, copy=False)


def baij(system: System, ranks: Ranks) -> Any:
    blocks, size = system.blocks, (len(system.load), system.unknowns)
    _indices(np.array([blocks.data.size, system.unknowns]))
    csr = _indices(blocks.indptr), _indices(blocks.indices), blocks.data.reshape(-1)
    return PETSc.Mat().createBAIJ(
        (size, size), blocks.data.shape[1], csr=csr, comm=communicator(ranks)
    )


def aij(rows: sparse.csr_array, owned_columns: int, ranks: Ranks) -> Any:
    size = (rows.shape[0], None), (owned_columns, rows.shape[1])
    csr = _indices(rows.indptr), _indices(rows.indices), rows.data
    return PETSc.Mat().createAIJ(size, csr=csr, comm=communicator(ranks))


def _summed(level: Level, ranks: Ranks) -> Any:
    """Add up the ranks' summands of a coarse matrix."""
    entries, size = level.matrix.tocoo(), (level.owned[1] - level.owned[0], None)
    matrix = PETSc.Mat().create(communicator(ranks))
    matrix.setSizes((size, size))
    matrix.setType("aij")
    matrix.setPreallocationCOO(
        _indices(level.numbers[entries.row]), _indices(level.numbers[entries.col])
    )
    matrix.setValuesCOO(entries.data)
    return matrix
