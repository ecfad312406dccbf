"""Solve a few small problems, so that the kernels which most runs need are compiled beforehand."""

import warnings
from concurrent.futures import ProcessPoolExecutor
from itertools import product

import cutdg
from cutdg._runtime.machine import usable_cores

_MOST_PROCESSES = 4


def solve_in_every_way(dimension: int, order: int) -> None:
    warnings.simplefilter("ignore")  # the meshes are coarse
    ball = " + ".join(f"{axis}^2" for axis in "xyz"[:dimension]) + " - 0.6"
    box = [[-1, 1]] * dimension
    problem = cutdg.Problem(box=box, cells=4, level_set=ball, exact="sin(x)", order=order)
    cutdg.solve(problem, condition=order == 1 or dimension == 2)
    cutdg.solve(problem.replace(solver="cg"))


if __name__ == "__main__":
    dimensions, orders = zip(*product((2, 3), (1, 2, 3)), strict=True)
    with ProcessPoolExecutor(min(usable_cores(), _MOST_PROCESSES)) as pool:
        list(pool.map(solve_in_every_way, dimensions, orders))
