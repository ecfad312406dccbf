"""Start PETSc, and with it MPI."""

import os
import sys
from typing import Any

from cutdg.ranks import under_launcher

# Spares Open MPI a daemon and a search for networks, which take 0.2 s each.
_ALONE = {"OMPI_MCA_ess_singleton_isolated": "1", "OMPI_MCA_pml": "ob1", "OMPI_MCA_btl": "self"}


def start_petsc() -> Any:
    """Return ``petsc4py.PETSc``. A lone process starts MPI as one, whatever surrounds it."""
    hidden, added = {}, {}
    if "mpi4py.MPI" not in sys.modules and not under_launcher():
        # In a Slurm job step, Open MPI aborts for want of the process manager it expects there.
        hidden = {
            name: os.environ.pop(name) for name in list(os.environ) if name.startswith("SLURM_")
        }
        added = {name: value for name, value in _ALONE.items() if name not in os.environ}
    os.environ.update(added)
    try:
        from petsc4py import PETSc
    finally:
        os.environ.update(hidden)
        for name in added:
            del os.environ[name]
    return PETSc
