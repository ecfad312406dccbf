import importlib.util
import os
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
import yaml
from hypothesis import settings

import cutdg

ROOT = Path(__file__).parent.parent
DISC = {"box": [[-1, 1], [-1, 1]], "cells": 8, "level_set": "hypot(x - 0.03, y + 0.02) - 0.71"}
BALL = {
    "box": [[-1, 1]] * 3,
    "cells": 4,
    "level_set": "sqrt((x - 0.03)**2 + (y + 0.02)**2 + (z - 0.01)**2) - 0.71",
}
ROUND = {2: DISC, 3: BALL}
STABILISING = ["face", "face_patch", "node_patch", "agglomerated"]
needs_petsc = pytest.mark.skipif(not importlib.util.find_spec("petsc4py"), reason="needs petsc4py")
# For a test of something other than accuracy, on a mesh that is too coarse for its solution.
coarse = pytest.mark.usefixtures("_without_estimate_warning")

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


def problem(base, **changes):
    return cutdg.Problem(**(base | changes))


def solved(base, **changes):
    return cutdg.solve(problem(base, **changes))


def geometry_of(problem):
    return cutdg.cut_mesh(problem.domain, cutdg.build_mesh(problem.domain))


def system_of(problem):
    return cutdg.assemble(problem, geometry_of(problem))


def polynomial_data(dimension, order, sides):
    """A full polynomial of degree `order` on each side, with jumps in value and flux."""
    z = " + 0.4*z" if dimension == 3 else ""
    exact = [f"(0.3 + x - 0.7*y{z})**{order} + y**{order}", f"(1 - 0.5*x + y{z})**{order} - x"]
    return {"order": order, "exact": exact[:sides], "kappa": [2, 7][:sides]}


def rate(base, cells, key, **changes):
    """The least-squares order of convergence."""
    errors = [getattr(solved(base, cells=n, **changes), key) for n in cells]
    return -np.polyfit(np.log(cells), np.log(errors), 1)[0]


def run(*arguments, cwd=None, env=None, launcher=()):
    # os.environ, not the inherited environment, into which starting MPI here has put its own.
    return subprocess.run(
        [*launcher, sys.executable, "-m", "cutdg", *map(str, arguments)],
        cwd=cwd,
        env=os.environ | (env or {}),
        capture_output=True,
        text=True,
        timeout=600,
        check=False,
    )


@pytest.fixture(params=[pytest.param("petsc", marks=needs_petsc), "scipy"])
def library(request):
    return request.param


@pytest.fixture
def _without_estimate_warning():
    """A mark on the test would lose to its module's."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the mesh does not resolve the solution")
        yield


@pytest.fixture
def problem_file(tmp_path):
    def write(base, **changes):
        path = tmp_path / "my problem.yaml"
        path.write_text(yaml.safe_dump(base | changes))
        return path

    return write
