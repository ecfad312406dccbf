"""Start PETSc, and with it MPI and SLEPc."""

import importlib
import mmap
import sys
import threading
from contextlib import nullcontext
from functools import cache
from typing import Any

import numpy as np

from cutdg._runtime.launchers import alone, launched_processes
from cutdg._runtime.ranks import Ranks
from cutdg._runtime.signals import postponed_interrupts
from cutdg.exceptions import SolveError

OLDEST_PETSC = 3, 23
# PETSc is not thread-safe, and its options are global. Whoever uses it holds this.
PETSC_LOCK = threading.RLock()
_BLAS_BUFFER = 136 << 20


def start_petsc() -> Any:
    """Return ``petsc4py.PETSc``. A lone process starts MPI as one, whatever surrounds it."""
    with PETSC_LOCK:
        if "petsc4py.PETSc" not in sys.modules:
            _initialise()
        from petsc4py import PETSc
    if (version := PETSc.Sys.getVersion()) < OLDEST_PETSC:
        raise ImportError(
            "its PETSc is {}.{}, and cutdg needs {}.{} or later".format(*version[:2], *OLDEST_PETSC)
        )
    if (scalar := np.dtype(PETSc.ScalarType)) != np.float64:
        raise ImportError(f"its PETSc computes in {scalar}, not in float64")
    return PETSc


@postponed_interrupts()
def _initialise() -> None:
    """Leave signals to Python: PETSc's handler would take a closed pipe for a crash."""
    import petsc4py

    is_alone = "mpi4py.MPI" not in sys.modules and launched_processes() == 1
    with alone() if is_alone else nullcontext():
        petsc4py.init(["cutdg", "-no_signal_handler"])
    del importlib.import_module("petsc4py.PETSc").Options()["no_signal_handler"]


@cache
def start_slepc() -> Any:
    """Return ``slepc4py.SLEPc``, or None if there is none for this PETSc."""
    try:
        with PETSC_LOCK, postponed_interrupts():
            return importlib.import_module("slepc4py.SLEPc")
    except ImportError:
        return None


def communicator(ranks: Ranks) -> Any:
    """Return the communicator for a new PETSc object, or raise if a rank has failed."""
    ranks.check()
    return ranks.comm or start_petsc().COMM_SELF


def indices(array: np.ndarray) -> np.ndarray:
    kind = start_petsc().IntType
    if array.max(initial=0) > np.iinfo(kind).max:
        raise SolveError("the system needs a PETSc built with 64-bit indices, or more ranks")
    return array.astype(kind, copy=False)


@cache
def require_room_for_blas() -> None:
    """Under a limit on virtual memory, OpenBLAS would ask for its first buffer for ever."""
    try:
        mmap.mmap(-1, _BLAS_BUFFER, mmap.MAP_PRIVATE).close()
    except OSError:
        raise MemoryError("the limit on virtual memory leaves no room for BLAS") from None
