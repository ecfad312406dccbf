"""The last stage: the answers, the error estimate and the warnings of solved systems."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from cutdg._runtime.notices import collected
from cutdg._runtime.stopwatch import Stopwatch
from cutdg.assembly.space import BrokenSpace
from cutdg.diffusion.answers import measure_solutions
from cutdg.diffusion.estimator.estimate import Estimate, check_estimate, estimate_error
from cutdg.diffusion.problem import Problem
from cutdg.diffusion.system import System
from cutdg.linalg.interface import LinearSolution


@dataclass(frozen=True)
class Measured:
    """A solution's numbers and warnings under the names that `Result` has, and its estimate."""

    values: dict[str, Any]
    estimate: Estimate | None


def measure(
    problems: Sequence[Problem],
    space: BrokenSpace,
    systems: Sequence[System],
    solutions: Sequence[LinearSolution],
    with_estimate: bool,
    watch: Stopwatch,
) -> list[Measured]:
    """Measure the solutions of problems that differ in their ghost penalty at most."""
    with watch.stage("errors"):
        answers = measure_solutions(problems[0], space, systems, solutions)
    measured = []
    for problem, system, linear, values in zip(problems, systems, solutions, answers, strict=True):
        stages = space.geometry, system, linear
        warnings = [text for stage in stages for text in stage.warnings] + values["warnings"]
        estimate = None
        if with_estimate:
            with watch.stage("estimate"), collected() as doubts:
                u, energy = linear.coefficients, values["energy"]
                estimate = estimate_error(problem, space, system, u, energy)
                check_estimate(problem, space, estimate)
            values["error_estimate"] = estimate.value
            warnings += doubts
        own = {"unknowns": system.unknowns, "solver": linear.solver}
        measured.append(Measured(own | values | {"warnings": warnings}, estimate))
    return measured
