"""Start PETSc, and with it MPI."""

import mmap
import sys
from contextlib import nullcontext
from functools import cache
from typing import Any

import numpy as np

from cutdg.launchers import alone, launched_processes

_BLAS_BUFFER = 136 << 20


def start_petsc() -> Any:
    """Return ``petsc4py.PETSc``. A lone process starts MPI as one, whatever surrounds it."""
    is_alone = "mpi4py.MPI" not in sys.modules and launched_processes() == 1
    with alone() if is_alone else nullcontext():
        from petsc4py import PETSc
    if (scalar := np.dtype(PETSc.ScalarType)) != np.float64:
        raise ImportError(f"its PETSc computes in {scalar}, not in float64")
    return PETSc


@cache
def require_room_for_blas() -> None:
    """Under a limit on virtual memory, OpenBLAS would ask for its first buffer for ever."""
    try:
        mmap.mmap(-1, _BLAS_BUFFER, mmap.MAP_PRIVATE).close()
    except OSError:
        raise MemoryError("the limit on virtual memory leaves no room for BLAS") from None
