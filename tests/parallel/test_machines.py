"""What surrounds a solve: launchers, control groups, read-only folders and other writers."""

import json
import os
import subprocess
import sys
from types import SimpleNamespace

import pytest
from conftest import DISC, ROOT, needs_petsc, run

import cutdg
from cutdg._runtime import launchers, machine
from cutdg._runtime.atomic import atomic
from cutdg._runtime.ranks import Ranks
from cutdg.mesh import limits

STEP = {
    "SLURM_JOB_ID": "7",
    "SLURM_JOBID": "7",
    "SLURM_STEP_ID": "0",
    "SLURM_NODELIST": "localhost",
}
MANAGERS = {
    "none": {},
    "pmi2": {"PMI_SIZE": "1", "PMI_RANK": "0"},
    "pmix": {"PMIX_RANK": "0", "PMIX_NAMESPACE": "slurm.pmix.7.0"},
}


@pytest.mark.parametrize(
    ("variables", "has_terminal", "count"),
    [
        ({}, False, 1),
        ({"SLURM_NTASKS": "4"}, False, 1),  # a batch script
        *[({"SLURM_STEP_NUM_TASKS": "1"} | manager, False, 1) for manager in MANAGERS.values()],
        ({"SLURM_STEP_NUM_TASKS": "3", "PMIX_RANK": "0"}, False, 3),
        ({"SLURM_STEP_NUM_TASKS": "1", "OMPI_COMM_WORLD_SIZE": "4"}, False, 4),
        ({"PMIX_RANK": "0"}, False, None),
        ({"SLURM_STEP_NUM_TASKS": "4", "PMI_SIZE": "4", "SLURM_PTY_PORT": "1"}, True, 1),
        ({"SLURM_STEP_NUM_TASKS": "2", "SLURM_PTY_PORT": "1"}, False, 2),
        ({"PMI_SIZE": "2", "MPI_LOCALNRANKS": "2", "SLURM_PTY_PORT": "1"}, True, 2),
    ],
)
def test_the_nearest_launcher_says_how_many_processes_there_are(
    monkeypatch, variables, has_terminal, count
):
    def open_terminal(*_):
        return os.open(os.devnull if has_terminal else "", os.O_RDONLY)

    surroundings = SimpleNamespace(
        environ=variables, open=open_terminal, close=os.close, O_RDONLY=0
    )
    monkeypatch.setattr(launchers, "os", surroundings)
    assert launchers.launched_processes() == count


@needs_petsc
@pytest.mark.parametrize("manager", ["pmi2", "pmix"])
def test_a_lone_task_starts_mpi_without_the_steps_process_manager(problem_file, manager):
    step = STEP | MANAGERS[manager] | {"SLURM_STEP_NUM_TASKS": "1"}
    process = run("solve", problem_file(DISC), "--json", env=step)
    assert process.returncode == 0, process.stderr
    assert json.loads(process.stdout)["solver"].startswith("petsc")


@pytest.mark.parametrize(
    ("variables", "words"),
    [
        (STEP | {"SLURM_STEP_NUM_TASKS": "2"}, "2 tasks without a process manager"),
        pytest.param({"PMI_SIZE": "2", "PMI_RANK": "0"}, "another MPI", marks=needs_petsc),
    ],
)
def test_the_launcher_of_another_mpi_is_named(problem_file, variables, words):
    process = run("solve", problem_file(DISC), "--json", env=variables)
    assert (process.returncode, process.stdout) == (2, "")
    assert words in process.stderr


def test_a_petsc4py_that_does_not_load_leaves_the_work_to_scipy(problem_file, tmp_path):
    (tmp_path / "petsc4py.py").write_text("raise ValueError('numpy.dtype size changed')")
    env = {"PYTHONPATH": os.pathsep.join([str(tmp_path), str(ROOT)])}
    process = run("solve", problem_file(DISC), "--json", env=env)
    assert json.loads(process.stdout)["solver"] == "scipy superlu"
    assert process.stderr.count("petsc4py cannot be loaded (numpy.dtype size changed)") == 1


def process_in_groups(folder, version, files):
    """Imitate /proc/self in a job's step, whose hierarchy is mounted from the group /slurm."""
    mount = folder / "control groups"
    for name, text in files.items():
        (mount / name).parent.mkdir(parents=True, exist_ok=True)
        (mount / name).write_text(f"{text}\n")
    key, kind = ("4:cpu,memory", "cgroup") if version == 1 else ("0:", "cgroup2")
    point = str(mount).replace(" ", r"\040")
    (folder / "cgroup").write_text(f"9:name=systemd:/\n{key}:/slurm/job/step\n")
    (folder / "mountinfo").write_text(
        f"3 2 0:3 /slurm {point} rw shared:1 - {kind} c rw,cpu,memory\n"
    )
    return folder


@pytest.mark.parametrize(
    ("version", "files"),
    [
        (
            1,
            {"job/memory.limit_in_bytes": 10**8, "job/step/memory.limit_in_bytes": 2**63 - 4096}
            | {"job/cpu.cfs_quota_us": 25_000, "job/cpu.cfs_period_us": 10_000}
            | {"job/step/cpu.cfs_quota_us": -1, "job/step/cpu.cfs_period_us": 10_000},
        ),
        (
            2,
            {"job/memory.max": 10**8, "job/step/memory.max": "max"}
            | {"cpu.max": "250000 100000", "job/step/cpu.max": "max 100000"},
        ),
    ],
)
def test_the_limits_of_enclosing_control_groups_hold(tmp_path, monkeypatch, version, files):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64))
    process = process_in_groups(tmp_path, version, files)
    assert min(machine.memory_limits(process).values()) == 1e8
    assert machine.usable_cores(process) == 3
    assert machine.usable_cores(tmp_path / "no such process") == 64


def test_ranks_share_the_memory_of_their_own_node_only():
    def on(*nodes):
        reports = [(10e9, {node: 25e9}) for node in nodes]
        return Ranks(SimpleNamespace(allgather=lambda _: reports))

    limits.check_memory(10e9, "this", on("a", "a", "b", "b"))
    with pytest.raises(cutdg.InputError, match=r"30 GB of memory.* 25 GB"):
        limits.check_memory(10e9, "this", on("a", "b", "b", "b"))


def test_two_writers_of_one_file_do_not_mix(tmp_path):
    with atomic(path := tmp_path / "a[1].zip") as first:
        first.write_text("first")
        with atomic(path) as second:
            second.write_text("second")
        assert path.read_text() == "second"
    assert path.read_text() == "first"
    assert list(tmp_path.iterdir()) == [path]


def test_what_a_killed_writer_left_is_removed_by_the_next(tmp_path):
    killed = "import os, sys\nfrom cutdg._runtime.atomic import atomic\n"
    killed += "with atomic(sys.argv[1]) as scratch: scratch.touch(); os._exit(0)"
    subprocess.run([sys.executable, "-c", killed, path := tmp_path / "a[1].zip"], check=True)
    assert len(list(tmp_path.iterdir())) == 1
    with atomic(path) as scratch:
        scratch.touch()
    assert list(tmp_path.iterdir()) == [path]
