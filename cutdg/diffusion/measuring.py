"""The last stage: the answers, the error estimate and the warnings of solved systems."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from cutdg._runtime.notices import collected, muted
from cutdg._runtime.stopwatch import Stopwatch
from cutdg.diffusion.answers import measure_solutions
from cutdg.diffusion.estimator.estimate import Estimate, check_estimate, estimate_error
from cutdg.diffusion.problem import Problem
from cutdg.diffusion.regions import Regions
from cutdg.diffusion.system import System
from cutdg.fem import Solution
from cutdg.linalg.interface import LinearSolution


@dataclass(frozen=True)
class Measured:
    """A solution, its numbers and warnings by their names in `Result`, and its error estimate."""

    solution: Solution
    values: dict[str, Any]
    estimate: Estimate | None


def measure(
    problems: Sequence[Problem],
    regions: Regions,
    systems: Sequence[System],
    linear: Sequence[LinearSolution],
    with_estimate: bool,
    watch: Stopwatch,
) -> list[Measured]:
    """Measure the solutions of problems that differ in their ghost penalty at most."""
    method = problems[0].method(regions)
    solutions = [method.V.function(own.coefficients) for own in linear]
    with watch.stage("errors"):
        answers = measure_solutions(problems[0], method, systems, linear, solutions)
    measured = []
    for index, (problem, system, values) in enumerate(zip(problems, systems, answers, strict=True)):
        stages = regions.mesh.geometry, system, linear[index]
        warnings = [text for stage in stages for text in stage.warnings] + values["warnings"]
        estimate = None
        if with_estimate:
            with watch.stage("estimate"), collected() as doubts:
                with muted():  # assembly has warned already
                    regions.prepare()
                own_method = problem.method(regions, system.raised)
                estimate = estimate_error(
                    own_method, problem.terms, solutions[index], values["energy"]
                )
                check_estimate(problem, regions.mesh, estimate)
            values["error_estimate"] = estimate.value
            warnings += doubts
        own = {"unknowns": system.unknowns, "solver": linear[index].solver}
        measured.append(Measured(solutions[index], own | values | {"warnings": warnings}, estimate))
    return measured
