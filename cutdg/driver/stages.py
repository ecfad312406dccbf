"""The stages that follow the mesh, one after another."""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from itertools import chain

from cutdg._runtime.notices import collected
from cutdg._runtime.ranks import Ranks
from cutdg.analysis.answers import measure_solutions
from cutdg.analysis.estimator.estimate import Estimate, check_estimate, estimate_error
from cutdg.assembly.space import BrokenSpace
from cutdg.forms.system import System, assemble
from cutdg.io.result import Result
from cutdg.io.solution import Solution
from cutdg.mesh.mesh import Mesh
from cutdg.problem.problem import Problem
from cutdg.quadrature.audit import file_volume
from cutdg.quadrature.cutting import cut_mesh
from cutdg.solvers.solve import solve_system

logger = logging.getLogger("cutdg")


@dataclass(frozen=True)
class Stopwatch:
    """The ``seconds`` spent in each stage, over all meshes."""

    seconds: dict[str, float] = field(default_factory=dict)

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        logger.info("%s ...", name)
        start = time.perf_counter()
        yield
        self.seconds[name] = self.seconds.get(name, 0) + time.perf_counter() - start


@dataclass(frozen=True)
class Solved:
    """A problem's result on one mesh, with what refinement and error bars go on from."""

    problem: Problem
    mesh: Mesh
    system: System
    result: Result
    estimate: Estimate


def solve_on(problem: Problem, mesh: Mesh, ranks: Ranks, watch: Stopwatch) -> Solved:
    with watch.stage("quadrature"):
        geometry = cut_mesh(problem.domain, mesh, ranks)
    with watch.stage("assembly"):
        system = assemble(problem, geometry, ranks)
    with watch.stage("solve"):
        linear = solve_system(problem, system, ranks)
    space, coefficients = BrokenSpace(geometry, ranks), linear.coefficients
    with watch.stage("errors"):
        measured = measure_solutions(problem, space, [system], [linear])[0]
    with watch.stage("estimate"), collected() as doubts:
        estimate = estimate_error(problem, space, system, coefficients, measured["energy"])
        check_estimate(problem, space, estimate)
    warnings = geometry.warnings, system.warnings, linear.warnings, measured["warnings"], doubts
    measured["warnings"] = list(chain(*warnings))
    result = Result(
        replace(Solution.of(problem, space, coefficients), error_shares=estimate.shares),
        system.unknowns,
        solver=linear.solver,
        iterations=linear.iterations,
        ranks=ranks.size,
        unresolved_cells=geometry.unresolved,
        seconds=watch.seconds,
        file_volume=file_volume(problem.domain),
        error_estimate=estimate.value,
        graded_cells=geometry.graded.grading if geometry.graded else None,
        length_unit=next((body.unit for body in problem.domain.bodies if body.unit), None),
        **measured,
    )
    return Solved(problem, mesh, system, result, estimate)
