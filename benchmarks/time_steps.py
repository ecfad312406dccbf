"""Time the steps of the heat equation with one `Solver`, against SciPy's reused LU factors."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
from common import header, row
from scipy.sparse.linalg import splu

from cutdg.fem import CutMesh, Matrix, Solver, Space, dot, sipg

STEPS = 500


def with_solver(A: Matrix, M: Matrix, uh: Any) -> Any:
    solver = Solver(A)
    for _ in range(STEPS):
        uh = solver.solve(M @ uh)
    return uh.coefficients.ravel()


def with_scipy(A: Matrix, M: Matrix, uh: Any) -> Any:
    factors, mass, x = splu(A.to_scipy().tocsc()), M.to_scipy().tocsr(), uh.coefficients.ravel()
    for _ in range(STEPS):
        x = factors.solve(mass @ x)
    return x


def _seconds(steps: Callable[..., Any], *arguments: Any) -> float:
    start = time.perf_counter()
    steps(*arguments)
    return time.perf_counter() - start


def time_steps() -> None:
    header(f"{STEPS} time steps", "order", "N", "unknowns", "`Solver`", "SciPy", "times as long")
    for order, cells in ((1, 16), (1, 32), (2, 32), (2, 64)):
        V = Space(
            CutMesh(box=[[-1, 1]] * 2, cells=cells, order=order, level_set="hypot(x, y) - 0.7")
        )
        M = V.matrix(lambda u, v, at: u.value * v.value, "cells")
        K = V.matrix(lambda u, v, at: dot(u.grad, v.grad), "cells") + V.ghost_penalty()
        K += V.matrix(sipg, "faces") + V.matrix(sipg, "boundary")
        given = M + 1e-4 * K, M, V.interpolate("0.49 - x^2 - y^2")
        if not np.allclose(with_solver(*given), with_scipy(*given)):
            raise SystemExit("the solutions disagree")
        rounds = [[_seconds(own, *given) for own in (with_solver, with_scipy)] for _ in range(3)]
        own, other = np.median(rounds, axis=0)
        row(order, cells, f"{V.unknowns:,}", f"{own:.3g} s", f"{other:.3g} s", f"{own / other:.2f}")
