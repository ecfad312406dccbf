"""Make calls that fail on one rank, and print what each rank raised.

Usage: mpiexec -n RANKS python errors_on_ranks.py
"""

import faulthandler
import json
from functools import partial
from unittest.mock import patch

import numpy as np
from conftest import DISC, problem
from mpi4py import MPI
from test_forms import mass, poisson

import cutdg
from cutdg._runtime.halo import Halo
from cutdg.fem import CutMesh, Matrix, Solver, Space, eigenpairs
from cutdg.linalg.multigrid.entries import Entries
from cutdg.linalg.solver import LinearSolver

COMM = MPI.COMM_WORLD


class TwoArgumentError(Exception):
    """Pickle cannot restore it."""

    def __init__(self, first, second):
        super().__init__(f"{first} {second}")


def calls(is_faulty):
    """Return, by the error's class and a name, calls that fail where the rank ``is_faulty``."""

    class LocalError(KeyError):
        """Pickle cannot name it."""

    def either(bad, good):
        return bad if is_faulty else good

    def failing(function, error=None):
        def call(*arguments):
            if is_faulty:
                raise error or ZeroDivisionError("mine")
            return function(*arguments)

        return call

    def solving(**keys):
        return lambda: cutdg.solve(problem(DISC, **keys), comm=COMM)

    def recovering(V):
        try:
            V.matrix(failing(mass), "cells")
        except ZeroDivisionError:
            raise OverflowError from None

    def exhausted(owner, name):
        def call():
            with patch.object(owner, name, failing(getattr(owner, name), MemoryError())):
                solving(source=1, solver="cg", order=2)()

        return call

    mesh = CutMesh(**DISC, comm=COMM)
    V, one, circle = Space(mesh), lambda x, y: 1 + 0 * x, lambda x, y: np.hypot(x, y) - 0.7
    A, M, b = poisson(V), V.matrix(mass, "cells"), V.vector(lambda v, at: v.value, "cells")
    solver, uh = Solver(A, method="cg"), V.solve(A, b)
    varying = lambda u, v, at: at.x[0] ** 2 * failing(mass)(u, v, at)  # noqa: E731
    lazy = A + V.matrix(varying, "cells", lazy=True)
    wall = {"kind": "neumann", "where": failing(lambda x, y: x)}
    placed = Space(problem(DISC, kappa=failing(one), boundary=wall), COMM)
    options = either("-ksp_type unknown", "-ksp_type preonly")
    return {
        "InputError": {
            "formula": solving(source="sqrt(0.6 - x)"),
            "keys": lambda: CutMesh(**DISC | either({"cells": -1}, {}), comm=COMM),
            "marks": lambda: mesh.refine(either([10**6], [])),
            "piecewise": lambda: mesh.piecewise(either([], mesh.elements.h)),
            "order": lambda: Space(mesh, order=either(4, 1)),
            "region": lambda: V.matrix(mass, either("cels", "cells")),
            "point": lambda: V.point_load(either([0], [0, 0])),
            "product": lambda: A @ either(b[1:], b),
            "factor": lambda: A * either(np.nan, 2),
            "function": lambda: uh / either(0, 2),
            "scipy": lambda: Matrix.from_scipy(V, either(np.eye(1), A.to_scipy())).T,
            "method": lambda: Solver(A, method=either("none", "direct")),
            "options": lambda: Solver(A, options=options),
            "load": lambda: solver.solve(either(b[1:], b)),
            "update": lambda: solver.update(either(None, A)),
            "count": lambda: eigenpairs(A, M, either(0, 1)),
        },
        "ZeroDivisionError": {
            **{key: solving(**{key: failing(one)}) for key in ("source", "kappa", "dirichlet")},
            "level set": solving(level_set=failing(circle)),
            "refining": solving(exact=failing(one), precision=0.01),
            "penalty": solving(ghost_penalty=failing(lambda V: V.ghost_penalty())),
            "mesh": lambda: CutMesh(**DISC | {"level_set": failing(circle)}, comm=COMM),
            "matrix": lambda: V.matrix(failing(mass), "cells"),
            "vector": lambda: V.vector(failing(lambda v, at: v.value), "cells"),
            "integral": lambda: V.integral(failing(lambda at: 1), "cells"),
            "energy": lambda: V.energy(failing(mass), "cells", uh),
            "interpolate": lambda: V.interpolate(failing(one)),
            "evaluate": lambda: mesh.elements.evaluate(failing(one)),
            "lazy": lambda: Solver(lazy),
            "lazy, to PETSc": lazy.to_petsc,
            "lazy, scaled": lambda: 2 * lazy,
            "problem's kappa": placed.ghost_penalty,
            "problem's condition": lambda: placed.integral(lambda at: 1, "interfaces"),
            "own code": mesh.ranks.together()(failing(partial(solver.solve, b))),
        },
        "MemoryError": {
            "before a halo": exhausted(Halo, "fill"),
            "before PETSc": exhausted(Entries, "to_petsc"),
            "with a solver open": exhausted(LinearSolver, "solve"),
        },
        "OverflowError": {"caught in a penalty": solving(ghost_penalty=recovering)},
        "TypeError": {"arguments": lambda: V.matrix(*either([], [mass, "cells"]))},
        "FileNotFoundError": {"output": lambda: uh.write_vtu("no such folder/u.vtu")},
        "KeyError": {"local class": solving(source=failing(one, LocalError("mine")))},
        "TwoArgumentError": {"class": solving(source=failing(one, TwoArgumentError(1, 2)))},
        "KeyboardInterrupt": {"interrupt": solving(source=failing(one, KeyboardInterrupt()))},
    }, lambda: V.integral(lambda u, at: u.value, "cells", solver.solve(b))


def classes_raised(call):
    try:
        call()
    except BaseException as error:
        return [kind.__name__ for kind in type(error).__mro__]
    return []


if __name__ == "__main__":
    faulthandler.dump_traceback_later(900, exit=True)  # so that a hang fails the test
    for faulty in (0, COMM.size - 1):
        cases, healthy = calls(COMM.rank == faulty)
        before = healthy()
        for kind, named in cases.items():
            for name, call in named.items():
                raised = [kind in classes_raised(call) for _ in range(2)]
                found = COMM.allgather(healthy() == before and all(raised))
                if COMM.rank == 0:
                    print(json.dumps([name, found]), flush=True)
