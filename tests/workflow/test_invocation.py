"""Plain Snakemake and ``cutdg reproduce``, from the places that people start them in."""

import os
import re
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import pytest
from conftest import ROOT
from pipeline.invocation import given_configuration

STUDY = "paper: false\nstudies: {a: {problem: disc.yaml, cells: [4]}}"
DISC = "box: [[-1, 1], [-1, 1]]\ncells: 4\nlevel_set: x - 0.3\nsource: 1"
TABLE = "results/tables/a.csv"
API = """\
from pathlib import Path
from snakemake.api import SnakemakeApi
from snakemake.settings.types import ConfigSettings, DAGSettings, ResourceSettings

with SnakemakeApi() as api:
    workflow = api.workflow(
        ResourceSettings(cores=1),
        ConfigSettings(configfiles=[Path("my study/config.yaml")]),
        snakefile=Path("{snakefile}"),
        workdir=Path("work"),
    )
    workflow.dag(DAGSettings(targets={{"results/tables/a.csv"}})).execute_workflow()
"""


def module(setting):
    snakefile = ROOT / "Snakefile"
    return f'module m:\n    snakefile: "{snakefile}"\n    {setting}\nuse rule * from m as cut_*\n'


def write_study(parent):
    (folder := parent / "my study").mkdir()
    (folder / "config.yaml").write_text(STUDY)
    (folder / "disc.yaml").write_text(DISC)
    return folder / "config.yaml"


@pytest.fixture
def study(tmp_path):
    return write_study(tmp_path)


def call(python, *arguments, cwd, **variables):
    env = os.environ | {name: str(value) for name, value in variables.items()}
    command = [python, "-P", "-m", *arguments]
    return subprocess.run(command, cwd=cwd, env=env, capture_output=True, text=True, check=False)


def test_snakemake_is_used_through_a_few_public_names():
    files = [
        *ROOT.glob("workflow/**/*.smk"),
        *ROOT.glob("workflow/**/*.py"),
        ROOT / "workflow/Snakefile",
    ]
    text = "".join(path.read_text() for path in [*files, *ROOT.glob("cutdg/**/*.py")])
    attributes = set(re.findall(r"\bworkflow\.(?!rst)(\w+)", text))
    assert attributes == {"current_basedir", "configfiles", "overwrite_configfiles"}
    assert set(re.findall(r"(?:from|import) snakemake\.(\w+)", text)) == {"utils", "exceptions"}


def test_files_and_single_values_of_the_configuration_are_told_apart(study):
    config = {"paper": False, "studies": {"a": {"problem": "disc.yaml", "cells": [8]}}, "ranks": 2}
    overrides = {"studies": {"a": {"cells": [8]}}, "ranks": 2}
    assert given_configuration(config, [study]) == ([study], overrides)
    # The file of a workflow that uses ours as a module is not our configuration.
    assert given_configuration({"paper": False}, [study]) == ([], {"paper": False})


@pytest.fixture(scope="module")
def command_lines_table(tmp_path_factory):
    folder = tmp_path_factory.mktemp("command line")
    options = "--snakefile", ROOT / "Snakefile", "--configfile", write_study(folder), "--cores", "1"
    process = call(sys.executable, "snakemake", TABLE, *options, cwd=folder)
    assert process.returncode == 0, process.stderr
    return (folder / TABLE).read_text()


def test_a_module_with_renamed_rules_gives_the_same_table(tmp_path, study, command_lines_table):
    (tmp_path / "Snakefile").write_text(
        f'configfile: "my study/config.yaml"\n{module("config: config")}'
    )
    process = call(sys.executable, "snakemake", "--cores", "2", cwd=tmp_path)
    assert process.returncode == 0, process.stderr
    assert "rule cut_solve:" in process.stderr
    assert (tmp_path / TABLE).read_text() == command_lines_table
    assert (tmp_path / "figures/index.html").exists()


def test_the_python_api_gives_the_same_table(tmp_path, study, command_lines_table):
    (tmp_path / "program.py").write_text(API.format(snakefile=ROOT / "workflow/Snakefile"))
    arguments = "--configfile", "not for the workflow.yaml"
    process = call(sys.executable, "program", *arguments, cwd=tmp_path, PYTHONPATH=tmp_path)
    assert process.returncode == 0, process.stderr
    assert (tmp_path / "work" / TABLE).read_text() == command_lines_table


@pytest.mark.parametrize(
    ("snakefile", "options"),
    [
        ('configfile: "outer.yaml"\n' + module('config: config["cutdg"]'), []),
        ('configfile: "outer.yaml"\n' + module(""), ["--configfile", "my study/config.yaml"]),
        (module("config: config"), ["--profile", "my study/profile.yaml"]),
        (module("config: config"), ["--directory", "work", "--configfile", "my study/config.yaml"]),
    ],
    ids=["a part of the config", "no config", "a profile's file", "another directory"],
)
def test_a_module_finds_its_configuration(tmp_path, study, snakefile, options):
    (tmp_path / "Snakefile").write_text(snakefile)
    (tmp_path / "outer.yaml").write_text("samples: 3\ncutdg: {include: my study/config.yaml}")
    study.with_name("profile.yaml").write_text("configfile: config.yaml")
    process = call(sys.executable, "snakemake", "--dry-run", *options, cwd=tmp_path)
    assert process.returncode == 0, process.stderr
    assert re.search(r"^cut_solve +1$", process.stdout, re.MULTILINE)


def test_a_dry_run_warns_of_dropped_keys_and_writes_no_file(tmp_path):
    change = "studies={shifted_flower: {set: {beta: 40}}}"
    options = "--snakefile", ROOT / "Snakefile", "--dry-run", "--config", change
    process = call(sys.executable, "snakemake", *options, cwd=tmp_path)
    assert process.returncode == 0, process.stderr
    assert "shifted_flower: 'set' replaces" in process.stdout + process.stderr
    assert "which drops box, cells;" in process.stdout + process.stderr
    files = [path.relative_to(tmp_path) for path in tmp_path.rglob("*") if path.is_file()]
    snakemakes_own = (".snakemake", "log"), (".snakemake", "iocache")
    assert [path for path in files if path.parts[:2] not in snakemakes_own] == []


def test_ctrl_c_ends_the_run_with_one_line(tmp_path):
    command = [sys.executable, "-m", "cutdg", "reproduce", "--profile", "smoke"]
    options = {"cwd": tmp_path, "env": os.environ, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, start_new_session=True, **options) as process:
        while process.poll() is None and not any(tmp_path.glob("results/smoke/logs/*/*/*.log")):
            time.sleep(0.01)
        os.killpg(process.pid, signal.SIGINT)
        messages = process.communicate(timeout=120)[1]
    assert process.returncode == 130
    assert "Traceback" not in messages and "failed" not in messages
    assert messages.splitlines()[-1].startswith("cutdg: interrupted")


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


@pytest.mark.slow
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


@pytest.mark.slow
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


def test_studies_with_one_geometry_share_its_jobs(tmp_path, study):
    other = "b: {problem: disc.yaml, cells: [4], set: {source: 2}}"
    study.write_text(STUDY.removesuffix("}") + f", {other}}}")
    options = "drift", "--configfile", study, "--cores", "2"
    process = call(sys.executable, "cutdg", "reproduce", *options, cwd=tmp_path)
    assert process.returncode == 0, process.stderr
    for rule, jobs in {"mesh": 1, "quadrature": 1, "solve": 2}.items():
        assert len(list(tmp_path.glob(f"results/logs/{rule}/*/*.log"))) == jobs
    a, b = (pd.read_csv(tmp_path / f"results/tables/{name}.csv")["integral"][0] for name in "ab")
    assert b == pytest.approx(2 * a)
