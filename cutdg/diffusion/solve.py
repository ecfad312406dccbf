"""All the stages in one call."""

from dataclasses import replace
from typing import Any

from cutdg._runtime.ranks import Ranks, collective
from cutdg._runtime.stopwatch import Stopwatch
from cutdg.diffusion.adaptivity import solve_adaptively
from cutdg.diffusion.comparison import Comparison, next_order
from cutdg.diffusion.problem import Problem
from cutdg.diffusion.result import Result
from cutdg.diffusion.stages import solve_on
from cutdg.diffusion.validation import validate_data
from cutdg.exceptions import InputError
from cutdg.linalg.backends.libraries import solver_library
from cutdg.mesh.mesh import build_mesh


@collective
def solve(
    problem: Problem, *, condition: bool = False, error_bars: bool = False, comm: Any = None
) -> Result:
    """Solve a problem, on a mesh refined to its ``accuracy`` or ``precision`` if it has one.

    Parameters
    ----------
    condition
        Also estimate the matrix's condition number. This factorises it, on one rank.
    error_bars
        Also solve at the next order, to find how far each answer may be off.
    comm
        An mpi4py communicator whose ranks all make this call and share the work.

    Raises
    ------
    InputError
        If the domain is empty, the data are not finite, or the problem is too large.
    SolveError
        If the linear solver does not converge.

    Examples
    --------
    >>> disc = Problem(box=[[-1, 1], [-1, 1]], cells=8, level_set="hypot(x, y) - 0.8", order=2)
    >>> print(f"{solve(disc.replace(source=1)).maximum:.3f}")  # 0.8² / 4
    0.160
    """
    ranks, watch = Ranks(comm), Stopwatch()
    if condition and ranks.size > 1:
        raise InputError("the condition number is computed on one rank; run without mpiexec")

    if error_bars:
        next_order(problem)  # raises early if there is no next order
    if problem.solver.library == "petsc" or ranks.size > 1:
        solver_library(problem.solver.library, ranks)  # if it is missing, say so before the work
    if problem.refinement:
        solved = solve_adaptively(problem, ranks, watch)
    else:
        with watch.stage("mesh"):
            mesh = build_mesh(problem.domain, ranks, problem.ghost_penalty.reach)
            validate_data(problem, mesh)
        solved = solve_on(problem, mesh, ranks, watch)
    result = solved.result
    if error_bars and not result.error_bars:
        result = Comparison.of(solved, ranks, watch).result()
    warnings = dict.fromkeys([*problem.warnings, *result.warnings])
    result = replace(result, warnings=list(warnings))
    if not condition:
        return result

    from cutdg.linalg.condition import condition_number  # ARPACK is slow to load

    with watch.stage("condition"):
        estimate = condition_number(solved.system.blocks, problem.solver.library)
    return replace(result, condition=estimate.value, condition_resolved=estimate.resolved)
