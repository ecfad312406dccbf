"""An error on one rank is raised on all."""

import json
import os
import subprocess
import sys

from conftest import ROOT
from launching import OPEN_MPI, launcher, mpi_python, pytestmark  # noqa: F401

BUSY = """
import sys, time, cutdg.cli, cutdg.cli.solve

def solve_file(options, comm):
    if comm.rank == 1:
        raise cutdg.InputError("mine")
    time.sleep(900)

cutdg.cli.solve.solve_file = solve_file
sys.exit(cutdg.cli.main(["solve", "any.yaml"]))
"""


def test_the_command_does_not_wait_for_a_busy_rank():
    command = [*launcher(2), sys.executable, "-c", BUSY]
    process = subprocess.run(command, env=os.environ | OPEN_MPI, capture_output=True, timeout=600)
    assert process.returncode == 2 and b"cutdg: rank 1: mine" in process.stderr


def test_all_ranks_raise_the_error_of_one_and_can_go_on():
    cases = list(map(json.loads, mpi_python(3, ROOT / "tests/errors_on_ranks.py")))
    assert len(cases) > 80
    assert [name for name, found in cases if found != 3 * [True]] == []
