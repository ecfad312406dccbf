"""Elasticity and a moving domain, as a user of `cutdg.fem` would write them.

Usage: own_systems.py {assembly,solve,moving,continuous} FILE. It prints JSON. `peer_systems.py` has
the assembly and the moving domain in ngsxfem.
"""

import importlib
import json
import sys
import time
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from cutdg import Problem
from cutdg.fem import Matrix, Solver, Space, inner, sipg, sym

MU, LAMBDA = 1.0, 1.5


def stress(w: Any) -> Any:
    return 2 * MU * sym(w.grad) + LAMBDA * w.div * np.eye(3)


def on_faces(u: Any, v: Any, at: Any) -> Any:
    return sipg(u, v, at, beta=50 * (2 * MU + LAMBDA), flux=lambda w: stress(w) @ at.n)


def elasticity(V: Space) -> Matrix:
    """Return SIPG for a body that is held on all of its boundary, without a ghost penalty."""
    matrix = V.matrix(lambda u, v, at: inner(stress(u), v.grad), "cells", lazy=True)
    return sum((V.matrix(on_faces, own, lazy=True) for own in ("faces", "boundary")), matrix)


def assembly(problem: Problem) -> dict[str, float]:
    V = Space(problem, components=3)
    w, start = V.interpolate(["x + 2*y", "z", "x"]), time.perf_counter()
    energy = V.unknowns_of(w) @ (elasticity(V) @ w)  # which sums the local matrices
    return {"unknowns": V.unknowns, "seconds": time.perf_counter() - start, "energy": energy}


def solve(problem: Problem) -> dict[str, float]:
    V = Space(problem, components=3)
    solver = Solver(elasticity(V) + (2 * MU + LAMBDA) * V.ghost_penalty(), method="cg")
    solver.solve(V.vector(lambda v, at: -v.value[2], "cells"))
    return {"unknowns": V.unknowns, "iterations": solver.iterations}


def moving(problem: Problem, continuous: bool = False) -> dict[str, float]:
    sys.path.insert(0, str(Path(__file__).parent.parent / "examples/methods"))
    example = importlib.import_module("travelling_disc")
    results = example.run(Space(problem), problem.domain.cells[0] // 2, continuous)
    return {"error_l2": results["error_l2"]}


if __name__ == "__main__":
    tasks: dict[str, Any] = {"assembly": assembly, "solve": solve, "moving": moving}
    tasks["continuous"] = partial(moving, continuous=True)
    print(json.dumps(tasks[sys.argv[1]](Problem.from_file(sys.argv[2]))))
