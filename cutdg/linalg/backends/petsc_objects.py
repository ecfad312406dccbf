"""Our matrices and our multigrid cycle as PETSc's objects."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from cutdg._runtime.arrays import Floats
from cutdg._runtime.callbacks import callback
from cutdg._runtime.petsc import communicator, indices, start_petsc
from cutdg._runtime.ranks import Ranks
from cutdg.linalg.backends.petsc_database import Scope
from cutdg.linalg.interface import Factorise, Operator, Sparse
from cutdg.linalg.multigrid.entries import Entries
from cutdg.linalg.multigrid.hierarchy import multigrid
from cutdg.linalg.system import BlockSystem

PETSc = start_petsc()


@dataclass(frozen=True)
class _Shell:
    """A linear map that writes into its second argument, as a matrix or as a preconditioner."""

    function: Callable[[Floats, Floats], Any]
    inner: Any = None

    def mult(self, _: Any, vector: Any, image: Any) -> None:
        self.function(vector.array_r, image.array_w)

    apply = multTranspose = applyTranspose = mult

    def view(self, _: Any, viewer: Any) -> None:
        if self.inner:
            self.inner.view(viewer)


def shell(function: Callable[[Floats, Floats], Any], rows: int, ranks: Ranks) -> Any:
    """Return the square matrix whose product ``function`` writes into its second argument."""
    size = rows, ranks.sum(rows)
    indices(np.array(size))
    return PETSc.Mat().createPython((size, size), _Shell(function), communicator(ranks))


def set_preconditioner(
    pc: Any, function: Callable[[Floats, Floats], Any], inner: Any = None
) -> None:
    """Let a function be the preconditioner. ``-ksp_view`` shows the ``inner`` KSP for it."""
    pc.setType("python")
    pc.setPythonContext(_Shell(function, inner))


def set_cycle(
    pc: Any, system: BlockSystem, ranks: Ranks, factorise: Factorise, on_stars: bool, scope: Scope
) -> None:
    """Let our cycle be the preconditioner. PETSc's part takes the options ``-mg_coarse_*``."""
    coarse = scope.new_ksp(communicator(ranks), "mg_coarse_")
    algebraic = partial(_algebraic, coarse, ranks, scope.keep)
    cycle = multigrid(system, ranks, algebraic, factorise, on_stars)
    set_preconditioner(pc, callback(cycle, ranks), coarse)


def _algebraic(ksp: Any, ranks: Ranks, keep: Callable[[Any], Any], entries: Entries) -> Operator:
    half = keep(entries.to_petsc(ranks))
    matrix = keep(half.transpose(PETSc.Mat()))
    matrix.axpy(1, half)
    half.destroy()
    matrix.setOption(PETSc.Mat.Option.SPD, True)
    ksp.setOperators(matrix)
    ksp.setFromOptions()
    ranks.check()
    ksp.setUp()
    unknown, load = map(keep, matrix.createVecs())

    def inverse(residual: Floats) -> Floats:
        load.array[:] = residual
        ksp.solve(load, unknown)
        return unknown.array_r

    return inverse


@contextmanager
def as_vector(values: Floats, system: BlockSystem, comm: Any) -> Iterator[Any]:
    """Provide a vector that shares its memory with ``values``."""
    size = len(values), system.unknowns
    vector = PETSc.Vec().createWithArray(values, size, system.operator.size, comm)
    try:
        yield vector
    finally:
        vector.destroy()


def serial(matrix: Sparse) -> Any:
    """Return a whole symmetric matrix."""
    size = matrix.shape[0]
    csr = indices(matrix.indptr), indices(matrix.indices), matrix.data.reshape(-1)
    side = matrix.data.shape[1] if matrix.format == "bsr" else 1
    made = PETSc.Mat().createBAIJ((size, size), side, csr=csr, comm=PETSc.COMM_SELF)
    made.setOption(PETSc.Mat.Option.SYMMETRIC, True)
    return made
