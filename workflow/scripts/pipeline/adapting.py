"""Refine a case's mesh to its ``accuracy``. Imported only if needed, as it loads every stage."""

from typing import Any

from cutdg._runtime.ranks import SERIAL
from cutdg._runtime.stopwatch import Stopwatch
from cutdg.diffusion.adaptivity import solve_adaptively
from cutdg.diffusion.problem import Problem
from cutdg.mesh.mesh import Mesh


def adapted_mesh(keys: dict[str, Any], shift: tuple[float, ...]) -> Mesh:
    """Return the refined mesh. The order is fixed, since later stages use the case's own order."""
    problem = Problem(**keys)
    problem = problem.replace(shift=shift, order=problem.domain.order)
    return solve_adaptively(problem, SERIAL, Stopwatch()).mesh
