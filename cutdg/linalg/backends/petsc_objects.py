"""Our matrices and our multigrid cycle as PETSc's objects."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from cutdg._runtime.arrays import Floats
from cutdg._runtime.petsc import communicator, indices, start_petsc
from cutdg._runtime.ranks import Ranks
from cutdg.diffusion.system import System
from cutdg.linalg.block_operator import BlockOperator
from cutdg.linalg.interface import Factorise, Operator, Sparse
from cutdg.linalg.multigrid.entries import Entries
from cutdg.linalg.multigrid.hierarchy import multigrid

PETSc = start_petsc()
# Registers an object for destruction, and returns it.
Keep = Callable[[Any], Any]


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


def shell(operator: BlockOperator, system: System) -> Any:
    size = len(system.load), system.unknowns
    indices(np.array(size))
    return PETSc.Mat().createPython(
        (size, size), _Shell(operator.times), communicator(operator.ranks)
    )


def set_cycle(
    pc: Any, system: System, ranks: Ranks, factorise: Factorise, on_stars: bool, keep: Keep
) -> None:
    """PETSc's part of the cycle takes the options that start with ``-mg_coarse_``."""
    coarse = keep(PETSc.KSP().create(communicator(ranks)))
    coarse.setOptionsPrefix("mg_coarse_")
    cycle = multigrid(system, ranks, partial(_algebraic, coarse, ranks, keep), factorise, on_stars)
    pc.setType("python")
    pc.setPythonContext(_Shell(cycle, coarse))


def _algebraic(ksp: Any, ranks: Ranks, keep: Keep, entries: Entries) -> Operator:
    half = keep(entries.to_petsc(ranks))
    matrix = keep(half.transpose(PETSc.Mat()))
    matrix.axpy(1, half)
    half.destroy()
    matrix.setOption(PETSc.Mat.Option.SPD, True)
    ksp.setOperators(matrix)
    ksp.setFromOptions()
    ksp.setUp()
    unknown, load = map(keep, matrix.createVecs())

    def inverse(residual: Floats) -> Floats:
        load.array[:] = residual
        ksp.solve(load, unknown)
        return unknown.array_r

    return inverse


@contextmanager
def as_vector(values: Floats, system: System, ranks: Ranks) -> Iterator[Any]:
    """Provide a vector that shares its memory with ``values``."""
    size = len(values), system.unknowns
    vector = PETSc.Vec().createWithArray(values, size, system.blocks.size, communicator(ranks))
    try:
        yield vector
    finally:
        vector.destroy()


def serial(matrix: "Sparse | Operator", size: int) -> Any:
    """Return a whole symmetric matrix, or a function that multiplies by one."""
    if callable(matrix):
        product = _Shell(lambda vector, image: np.copyto(image, matrix(vector)))
        return PETSc.Mat().createPython((size, size), product, PETSc.COMM_SELF)
    csr = indices(matrix.indptr), indices(matrix.indices), matrix.data.reshape(-1)
    side = matrix.data.shape[1] if matrix.format == "bsr" else 1
    made = PETSc.Mat().createBAIJ((size, size), side, csr=csr, comm=PETSc.COMM_SELF)
    made.setOption(PETSc.Mat.Option.SYMMETRIC, True)
    return made
