"""Solve systems, a moving domain and a surface on all ranks and on one, and print the numbers.

Usage: mpiexec -n RANKS python systems_on_ranks.py. Each case prints one line of JSON.
"""

import json
import sys

import numpy as np
from conftest import DISC, ROOT
from mpi4py import MPI
from systems import PRESSURE, SMOOTH, Elasticity, Stokes, laplace_beltrami, stokes_space

from cutdg.fem import CutMesh, Space, eigenpairs

sys.path.insert(0, str(ROOT / "examples/methods"))
import laplace_beltrami as surface_example
import travelling_disc


def systems(comm):
    found = []
    for kind, continuous in (({}, False), ({}, True), ({"mesh": "unstructured"}, True)):
        mesh = CutMesh(**DISC | {"cells": 14}, **kind, order=1 + continuous, comm=comm)
        V, W = Space(mesh, components=2, continuous=continuous), stokes_space(mesh, 1, continuous)
        for method in ("direct", "cg"):
            found += Elasticity(SMOOTH[2]).errors(V, method=method)
            found += Stokes(SMOOTH[2], PRESSURE).errors(W, method=method)
        found += V.unknowns, W.unknowns
    return found


def travelling(comm):
    keys = {"box": [[-0.7, 0.9], [-0.7, 0.7]], "cells": 16, "level_set": "hypot(x, y) - 0.5"}
    meshes = (CutMesh(**keys, **kind, comm=comm) for kind in ({}, {"mesh": "unstructured"}))
    return [travelling_disc.run(Space(mesh))["error_l2"] for mesh in meshes]


def transfers(comm):
    """Cut by a function, move, refine, and count the cells that have changed their rank."""
    found = []
    for kind in ({}, {"mesh": "unstructured"}):
        B = Space(CutMesh(**DISC | {"level_set": -1}, **kind, order=2, comm=comm), continuous=True)
        small = CutMesh(**DISC | {"level_set": "hypot(x, y) - 0.4"}, **kind, order=2, comm=comm)
        large = small.recut(B.interpolate("x^2 + y^2 - 0.6"))
        found.append(small.ranks.sum((~np.isin(small.elements.cell, large.elements.cell)).sum()))
        finer = Space(large.refine(large.elements.centre[:, 0] > 0))
        uh = finer.transfer(Space(large).interpolate("exp(x + y)"))
        found.append(finer.integral(lambda u, at: u.value, "cells", uh))
    return found


def sphere(comm):
    keys = {"box": [[-1.5, 1.5]] * 3, "cells": 6, "level_set": "sqrt(x^2 + y^2 + z^2) - 1"}
    mesh = CutMesh(**keys, order=2, comm=comm)
    S = Space(mesh, on="surface", zero_mean=True)
    error = surface_example.run(Space(mesh), "sphere")["error_l2"]
    return [S.unknowns, error, *eigenpairs(*laplace_beltrami(S), 3)[0]]


if __name__ == "__main__":
    for case in (systems, travelling, transfers, sphere):
        shared = list(map(float, case(MPI.COMM_WORLD)))
        if MPI.COMM_WORLD.rank == 0:
            print(json.dumps([shared, list(map(float, case(None)))]), flush=True)
