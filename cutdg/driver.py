"""All the stages in one call."""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, fields
from itertools import chain
from pathlib import Path
from typing import Any

from cutdg.analysis.answers import measure_solutions
from cutdg.analysis.solution import Solution
from cutdg.assembly.space import Space
from cutdg.assembly.system import assemble
from cutdg.exceptions import InputError
from cutdg.mesh.mesh import build_mesh
from cutdg.mesh.screening import screen_data
from cutdg.notices import collected
from cutdg.problem.problem import Problem
from cutdg.quadrature.audit import file_volume
from cutdg.quadrature.cutting import cut_mesh
from cutdg.ranks import Ranks
from cutdg.solvers.solve import solve_system, solver_library

logger = logging.getLogger("cutdg")

RESULT_VERSION = 1


@dataclass(frozen=True)
class Result:
    """A solution and what was measured of it. The attributes are the keys of ``--json``."""

    solution: Solution
    unknowns: int
    volume: float
    surface: float
    integral: float
    solver: str
    iterations: int
    ranks: int
    unresolved_cells: int
    seconds: dict[str, float]
    error_l2: float | None = None
    error_h1: float | None = None
    error_energy: float | None = None
    condition: float | None = None
    condition_resolved: bool | None = None
    file_volume: float | None = None
    energy: float | None = None
    minimum: float | None = None
    maximum: float | None = None
    fluxes: dict[str, float] = field(default_factory=dict)
    probes: list[float | None] = field(default_factory=list)
    materials: dict[str, dict[str, float | None]] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def summary(self) -> dict[str, Any]:
        """Return what ``cutdg solve --json`` prints."""
        values = {key.name: getattr(self, key.name) for key in fields(self)[1:]}
        return {"version": RESULT_VERSION} | {k: v for k, v in values.items() if v is not None}

    def save(self, path: str | Path) -> None:
        """Store the result with its solution; `cutdg.load` returns it."""
        from cutdg.storage import save

        save(path, self)

    def write_vtu(self, path: str | Path) -> None:
        """Write the solution on the physical domain, for ParaView."""
        from cutdg.output.grid import write_vtu

        write_vtu(self.solution, Path(path))

    def plot(self, path: str | Path) -> None:
        """Draw the solution to a PNG file, with no display needed."""
        from cutdg.output.picture import draw_solution

        draw_solution(self.solution, Path(path))


def solve(problem: Problem, *, condition: bool = False, comm: Any = None) -> Result:
    """Solve a problem and measure the solution.

    Parameters
    ----------
    condition
        Also estimate the matrix's condition number. This factorises it, on one rank.
    comm
        An mpi4py communicator whose ranks all make this call and share the work.

    Raises
    ------
    InputError
        If the domain is empty, the data are not finite, or the problem is too large.
    SolveError
        If the linear solver does not converge.
    """
    ranks, seconds = Ranks(comm), {}
    if condition and ranks.size > 1:
        raise InputError("the condition number is computed on one rank; run without mpiexec")

    @contextmanager
    def stage(name: str) -> Iterator[None]:
        logger.info("%s ...", name)
        start = time.perf_counter()
        yield
        seconds[name] = time.perf_counter() - start

    with stage("mesh"):
        mesh = build_mesh(problem.domain, ranks, problem.ghost_penalty.reach)
        screen_data(problem, mesh)
    with collected() as early:
        solver_library(problem.solver.library, ranks)  # if it is missing, say so before the work
    with stage("quadrature"):
        geometry = cut_mesh(problem.domain, mesh, ranks)
    with stage("assembly"):
        system = assemble(problem, geometry, ranks)
    with stage("solve"):
        linear = solve_system(problem, system, ranks)
    space = Space(geometry, ranks)
    with stage("errors"):
        measured = measure_solutions(problem, space, [system], linear.coefficients[None])[0]
    warnings = problem.warnings, early, geometry.warnings, system.warnings, linear.warnings
    measured["warnings"] = list(dict.fromkeys(chain(*warnings, measured["warnings"])))
    if condition:
        from cutdg.analysis.condition import condition_number  # ARPACK is slow to load

        with stage("condition"):
            estimate = condition_number(system.matrix, problem.solver.library)
        measured |= {"condition": estimate.value, "condition_resolved": estimate.resolved}
    return Result(
        Solution.of(problem, space, linear.coefficients),
        system.unknowns,
        solver=linear.solver,
        iterations=linear.iterations,
        ranks=ranks.size,
        unresolved_cells=geometry.unresolved,
        seconds=seconds,
        file_volume=file_volume(problem.domain),
        **measured,
    )
