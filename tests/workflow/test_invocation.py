"""Plain Snakemake and ``cutdg reproduce``, from the places that people start them in."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from conftest import ROOT
from pipeline.invocation import given_configuration

STUDY = "paper: false\nstudies: {a: {problem: disc.yaml, cells: [4]}}"
DISC = "box: [[-1, 1], [-1, 1]]\ncells: 4\nlevel_set: x - 0.3"


@pytest.fixture
def study(tmp_path):
    (folder := tmp_path / "my study").mkdir()
    (folder / "config.yaml").write_text(STUDY)
    (folder / "disc.yaml").write_text(DISC)
    return folder / "config.yaml"


def call(python, *arguments, cwd, **variables):
    env = os.environ | {name: str(value) for name, value in variables.items()}
    command = [python, "-P", "-m", *arguments]
    return subprocess.run(command, cwd=cwd, env=env, capture_output=True, text=True, check=False)


def test_snakemake_is_used_through_its_documented_interface():
    files = [*ROOT.glob("workflow/**/*.smk"), *ROOT.glob("workflow/**/*.py"), ROOT / "Snakefile"]
    text = "".join(path.read_text() for path in [*files, *ROOT.glob("cutdg/**/*.py")])
    assert set(re.findall(r"\bworkflow\.(?!rst)(\w+)", text)) == {"basedir"}
    assert set(re.findall(r"(?:from|import) snakemake\.(\w+)", text)) == {"utils"}


def test_files_and_single_values_of_the_configuration_are_told_apart(monkeypatch, study):
    config = {"paper": False, "studies": {"a": {"problem": "disc.yaml", "cells": [8]}}, "ranks": 2}
    overrides = {"studies": {"a": {"cells": [8]}}, "ranks": 2}
    (profile := study.with_name("profile.yaml")).write_text("configfile: config.yaml")
    monkeypatch.setenv("PWD", str(study.parent))
    for words in (
        ["-np", "all", "--configfile", study, "--config", "ranks=2"],
        ["--profile", profile.parent],
        ["--directory", "elsewhere", "--configfiles", study.name],
    ):
        monkeypatch.setattr(sys, "argv", ["snakemake", *map(str, words)])
        assert given_configuration(config) == ([study], overrides)


def test_jobs_run_the_checkout_though_another_cutdg_is_installed(tmp_path, study):
    (installed := tmp_path / "installed/cutdg").mkdir(parents=True)
    (installed / "__init__.py").write_text("raise SystemExit('the installed one ran')")
    options = "--snakefile", ROOT / "Snakefile", "--configfile", study, "--cores", "1"
    process = call(
        sys.executable,
        "snakemake",
        "results/mesh/a/small.zip",
        *options,
        cwd=tmp_path,
        PYTHONPATH=installed.parent,
    )
    assert process.returncode == 0, process.stderr


@pytest.mark.skipif(sys.prefix == sys.base_prefix, reason="needs a virtual environment")
def test_an_interpreter_with_spaces_in_its_path(tmp_path, study):
    (tmp_path / "my python").symlink_to(sys.prefix)
    python = tmp_path / "my python" / Path(sys.executable).relative_to(sys.prefix)
    options = "results/tables/a.csv", "--configfile", study, "--cores", "1"
    settings = {"cwd": tmp_path, "XDG_CACHE_HOME": tmp_path / "cache"}
    plain = call(python, "snakemake", *options, "--snakefile", ROOT / "Snakefile", **settings)
    assert plain.returncode == 2
    assert "use 'cutdg reproduce'" in plain.stderr
    process = call(python, "cutdg", "reproduce", *options, **settings)
    assert process.returncode == 0, process.stderr
    assert pd.read_csv(tmp_path / "results/tables/a.csv")["volume"][0] == pytest.approx(2.6)


def test_the_display_ends_on_the_summary_or_on_the_failed_jobs_own_words(tmp_path, study):
    def reproduce():
        options = "drift", "--configfile", study
        return call(sys.executable, "cutdg", "reproduce", *options, cwd=tmp_path).stderr

    first, second = reproduce(), reproduce()
    assert "Nothing to be done" in second
    assert first.splitlines()[-1] == second.splitlines()[-1] == "The numbers are in results/tables/"
    shutil.rmtree(tmp_path / "results/solve")
    study.with_name("disc.yaml").write_text(DISC + "\ndirichlet: sqrt(x)")
    failed = reproduce()
    assert "failed: assembly a small\ncutdg: assembly a small: dirichlet: is not finite" in failed
    assert "Traceback" not in failed and "CalledProcessError" not in failed
