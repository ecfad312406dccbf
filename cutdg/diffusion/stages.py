"""The stages that follow the mesh, one after another."""

from dataclasses import dataclass, replace

from cutdg._runtime.ranks import Ranks
from cutdg._runtime.stopwatch import Stopwatch
from cutdg.diffusion.estimator.estimate import Estimate
from cutdg.diffusion.measuring import measure
from cutdg.diffusion.problem import Problem
from cutdg.diffusion.result import Result
from cutdg.diffusion.solving import solve_system
from cutdg.diffusion.system import System, assemble_family
from cutdg.diffusion.terms.term import Method
from cutdg.mesh.mesh import Mesh
from cutdg.quadrature.audit import file_volume
from cutdg.quadrature.cutting import cut_mesh


@dataclass(frozen=True)
class Solved:
    """A problem's result on one mesh, with the data that refinement and error bars need."""

    problem: Problem
    mesh: Mesh
    method: Method
    system: System
    result: Result
    estimate: Estimate


def solve_on(problem: Problem, mesh: Mesh, ranks: Ranks, watch: Stopwatch) -> Solved:
    with watch.stage("quadrature"):
        geometry = cut_mesh(problem.domain, mesh, ranks)
    with watch.stage("assembly"):
        regions = problem.on(problem.mesh_of(geometry, ranks))
        (system,) = assemble_family([problem], regions)
    with watch.stage("solve"):
        linear = solve_system(problem, system, ranks)
    (measured,) = measure([problem], regions, [system], [linear], with_estimate=True, watch=watch)
    estimate = measured.estimate
    assert estimate
    result = Result(
        replace(measured.solution, error_shares=estimate.shares),
        iterations=linear.iterations,
        ranks=ranks.size,
        unresolved_cells=geometry.unresolved,
        seconds=watch.seconds,
        file_volume=file_volume(problem.domain),
        graded_cells=geometry.graded.grading if geometry.graded else None,
        length_unit=next((body.unit for body in problem.domain.bodies if body.unit), None),
        **measured.values,
    )
    return Solved(problem, mesh, problem.method(regions, system.raised), system, result, estimate)
