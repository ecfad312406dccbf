"""Load PETSc if it works, and otherwise SciPy."""

import importlib.util
from functools import cache

from cutdg._runtime.notices import warn
from cutdg._runtime.ranks import SERIAL, Ranks
from cutdg.exceptions import InputError
from cutdg.linalg.interface import Library

_ABSENT = "petsc4py is not installed"


def solver_library(name: str = "auto", ranks: Ranks = SERIAL) -> Library:
    """Return PETSc if it loads and ``name`` is not "scipy", and otherwise SciPy."""
    fault = "'scipy' was chosen" if name == "scipy" else petsc_fault()
    if fault is None:
        from cutdg.linalg.backends import petsc

        return petsc
    if name == "petsc":
        raise InputError(f"solver: library: {fault}")
    if ranks.size > 1:
        raise InputError(f"solver: library: several MPI ranks need petsc4py, but {fault}")
    if name == "auto" and fault != _ABSENT:
        warn(f"{fault}; SciPy solves instead")
    from cutdg.linalg.backends import scipy

    return scipy


@cache
def petsc_fault() -> str | None:
    """Start PETSc. Return ``None`` on success, and otherwise the reason for the failure."""
    if importlib.util.find_spec("petsc4py") is None:
        return _ABSENT
    from cutdg._runtime.petsc import start_petsc

    try:
        start_petsc()
    except Exception as error:  # a build for another PETSc, NumPy or Python fails in many ways
        return f"petsc4py cannot be loaded ({' '.join(str(error).split())})"
    return None
