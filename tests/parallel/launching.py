"""Start the command, or a script, on several ranks."""

import importlib.util
import os
import shutil
import subprocess
import sys

import pytest
from conftest import ROOT, run

from cutdg._runtime.launchers import _ON_ONE_NODE

pytestmark = [
    pytest.mark.skipif(
        not (shutil.which("mpiexec") and importlib.util.find_spec("petsc4py")),
        reason="needs MPI and PETSc",
    ),
    pytest.mark.filterwarnings("ignore::cutdg.CutDGWarning"),
]
OPEN_MPI = {
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",  # the same, since Open MPI 5
    "OMPI_MCA_mpi_yield_when_idle": "1",
}
if os.geteuid() == 0:
    OPEN_MPI |= {"OMPI_ALLOW_RUN_AS_ROOT": "1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1"}
# mpi4py's own runner aborts only after petsc4py's exit, which waits for the other ranks.
ABORTING = """
import sys, traceback, mpi4py.run, mpi4py.MPI
try:
    mpi4py.run.run_command_line(sys.argv[1:])
except Exception:
    traceback.print_exc()
    mpi4py.MPI.COMM_WORLD.Abort(1)
"""


def launcher(ranks):
    """Keep to this worker's share of the cores: a rank that yields to a busy process waits long."""
    worker = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0").removeprefix("gw"))
    workers = int(os.environ.get("PYTEST_XDIST_WORKER_COUNT", "1"))
    cores = sorted(os.sched_getaffinity(0))
    own = ",".join(map(str, cores[worker % len(cores) :: workers]))
    return ["mpiexec", "-n", str(ranks), "taskset", "--cpu-list", own]


def mpi_solve(ranks, *arguments):
    return run("solve", *arguments, launcher=launcher(ranks), env=OPEN_MPI)


def mpi_python(ranks, *arguments):
    """Return the lines that a script prints. It has the settings that the command gives itself."""
    paths = os.pathsep.join(map(str, [ROOT / "tests", ROOT / "tests/fem", ROOT]))
    process = subprocess.run(
        [*launcher(ranks), sys.executable, "-c", ABORTING, *map(str, arguments)],
        env=os.environ | OPEN_MPI | _ON_ONE_NODE | {"OMP_NUM_THREADS": "1", "PYTHONPATH": paths},
        capture_output=True,
        text=True,
        timeout=3000,
        check=False,
    )
    assert process.returncode == 0, process.stderr
    return process.stdout.splitlines()
