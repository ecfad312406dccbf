"""Eigenvalues by SLEPc's Krylov–Schur method."""

import numpy as np

from cutdg._runtime.arrays import Floats
from cutdg._runtime.callbacks import Product, callback
from cutdg._runtime.petsc import communicator, start_slepc
from cutdg._runtime.ranks import SERIAL, Ranks
from cutdg.exceptions import SolveError
from cutdg.linalg.backends.petsc_database import temporary_scope
from cutdg.linalg.backends.petsc_objects import serial, set_preconditioner, shell
from cutdg.linalg.interface import (
    EIGENPAIR_TOLERANCE,
    LANCZOS_TOLERANCE,
    MAX_ITERATIONS,
    Operator,
    Pencil,
    Sparse,
)


def largest_eigenvalue(operator: "Sparse | Operator", size: int, basis: int) -> float:
    """Return the largest |λ| of a symmetric matrix or operator on one rank."""
    EPS = start_slepc().EPS
    with temporary_scope({}) as scope:
        solver = scope.keep(EPS().create(communicator(SERIAL)))
        matrix = (
            shell(_callback(operator), size, SERIAL) if callable(operator) else serial(operator)
        )
        solver.setOperators(scope.keep(matrix))
        solver.setProblemType(EPS.ProblemType.HEP)
        solver.setWhichEigenpairs(EPS.Which.LARGEST_MAGNITUDE)
        solver.setDimensions(1, basis)
        solver.setTolerances(LANCZOS_TOLERANCE, MAX_ITERATIONS)
        solver.solve()
        if not solver.getConverged():
            raise SolveError("the condition number did not converge in SLEPc")
        return abs(solver.getEigenvalue(0))


def nearest_eigenpairs(pencil: Pencil, count: int) -> tuple[Floats, Floats]:
    """Return the eigenpairs of K x = λ M x that are nearest zero, by shift and invert."""
    EPS = start_slepc().EPS
    with temporary_scope({}, pencil.ranks) as scope:
        solver = scope.keep(EPS().create(communicator(pencil.ranks)))
        K, M = (
            scope.keep(shell(_callback(product, pencil.ranks), pencil.rows, pencil.ranks))
            for product in (pencil.stiffness, pencil.mass)
        )
        solver.setOperators(K, M)
        solver.setProblemType(EPS.ProblemType.GHEP)
        solver.setWhichEigenpairs(EPS.Which.TARGET_MAGNITUDE)
        solver.setTarget(0)
        solver.setDimensions(count)
        solver.setTolerances(EIGENPAIR_TOLERANCE, MAX_ITERATIONS)
        (transformation := solver.getST()).setType("sinvert")
        (ksp := transformation.getKSP()).setType("preonly")
        set_preconditioner(ksp.getPC(), _callback(pencil.inverse, pencil.ranks))
        solver.solve()
        if solver.getConverged() < count:
            raise SolveError(f"SLEPc found only {solver.getConverged()} of {count} eigenvalues")
        vector, values = scope.keep(K.createVecRight()), np.empty(count)
        vectors = np.empty((count, pencil.rows))
        for index in range(count):
            values[index] = solver.getEigenpair(index, vector).real
            vectors[index] = vector.array_r
        return values, vectors


def _callback(operator: Operator, ranks: Ranks = SERIAL) -> Product:
    return callback(lambda x, image: np.copyto(image, operator(x)), ranks, stops_on_nan=False)
