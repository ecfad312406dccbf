"""Refine a case's mesh to its ``accuracy``. This runs every stage, so it is loaded only then."""

from typing import Any

from cutdg._runtime.ranks import SERIAL
from cutdg.driver.adaptivity import solve_adaptively
from cutdg.driver.stages import Stopwatch
from cutdg.mesh.mesh import Mesh
from cutdg.problem.problem import Problem


def adapted_mesh(keys: dict[str, Any], shift: tuple[float, ...]) -> Mesh:
    problem = Problem(**keys).replace(shift=shift)
    return solve_adaptively(problem, SERIAL, Stopwatch())[1]
