"""Start PETSc, and with it MPI."""

import sys
from contextlib import nullcontext
from typing import Any

import numpy as np

from cutdg.launchers import alone, launched_processes


def start_petsc() -> Any:
    """Return ``petsc4py.PETSc``. A lone process starts MPI as one, whatever surrounds it."""
    is_alone = "mpi4py.MPI" not in sys.modules and launched_processes() == 1
    with alone() if is_alone else nullcontext():
        from petsc4py import PETSc
    if (scalar := np.dtype(PETSc.ScalarType)) != np.float64:
        raise ImportError(f"its PETSc computes in {scalar}, not in float64")
    return PETSc
