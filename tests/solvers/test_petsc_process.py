"""PETSc shares its process with threads, forks and pipes."""

import json
import os
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest
from conftest import BALL, DISC, needs_petsc, problem, run, solved, system_of
from threadpoolctl import threadpool_info, threadpool_limits

import cutdg
from cutdg._runtime.petsc import start_petsc
from cutdg.linalg.backends import libraries

pytestmark = needs_petsc
FORK = f"""
import os, cutdg
problem = cutdg.Problem(**{BALL} | {{"cells": 12}}, source=1, solver="direct")
integral = cutdg.solve(problem).integral
if not os.fork():
    os._exit(int(abs(cutdg.solve(problem).integral - integral) > 1e-12))
raise SystemExit(os.waitstatus_to_exitcode(os.wait()[1]))
"""


def test_threads_keep_their_options_to_themselves_and_leave_nothing_behind():
    disc = problem(DISC, cells=24, source=1)
    system = system_of(disc)
    expected = {"": cutdg.solve_system(disc, system).solver}
    expected |= {f"-ksp_type cg -pc_type {name}": f"petsc cg+{name}" for name in ("sor", "gamg")}

    def solver_with(options):
        return cutdg.solve_system(disc.replace(solver={"options": options}), system).solver

    def state():
        return start_petsc().Options().getAll(), threadpool_info(), list(warnings.filters)

    solver_with("")
    interval = sys.getswitchinterval()
    with threadpool_limits(2), ThreadPoolExecutor(4) as pool:
        before = state()
        sys.setswitchinterval(1e-5)
        try:
            assert list(pool.map(solver_with, 10 * list(expected))) == 10 * list(expected.values())
        finally:
            sys.setswitchinterval(interval)
        assert state() == before


def test_a_fork_can_factorise_after_its_parent_has_with_two_threads():
    env = os.environ | {"OMP_NUM_THREADS": "2"}
    assert subprocess.run([sys.executable, "-c", FORK], env=env, timeout=300).returncode == 0


def test_a_closed_pipe_ends_the_command_quietly(problem_file):
    reading, writing = os.pipe()
    os.close(reading)
    command = [sys.executable, "-m", "cutdg", "solve", "--quiet", problem_file(DISC, exact="x")]
    process = subprocess.run(command, stdout=writing, stderr=subprocess.PIPE, env=os.environ.copy())
    os.close(writing)
    assert (process.returncode, process.stderr) == (141, b"")


def test_a_petsc_that_is_too_old_is_named(monkeypatch):
    class Sys:
        getVersion = staticmethod(lambda: (3, 22, 5))

    monkeypatch.setattr(start_petsc(), "Sys", Sys)
    fault = libraries.petsc_fault.__wrapped__()
    assert "its PETSc is 3.22, and cutdg needs 3.23 or later" in fault


def test_option_names_ignore_case():
    lower, upper = (
        solved(DISC, exact="x", solver={"options": options})
        for options in ("-pc_type sor -ksp_rtol 1e-7", "-PC_Type sor -KSP_RTOL 1e-7")
    )
    assert (upper.solver, upper.iterations) == ("petsc cg+sor", lower.iterations)


def test_a_petscrc_applies_in_any_case_and_the_problem_overrides_it(problem_file, tmp_path):
    (tmp_path / ".petscrc").write_text("-PC_TYPE sor\n-KSP_TYPE gmres\n")
    path = problem_file(DISC, exact="x", solver={"options": "-ksp_type bcgs"})
    process = run("solve", path, "--json", cwd=tmp_path)
    assert json.loads(process.stdout)["solver"] == "petsc bcgs+sor"
    assert "Option left" not in process.stderr


@pytest.mark.parametrize(
    "options", ["-mat_mumps_icntl_23 1", "-mat_mumps_icntl_23 1 -pc_type lu -ksp_type gmres"]
)
def test_mumps_says_that_it_lacks_memory(options):
    solver = {"method": "direct", "options": f"{options} -pc_factor_mat_solver_type mumps"}
    with pytest.raises(cutdg.SolveError, match="MUMPS ran out of memory"):
        solved(DISC, cells=64, exact="x", solver=solver)
