"""Start PETSc, and with it MPI."""

import os
import sys
from typing import Any

from cutdg.ranks import under_launcher


def start_petsc() -> Any:
    """Return ``petsc4py.PETSc``. A lone process starts MPI as one, whatever surrounds it."""
    hidden = {}
    if "mpi4py.MPI" not in sys.modules and not under_launcher():
        # Open MPI would otherwise spend 0.2 s on a daemon, and in a Slurm job step would abort
        # for want of the process manager that it expects there.
        os.environ.setdefault("OMPI_MCA_ess_singleton_isolated", "1")
        hidden = {
            name: os.environ.pop(name) for name in list(os.environ) if name.startswith("SLURM_")
        }
    try:
        from petsc4py import PETSc
    finally:
        os.environ.update(hidden)
    return PETSc
