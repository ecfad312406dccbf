"""Use all of `cutdg.fem` on all ranks and on the first alone, and print the numbers as JSON.

Usage: mpiexec -n RANKS python fem_on_ranks.py
"""

import json

import numpy as np
from conftest import BALL, DISC
from mpi4py import MPI
from test_forms import mass, poisson

import cutdg
from cutdg.fem import CutMesh, Matrix, Solver, Space, eigenpairs, jump, mean, trace, trace_constants


def numbers(keys, comm):
    mesh = CutMesh(**keys, parts={"left": "x < 0.1"}, comm=comm)
    mesh = mesh.refine(mesh.elements.centre[:, 1] > 0.3)
    V, total = Space(mesh), mesh.ranks.sum
    A, M = poisson(V), V.matrix(mass, "cells")
    wind = V.matrix(lambda u, v, at: jump(u.value) * mean(v.dn), "faces")
    B = A + 0.1 * Matrix.from_scipy(V, wind.to_scipy()).T
    b = V.vector(lambda v, at: v.value, "boundary", part="left") + V.point_load(
        mesh.dimension * [0.11]
    )
    solver = Solver(A)
    uh = solver.solve(b)
    solver.update(A + M)
    vh = solver.solve(b) - V.solve(B, b, method="cg") + Space(mesh, order=1).interpolate("x")
    eta = V.integral(lambda u, at: at.h * jump(u.dn) ** 2, "faces", uh, per_element=True)
    weights = mesh.piecewise(mesh.elements.centre[:, 0])
    found = [
        V.unknowns,
        V.integral(mass, "cells", uh, vh),
        V.integral(lambda u, at: weights(at) * trace(u.hessian), "cells", uh),
        total(eta @ mesh.elements.centre[:, 1]),
        total(V.ghost_penalty("node_patch").energy(uh) @ mesh.elements.centre[:, 1]),
        total(np.log(trace_constants(V).values[mesh.elements.is_cut]).sum()),
        *eigenpairs(A, M, 3)[0],
        Space(mesh.refine(eta > 0.3 * max(mesh.ranks.gather(eta.max(initial=0))))).unknowns,
    ]
    algebraic = cutdg.Problem(
        **keys,
        exact="x*y",
        ghost_penalty=lambda V: Matrix.from_scipy(V, V.ghost_penalty().to_scipy()),
    )
    return [*map(float, found), cutdg.solve(algebraic, comm=comm).energy]


if __name__ == "__main__":
    for keys in (DISC | {"order": 2}, BALL | {"cells": 5, "mesh": "unstructured"}):
        shared = numbers(keys, MPI.COMM_WORLD)
        if MPI.COMM_WORLD.rank == 0:
            print(json.dumps([shared, numbers(keys, None)]), flush=True)
