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
# PETSc is not thread-safe, and its options are global. Hold this lock while using PETSc.
PETSC_LOCK = threading.RLock()
_BLAS_BUFFER = 136 << 20


def start_petsc() -> Any:
    """Return ``petsc4py.PETSc``. A lone process starts MPI on its own, ignoring any launcher."""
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
    """Start PETSc without its signal handler, which would report a closed pipe as a crash."""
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
    """Raise `MemoryError` if OpenBLAS's first buffer cannot be mapped. It would retry for ever."""
    try:
        mmap.mmap(-1, _BLAS_BUFFER, mmap.MAP_PRIVATE).close()
    except OSError:
        raise MemoryError("the limit on virtual memory leaves no room for BLAS") from None
