"""Solve seeded problems that reach GAMG's levels, on the first few ranks and on one alone.

Usage: mpiexec -n RANKS python mpi_cases.py FIRST_SEED COUNT. Each case prints one line of JSON.
"""

import json
import re
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc  # noqa: F401 (it starts on all ranks together)

import cutdg

WORLD = MPI.COMM_WORLD
KEYS = ("unknowns", "volume", "error_l2", "error_h1")


def draw(seed):
    """Any four seeds in a row give both dimensions with both problem types."""
    rng = np.random.default_rng(seed)
    dimension, sides = 2 + seed % 2, 1 + seed // 2 % 2
    order = int(rng.integers(1, 4)) if dimension == 2 else 1
    centre, radius = rng.uniform(-0.1, 0.1, dimension), rng.uniform(0.65, 0.85)
    squares = " + ".join(f"({x} - {c:.6f})^2" for x, c in zip("xyz", centre, strict=False))
    least = {(2, 1): 48, (2, 2): 32, (3, 1): 16, (3, 2): 11}[dimension, sides]
    cells = [int(n) for n in least + rng.integers(0, least // 3, dimension)]
    length = int(rng.integers(1, 3)) if sides == 1 else 1  # a long box leaves the domain aside
    exact = ["sin(2*x + 1)*cos(3*y)", "sin(x*y)"]
    return {
        "box": [[-1, 2 * length - 1]] + [[-1, 1]] * (dimension - 1),
        "cells": [cells[0] * length, *cells[1:]],
        "level_set": f"{squares} - {radius**2:.6f}",
        "order": order,
        "geometry": "linear",
        "kappa": [1, 10 ** rng.uniform(-3, 3)][:sides],
        "exact": exact[:sides],
    }


def solve_shared(keys, coarsest, comm):
    """Return the summary, with the number of GAMG's levels."""
    with tempfile.TemporaryDirectory() as folder:
        view = Path(comm.bcast(folder), "view")
        options = f"-ksp_view :{view} -mg_coarse_pc_gamg_coarse_eq_limit {coarsest}"
        solver = {"method": "cg", "tolerance": 1e-12, "options": options}
        summary = cutdg.solve(cutdg.Problem(**keys, solver=solver), comm=comm).summary()
        text = comm.bcast(view.read_text() if comm.rank == 0 else None)
    return summary | {"levels": int(re.findall(r"levels=(\d+)", text)[0])}


def main(first, count):
    for seed in range(first, first + count):
        rng = np.random.default_rng([seed, 1])
        size, coarsest = int(rng.integers(2, WORLD.size + 1)), int(rng.choice([20, 500]))
        keys = draw(seed)
        comm = WORLD.Split(0 if WORLD.rank < size else MPI.UNDEFINED)
        if WORLD.rank < size:
            shared = solve_shared(keys, coarsest, comm)
        if WORLD.rank == 0:
            alone = cutdg.solve(cutdg.Problem(**keys, solver={"method": "cg", "tolerance": 1e-12}))
            serial = {key: getattr(alone, key) for key in KEYS}
            print(json.dumps({"seed": seed, "shared": shared, "serial": serial}), flush=True)
        finished = WORLD.Ibarrier()
        while not finished.Test():  # a blocking wait would spin on the busy ranks' cores
            time.sleep(0.02)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
