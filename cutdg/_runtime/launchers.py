"""Find out whether a launcher started this process as one of several, and join the others."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from cutdg.exceptions import InputError

# Prefixes of the environment variables by which MPI finds a launcher's process manager.
_MANAGER = ("PMI_", "PMIX_", "OMPI_COMM_WORLD_")
_SURROUNDINGS = (*_MANAGER, "SLURM_", "OMPI_MCA_ess", "OMPI_MCA_orte", "OMPI_MCA_pmix")
# These skip Open MPI's search for networks and UCX's memory hooks, which take 0.4 s each, or far
# more.
_ON_ONE_NODE = {
    "OMPI_MCA_pml": "ob1",
    "OMPI_MCA_btl": "self,vader",
    "UCX_MEM_MMAP_HOOK_MODE": "none",
}
# A lone process needs no daemon either.
_ALONE = _ON_ONE_NODE | {"OMPI_MCA_btl": "self", "OMPI_MCA_ess_singleton_isolated": "1"}


def launched_processes() -> int | None:
    """Return how many processes the nearest launcher started, or None if only MPI can tell."""
    counts = ["OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS"]
    if _in_interactive_step():
        counts = ["OMPI_COMM_WORLD_SIZE", *["PMI_SIZE"] * ("MPI_LOCALNRANKS" in os.environ)]
    for name in counts:
        if os.environ.get(name, "").isdecimal():
            return int(os.environ[name])
    return None if "PMIX_RANK" in os.environ and not _in_interactive_step() else 1


def world() -> Any:
    """Return a communicator of all the launched processes, or None if this is the only one."""
    launched = launched_processes()
    if launched == 1:
        return None
    if not any(name.startswith(_MANAGER) for name in os.environ):
        raise InputError(
            f"srun started {launched} tasks without a process manager, so MPI cannot join them "
            "and each would solve the whole problem; use mpiexec, or 'srun --mpi=pmix' "
            "('--mpi=pmi2' for MPICH), or unset SLURM_STEP_NUM_TASKS if the tasks are independent"
        )
    is_on_one_node = os.environ.get("OMPI_COMM_WORLD_LOCAL_SIZE") == str(launched)
    if is_on_one_node and not any(name in os.environ for name in _ON_ONE_NODE):
        os.environ.update(_ON_ONE_NODE)
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:  # the latter if it finds no MPI library
        raise InputError(
            f"running under MPI needs mpi4py and petsc4py, the 'petsc' extra: {error}"
        ) from None
    if launched not in (None, MPI.COMM_WORLD.size):
        raise InputError(
            f"the launcher started {launched} processes, but MPI joined {MPI.COMM_WORLD.size}: "
            f"it belongs to another MPI; use the mpiexec of {MPI.get_vendor()[0]}, "
            "which cutdg has loaded"
        )
    if MPI.COMM_WORLD.size == 1:
        return None
    os.environ.setdefault("OMP_NUM_THREADS", "1")  # the ranks fill the cores already
    return MPI.COMM_WORLD.Dup()


@contextmanager
def alone() -> Iterator[None]:
    """Hide the launchers' environment variables from an MPI that starts inside the block.

    The process manager may belong to another MPI, and lets MPI start only once in each job step.
    """
    names = [name for name in os.environ if name.startswith(_SURROUNDINGS)]
    hidden = {name: os.environ.pop(name) for name in names}
    added = {name: value for name, value in _ALONE.items() if name not in os.environ}
    os.environ.update(added)
    try:
        yield
    finally:
        for name in added:
            del os.environ[name]
        os.environ.update(hidden)


def _in_interactive_step() -> bool:
    """Return whether this runs in the shell of ``srun --pty``, which only one task runs."""
    if "SLURM_PTY_PORT" not in os.environ:
        return False
    try:  # steps started from that shell inherit the variable, but not the terminal
        os.close(os.open("/dev/tty", os.O_RDONLY))
    except OSError:
        return False
    return True
