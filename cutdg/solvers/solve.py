"""The solve stage: choose a library and a method, and return only converged solutions."""

import importlib
import importlib.util
import logging
import warnings
from dataclasses import replace
from typing import cast

import numpy as np

from cutdg.assembly.system import System
from cutdg.exceptions import CutDGWarning, InputError, SolveError
from cutdg.problem.problem import Problem
from cutdg.ranks import SERIAL, Ranks
from cutdg.solvers.interface import IndefiniteError, Library, LinearSolution
from cutdg.threads import serial_blas

logger = logging.getLogger("cutdg")

# Unknowns up to which factorising is about as fast as iterating, by dimension.
DIRECT_LIMIT = {2: 100_000, 3: 5_000}


def solver_library(name: str = "auto", ranks: Ranks = SERIAL) -> Library:
    """Return PETSc if it is installed and not declined, and otherwise SciPy."""
    has_petsc = importlib.util.find_spec("petsc4py") is not None
    if name == "petsc" and not has_petsc:
        raise InputError("solver: library: petsc4py is not installed")
    if has_petsc and name != "scipy":
        return cast(Library, importlib.import_module("cutdg.solvers.petsc"))
    if ranks.size > 1:
        raise InputError("solver: library: several MPI ranks need petsc4py")
    return cast(Library, importlib.import_module("cutdg.solvers.scipy"))


def default_tolerance(order: int) -> float:
    """Return a tolerance that leaves the errors' first four digits to the discretisation."""
    return 1e-9 if order == 1 else 1e-12


def solve_system(problem: Problem, system: System, ranks: Ranks = SERIAL) -> LinearSolution:
    """Solve A u = b as the problem's ``solver`` key asks, or raise `SolveError`."""
    settings = problem.solver
    library = solver_library(settings.library, ranks)
    small = system.unknowns <= DIRECT_LIMIT[system.background.dimension]
    method = settings.method
    if method == "auto":
        method = "direct" if small or not problem.ghost_penalty.stabilises else "cg"

    if method == "direct":
        solution = library.direct(system, settings.options, ranks)
    else:
        try:
            tolerance = settings.tolerance or default_tolerance(system.order)
            with serial_blas():
                solution = library.iterative(system, tolerance, settings.options, ranks)
        except IndefiniteError as error:
            if settings.method == "cg":
                raise SolveError(f"{error}; raise beta or gamma, or use 'solver: direct'") from None
            if ranks.rank == 0:
                message = "the matrix is indefinite, so it was factorised; raise beta or gamma"
                warnings.warn(message, CutDGWarning, stacklevel=2)
            solution = library.direct(system, settings.options, ranks)

    if ranks.sum(not np.isfinite(solution.coefficients).all()):
        raise SolveError(f"{solution.solver} returned values that are not finite")
    logger.info(
        "%s: %d unknowns, %d iterations", solution.solver, system.unknowns, solution.iterations
    )
    coefficients = solution.coefficients.reshape(-1, system.blocks.data.shape[1])
    if system.floating.count:
        integrals = (coefficients * system.floating.integrals).sum(axis=1)
        coefficients = coefficients - system.floating.means(integrals, ranks)[:, None]
    return replace(solution, coefficients=coefficients)
