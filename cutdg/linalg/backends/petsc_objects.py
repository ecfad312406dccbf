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
    """Make ``function`` the preconditioner. ``-ksp_view`` shows the ``inner`` KSP in its place."""
    pc.setType("python")
    pc.setPythonContext(_Shell(function, inner))


def set_cycle(
    pc: Any, system: BlockSystem, ranks: Ranks, factorise: Factorise, on_stars: bool, scope: Scope
) -> None:
    """Make our cycle the preconditioner. Its algebraic levels take the options ``-mg_coarse_*``."""
    cycle, coarse = _cycle(system, ranks, factorise, on_stars, scope)
    set_preconditioner(pc, callback(cycle, ranks), coarse)


def set_field_split(
    pc: Any, system: BlockSystem, ranks: Ranks, factorise: Factorise, on_stars: bool, scope: Scope
) -> None:
    """Set up the fields of a field split. Each gets our cycle, unless the options say otherwise."""
    first, comm, lead = ranks.offset(system.rows), communicator(ranks), None
    for number, field in enumerate(system.fields):
        rows = field.rows.stop - field.rows.start
        stride = scope.keep(PETSc.IS().createStride(rows, first + field.rows.start, 1, comm))
        pc.setFieldSplitIS((str(number), stride))
    pc.setUp()
    for ksp, field in zip(pc.getFieldSplitSubKSP(), system.fields, strict=True):
        if field.diagonal is None or ksp.getPC().getType() != "none":
            continue
        block, sign = field.diagonal(lead)
        cycle, coarse = _cycle(block, ranks, factorise, on_stars, scope)
        signed = partial(_signed, cycle, sign)
        set_preconditioner(ksp.getPC(), callback(signed, ranks), coarse)
        lead = lead or signed


def _signed(
    cycle: Callable[[Floats, Floats], None], sign: float, b: Floats, x: Floats | None = None
) -> Floats:
    x = np.empty(len(b)) if x is None else x
    cycle(b, x)
    return np.multiply(x, sign, out=x)


def _cycle(
    system: BlockSystem, ranks: Ranks, factorise: Factorise, on_stars: bool, scope: Scope
) -> tuple[Callable[[Floats, Floats], None], Any]:
    """Return the cycle, and the KSP of its algebraic part."""
    coarse = scope.new_ksp(communicator(ranks), "mg_coarse_")
    algebraic = partial(_algebraic, coarse, ranks, scope.keep)
    return multigrid(system, ranks, algebraic, factorise, on_stars), coarse


def _algebraic(ksp: Any, ranks: Ranks, keep: Callable[[Any], Any], entries: Entries) -> Operator:
    half = keep(entries.to_petsc(ranks))
    matrix = keep(half.transpose(PETSc.Mat()))
    matrix.axpy(1, half)
    half.destroy()
    matrix.setOption(PETSc.Mat.Option.SPD, True)
    if entries.positions is not None and entries.positions.shape[1] == entries.components:
        positions = keep(matrix.createVecLeft())
        positions.array[:] = entries.positions.ravel()
        matrix.setNearNullSpace(keep(PETSc.NullSpace().createRigidBody(positions)))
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


def serial(matrix: Sparse, kind: str = "baij") -> Any:
    """Return a symmetric SciPy matrix as a PETSc matrix of the type ``kind``, on one rank."""
    size = matrix.shape[0]
    csr = indices(matrix.indptr), indices(matrix.indices), matrix.data.reshape(-1)
    side = matrix.data.shape[1] if matrix.format == "bsr" else 1
    made = PETSc.Mat().createBAIJ((size, size), side, csr=csr, comm=PETSc.COMM_SELF)
    made.setOption(PETSc.Mat.Option.SYMMETRIC, True)
    return made if kind == "baij" else made.convert(kind)


def overwrite(matrix: Any, new: Any) -> None:
    """Copy the entries of ``new`` into a matrix with the same pattern, and destroy ``new``."""
    new.copy(matrix, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
    new.destroy()
