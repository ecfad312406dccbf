"""Inputs as they reach a cluster, and an imitated scheduler. `.ci/check_slurm` uses a real one."""

import os
import re
import shutil
import signal
import subprocess
import sys
import time
from contextlib import contextmanager

import numpy as np
import pytest
from conftest import ROOT, run
from pipeline.configuration import load_settings, problem_of
from pipeline.contents import problem_files
from pipeline.plan import Plan
from pipeline.resources import SNAKEMAKE_MB, memory_mb, rank_memory_mb

SCAN = """\
paper: false
studies: {scan: {problem: scan.yaml, cells: [8]}}
figures:
  volumes: {kind: table, printed: printed.csv, panels: {study: scan, y: volume}}
  outline: {kind: domain, problem: scan.yaml}
"""
HUGE = f"""\
paper: false
ranks: 128
studies: {{huge: {{problem: "{ROOT}/config/problems/flower_3d.yaml", cells: [680]}}}}
"""
# Jobs stay in the queue until they are cancelled.
SCHEDULER = {
    "sbatch": 'echo "sbatch $*" >>calls; echo "$$|${2#*=}|$PWD" >>queue; echo $$',
    "scancel": 'echo "scancel $*" >>calls; : >queue',
    "squeue": "case $* in *--jobs*) echo status >>calls; echo RUNNING;; *) cat queue;; esac",
}


@pytest.mark.slow
def test_a_file_that_is_replaced_by_an_older_one_reruns_what_reads_it(tmp_path):
    def write_inputs(radius, printed=1.5):
        np.save(tmp_path / "scan.npy", np.hypot(*np.mgrid[-1:1:20j, -1:1:20j]) - radius)
        (tmp_path / "printed.csv").write_text(f"case,cells,volume\nscan,8,{printed}\n")
        for name in ("scan.npy", "printed.csv"):
            os.utime(tmp_path / name, (1e9, 1e9))

    def reproduce(*arguments):
        unwritable = dict.fromkeys(["HOME", "XDG_CACHE_HOME"], os.devnull)  # as a node's may be
        process = run(
            "reproduce", *arguments, "--configfile", "config.yaml", cwd=tmp_path, env=unwritable
        )
        assert process.returncode == 0, process.stderr
        return set(re.findall(r"rule (\w+):\n(?: .*\n)*? +reason: Params", process.stdout))

    (tmp_path / "config.yaml").write_text(SCAN)
    (tmp_path / "scan.yaml").write_text("box: [[-1, 1], [-1, 1]]\ncells: 8\nlevel_set: scan.npy")
    write_inputs(0.7)
    reproduce()
    assert reproduce("--dry-run") == set()
    write_inputs(0.7, printed=2.5)
    assert reproduce("--dry-run") == {"table", "judge"}
    write_inputs(0.5)
    assert reproduce("--dry-run") >= {"mesh", "picture"}


def test_files_are_found_wherever_a_problem_names_them(tmp_path):
    for name in ("1.tif", "2.tif", "notes.txt"):
        (tmp_path / name).touch()
    keys = {"level_set": "x", "parts": [{"shape": {"image": str(tmp_path)}}, {"surface": "/a.stl"}]}
    assert problem_files(keys) == ["/a.stl", str(tmp_path / "1.tif"), str(tmp_path / "2.tif")]


def test_null_in_a_study_restores_the_default_of_a_problems_key(tmp_path):
    (tmp_path / "p.yaml").write_text("cells: 8\nbeta: 7\norder: 2")
    text = "paper: off\nstudies: {a: &a {problem: p.yaml}, b: {<<: *a, set: {beta: null}}}"
    (tmp_path / "config.yaml").write_text(text)
    studies = load_settings(ROOT / "config/config.yaml", [tmp_path / "config.yaml"], {})["studies"]
    assert problem_of(studies["a"]) == {"cells": "8", "beta": "7", "order": "2"}
    assert problem_of(studies["b"]) == {"cells": "8", "order": "2"}


def test_the_tasks_of_an_mpi_job_ask_for_their_share_and_for_snakemake(tmp_path):
    (tmp_path / "config.yaml").write_text(HUGE)
    plan = Plan(load_settings(ROOT / "config/config.yaml", [tmp_path / "config.yaml"], {}))
    (batch,) = (study := plan.studies["huge"]).distributed
    whole, each = memory_mb("solve", study, batch, 1, 128), rank_memory_mb(study, batch, 1, 128)
    assert whole > 700_000
    assert 0 <= each - SNAKEMAKE_MB - (whole - SNAKEMAKE_MB) / 128 < 1


@contextmanager
def killed_at_the_end(command, **options):
    with subprocess.Popen(command, start_new_session=True, **options) as process:
        try:
            yield process
        finally:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)


@pytest.mark.slow
def test_a_killed_runs_job_is_cancelled_before_it_is_submitted_again(tmp_path):
    folder = tmp_path / "my work"
    shutil.copytree(ROOT / "workflow/profiles/cluster-generic", folder / "my profile")
    (folder / "config.yaml").write_text(HUGE)
    (calls := folder / "calls").touch()
    for name, text in SCHEDULER.items():
        (folder / name).write_text(f"#!/bin/sh\n{text}\n")
        (folder / name).chmod(0o755)

    def run_until_a_status_is_asked():
        calls.write_text("")
        command = [sys.executable, "-m", "cutdg", "reproduce", "results/tables/huge.csv"]
        command += ["--configfile", "config.yaml", "--profile", "my profile"]
        command += ["--seconds-between-status-checks", "1"]
        env = os.environ | {"PATH": f"{folder}:{os.environ['PATH']}"}
        with killed_at_the_end(command, cwd=folder, env=env) as process:
            deadline = time.monotonic() + 300
            while "status" not in calls.read_text():
                assert process.poll() is None
                assert time.monotonic() < deadline
                time.sleep(0.1)
        return [line for line in calls.read_text().splitlines() if line != "status"]

    (submission,) = run_until_a_status_is_asked()
    assert 5_000 < int(re.search(r"--ntasks=128 --mem-per-cpu=(\d+)", submission)[1]) < 20_000
    job = (queue := folder / "queue").read_text().partition("|")[0]
    queue.write_text(f"{queue.read_text()}1|cutdg-paper|{folder}\n2|cutdg-mesh|{tmp_path}\n")
    cancellation, resubmission = run_until_a_status_is_asked()
    assert cancellation == f"scancel {job}"
    assert resubmission.startswith("sbatch")
