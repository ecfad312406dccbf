"""Solve on all ranks and on the first alone, and print what the preconditioner did, as JSON.

Usage: mpiexec -n RANKS python solver_on_ranks.py
"""

import json
import warnings

import numpy as np
from conftest import BALL, DISC

import cutdg
from cutdg._runtime.ranks import Ranks
from cutdg.linalg.backends import petsc, scipy
from cutdg.linalg.multigrid.hierarchy import multigrid

WAVE = {"exact": "sin(2*x + 1)*cos(3*y)", "solver": "cg"}
CASES = {
    "stars": BALL | WAVE | {"cells": 8, "order": 3},
    "interface": BALL | {"cells": 8, "order": 2, "kappa": [1, 100], "source": 1, "solver": "cg"},
    "slivers": BALL | WAVE | {"cells": 8, "order": 2, "ghost_penalty": "local"},
    "band": DISC | WAVE | {"cells": 48, "order": 3, "probes": [[0, 0], [0.25, 0], [0.25, 0.25]]},
    "band without MUMPS": DISC | WAVE | {"cells": 48, "order": 2, "ghost_penalty": "local"},
}


def products(problem, ranks):
    """The Gram matrix of some random vectors in the cycle's inner product."""
    mesh = cutdg.build_mesh(problem.domain, ranks)
    system = cutdg.assemble(problem, cutdg.cut_mesh(problem.domain, mesh, ranks), ranks)
    on_stars = problem.domain.dimension == 3
    cycle = multigrid(
        system, ranks, lambda _: np.zeros_like, lambda e: scipy.exact_inverse(e, ranks), on_stars
    )
    vectors = np.random.default_rng(ranks.rank).standard_normal((3, len(system.load)))
    images = np.empty_like(vectors)
    for vector, image in zip(vectors, images, strict=True):
        cycle(vector, image)
    return ranks.sum(vectors @ images.T).tolist()


if __name__ == "__main__":
    from mpi4py import MPI

    warnings.simplefilter("ignore", cutdg.CutDGWarning)
    for name, keys in CASES.items():
        petsc.HAS_MUMPS &= "without" not in name
        problem = cutdg.Problem(**keys)
        shared = cutdg.solve(problem, comm=MPI.COMM_WORLD).summary()
        gram = products(problem, Ranks(MPI.COMM_WORLD))
        if MPI.COMM_WORLD.rank == 0:
            print(json.dumps([name, shared, cutdg.solve(problem).summary(), gram]), flush=True)
