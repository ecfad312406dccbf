"""Eigenvalues by SLEPc's Krylov–Schur method."""

from collections.abc import Callable
from typing import Any

import numpy as np

from cutdg._runtime.arrays import Floats
from cutdg._runtime.petsc import communicator, start_slepc
from cutdg._runtime.ranks import SERIAL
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
    EPS, callbacks = start_slepc().EPS, _Callbacks()
    with temporary_scope({}) as scope:
        solver = scope.keep(EPS().create(communicator(SERIAL)))
        matrix = (
            shell(callbacks.of(operator), size, SERIAL) if callable(operator) else serial(operator)
        )
        solver.setOperators(scope.keep(matrix))
        solver.setProblemType(EPS.ProblemType.HEP)
        solver.setWhichEigenpairs(EPS.Which.LARGEST_MAGNITUDE)
        solver.setDimensions(1, basis)
        solver.setTolerances(LANCZOS_TOLERANCE, MAX_ITERATIONS)
        callbacks.solve(solver)
        if not solver.getConverged():
            raise SolveError("the condition number did not converge in SLEPc")
        return abs(solver.getEigenvalue(0))


def nearest_eigenpairs(pencil: Pencil, count: int) -> tuple[Floats, Floats]:
    """Return the eigenpairs of K x = λ M x that are nearest zero, by shift and invert."""
    EPS, callbacks = start_slepc().EPS, _Callbacks()
    with temporary_scope({}) as scope:
        solver = scope.keep(EPS().create(communicator(pencil.ranks)))
        K, M = (
            scope.keep(shell(callbacks.of(product), pencil.rows, pencil.ranks))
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
        set_preconditioner(ksp.getPC(), callbacks.of(pencil.inverse))
        callbacks.solve(solver)
        if solver.getConverged() < count:
            raise SolveError(f"SLEPc found only {solver.getConverged()} of {count} eigenvalues")
        vector, values = scope.keep(K.createVecRight()), np.empty(count)
        vectors = np.empty((count, pencil.rows))
        for index in range(count):
            values[index] = solver.getEigenpair(index, vector).real
            vectors[index] = vector.array_r
        return values, vectors


class _Callbacks:
    """Operators for SLEPc to call. It would lose their exceptions, even an interrupt."""

    def __init__(self) -> None:
        self._raised: list[BaseException] = []

    def of(self, operator: Operator) -> Callable[[Floats, Floats], None]:
        """Return the operator as a callback. After an exception all act as the identity."""

        def call(vector: Floats, image: Floats) -> None:
            try:
                image[:] = vector if self._raised else operator(vector)
            except BaseException as error:
                self._raised.append(error)
                image[:] = vector

        return call

    def solve(self, solver: Any) -> None:
        """Run an eigensolver, and then raise what a callback has raised."""
        try:
            solver.solve()
        finally:
            if self._raised:
                raise self._raised[0]
