"""``./run setup``, with interpreters, MPI and PETSc as clusters have them."""

import importlib.util
import os
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import yaml
from conftest import ROOT

needs_cc = pytest.mark.skipif(not shutil.which("cc"), reason="needs a compiler")
AMBIENT = ("PYTHON", "PYTHONPATH", "PETSC_CONFIGURE_OPTIONS", "MPICC")


def call(*command, **variables):
    env = {name: value for name, value in os.environ.items() if name not in AMBIENT}
    env |= {name: str(value) for name, value in variables.items()}
    return subprocess.run(command, env=env, capture_output=True, text=True, check=False)


def script(path, text):
    path.write_text(f"#!/bin/sh\n{text}\n")
    path.chmod(0o755)
    return path


@pytest.fixture
def clone(tmp_path):
    folder = tmp_path / "a clone"
    for name in ("cutdg", "config", "envs", "workflow"):
        shutil.copytree(ROOT / name, folder / name)
    for name in ("run", "Snakefile", "pyproject.toml", "README.md"):
        shutil.copy2(ROOT / name, folder)
    return folder


def test_an_unknown_interpreter_is_refused_and_the_environment_kept(clone):
    (clone / ".venv/bin").mkdir(parents=True)
    (clone / ".venv/bin/python").symlink_to(sys.executable)
    process = call(clone / "run", "setup", PYTHON="python2.99")
    assert process.returncode == 1
    assert "'python2.99' is not a Python interpreter" in process.stderr
    assert (clone / ".venv/bin/python").exists()


@pytest.mark.parametrize(
    ("tool", "choice", "is_asked"),
    [
        *[(tool, None, True) for tool in ("micromamba", "mamba", "conda")],
        *[("conda", choice, False) for choice in ("mpicc", "petsc4py", "MPICC", "PYTHON")],
    ],
)
def test_a_conda_tool_provides_petsc_unless_the_user_has_chosen(
    clone, tmp_path, tool, choice, is_asked
):
    """The tool fails, and so does the interpreter at the next step, which ends the set-up."""
    (tools := tmp_path / "tools").mkdir()
    for name in ("bash", "dirname", "cat", "cksum", "cut", "mkdir", "rm", "ln", "tail"):
        (tools / name).symlink_to(shutil.which(name))
    script(tools / tool, f'echo "$@" >{tmp_path}/asked; exit 1')
    answers = '*_base_executable*) echo "$0";; *"-m venv"*) exit 9;;'
    script(tools / "python3", f'case $* in {answers} *) "{sys.executable}" "$@";; esac')
    variables = {"PATH": tools, "XDG_CACHE_HOME": tmp_path / "cache"}
    if choice == "mpicc":
        script(tools / "mpicc", "")
    elif choice == "petsc4py":
        (tmp_path / "petsc4py.py").touch()
        variables["PYTHONPATH"] = tmp_path
    elif choice:
        variables[choice] = tools / "python3"
    assert call(clone / "run", "setup", **variables).returncode == 9
    assert (tmp_path / "asked").exists() == is_asked
    if is_asked:
        assert "--override-channels --channel conda-forge " in (tmp_path / "asked").read_text()


def test_the_conda_environment_is_conda_forge_and_the_projects_requirements():
    environment = yaml.safe_load((ROOT / "envs/environment.yaml").read_text())
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert environment["channels"] == ["conda-forge", "nodefaults"]
    required = {*project["dependencies"], *project["optional-dependencies"]["workflow"]}
    assert required <= set(environment["dependencies"][-1]["pip"])


def path_with_an_mpi(folder):
    folder.mkdir()
    (folder / "mpi.c").write_text("int MPI_Init() { return 0; } int MPI_Finalize() { return 0; }")
    library = folder / "libmpi.so"
    assert call("cc", "-shared", "-fPIC", folder / "mpi.c", "-o", library).returncode == 0
    script(folder / "mpicc", f'exec cc "$@" -L{folder} -Wl,-rpath,{folder} -lmpi')
    return f"{folder}:{os.environ['PATH']}"


@needs_cc
def test_another_mpi_gets_its_own_wheels_and_not_the_systems_mumps(tmp_path):
    paths = [path_with_an_mpi(tmp_path / name) for name in ("ours", "theirs")]
    plan = ROOT / "envs/build_petsc.sh", sys.executable, "--plan"
    assert "No MUMPS" in call(*plan, PATH=paths[0]).stdout
    ours, theirs = (
        call(*plan, PATH=path, PETSC_CONFIGURE_OPTIONS="--same").stdout.splitlines()
        for path in paths
    )
    assert ours[0] == theirs[0] == "--same"
    assert ours[1] != theirs[1]


@needs_cc
def test_the_build_does_not_inherit_another_petsc(tmp_path):
    python = script(tmp_path / "python", f'[ "$1" = -c ] || {{ env > {tmp_path}/seen; exit 1; }}')
    settings = {"XDG_CACHE_HOME": tmp_path, "PETSC_CONFIGURE_OPTIONS": "--ours"}
    settings["PATH"] = path_with_an_mpi(tmp_path / "mpi")
    call(
        ROOT / "envs/build_petsc.sh", python, PETSC_DIR="/opt/other", PETSC_ARCH="other", **settings
    )
    lines = (tmp_path / "seen").read_text().splitlines()
    assert [line for line in lines if line.startswith("PETSC_") and "OPTIONS=" not in line] == []
    assert "PETSC_CONFIGURE_OPTIONS=--ours" in lines


@pytest.mark.slow
@pytest.mark.skipif(not importlib.util.find_spec("petsc4py"), reason="needs petsc4py")
def test_set_up_follows_the_users_petsc4py_and_interpreter(clone, tmp_path):
    def set_up(**variables):
        process = call(clone / "run", "setup", **variables)
        assert process.returncode == 0, process.stderr
        return process.stderr

    def real_path(expression):
        code = f"import sys, petsc4py; print({expression})"
        return Path(call(clone / ".venv/bin/python", "-c", code).stdout.strip()).resolve()

    (broken := tmp_path / "broken/petsc4py").mkdir(parents=True)
    (broken / "__init__.py").write_text("raise ImportError('libpetsc.so is missing')")
    messages = set_up(PYTHONPATH=broken.parent)
    assert "libpetsc.so is missing" in messages
    assert "Going on with SciPy" in messages
    assert "Traceback" not in messages

    working = Path(importlib.util.find_spec("petsc4py").origin).resolve()
    assert "Installing PETSc" not in set_up(PYTHON=sys.executable)
    assert set_up() == ""  # the choice is remembered
    assert real_path("petsc4py.__file__") == working

    (other := tmp_path / "other/bin/python3").parent.mkdir(parents=True)
    shutil.copy(sys.executable, other)
    (tmp_path / "other/lib").symlink_to(Path(sys.base_prefix, "lib"))
    set_up(PYTHON=other, PYTHONPATH=working.parent.parent)
    assert real_path("sys.executable") == other.resolve()
    assert real_path("petsc4py.__file__") == working
