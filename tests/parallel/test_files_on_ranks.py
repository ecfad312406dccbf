"""Surfaces and scans give on several ranks what they give on one."""

import json

import numpy as np
import pytest
from launching import mpi_solve, pytestmark  # noqa: F401
from parts import binary_stl, pipe, pores, two_walls

import cutdg


@pytest.mark.parametrize("kind", ["surface", pytest.param("scan", marks=pytest.mark.slow)])
def test_ranks_give_the_serial_answer(tmp_path, problem_file, kind):
    if kind == "surface":
        binary_stl(tmp_path / "pipe.stl", pipe(0.9, sides=9)[..., ::-1] * [9, 1, 1])
        materials = [{"level_set": "hypot(x, y - 1) - 1.3", "kappa": 5}, {"kappa": 1}]
        keys = {"level_set": "pipe.stl", "cells": 15, "materials": materials, "source": 1}
    else:
        np.save(tmp_path / "scan.npy", pores((31, 12, 12), 0.5))
        keys = {"level_set": "scan.npy", "cells": 15, "boundary": two_walls(length=30)}
    path = problem_file(keys)
    serial = cutdg.solve(cutdg.Problem.from_file(path)).summary()
    process = mpi_solve(3, path, "--json")
    assert process.returncode == 0, process.stderr
    shared = json.loads(process.stdout)
    assert (shared["unknowns"], shared["warnings"]) == (serial["unknowns"], serial["warnings"])
    for key in ("volume", "surface", "integral", "energy"):
        assert shared[key] == pytest.approx(serial[key], rel=1e-6)
