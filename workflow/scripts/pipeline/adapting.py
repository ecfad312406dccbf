"""Refine a case's mesh to its ``accuracy``. This runs every stage, so it is loaded only then."""

from typing import Any

from cutdg._runtime.ranks import SERIAL
from cutdg._runtime.stopwatch import Stopwatch
from cutdg.diffusion.adaptivity import solve_adaptively
from cutdg.diffusion.problem import Problem
from cutdg.mesh.mesh import Mesh


def adapted_mesh(keys: dict[str, Any], shift: tuple[float, ...]) -> Mesh:
    """A study's later stages keep the case's order, so ``precision`` may not raise it."""
    problem = Problem(**keys)
    problem = problem.replace(shift=shift, order=problem.domain.order)
    return solve_adaptively(problem, SERIAL, Stopwatch()).mesh
