"""Solve each system of a batch, and measure the solutions."""

from itertools import chain
from typing import Any

from pipeline.batch import Batch
from pipeline.calling import problems_of
from pipeline.jobs import run, write_json

from cutdg._runtime.stopwatch import Stopwatch
from cutdg.diffusion.measuring import measure
from cutdg.diffusion.problem import Problem
from cutdg.diffusion.solving import solve_sweep, solve_system
from cutdg.diffusion.system import System
from cutdg.exceptions import SolveError
from cutdg.io.storage import load, save


def cg_iterations(problem: Problem, system: System) -> int | None:
    """Return the number of CG iterations to a tolerance of 1e-8, or ``None`` if CG fails."""
    solver = {"method": "cg", "tolerance": 1e-8, "library": problem.solver.library}
    try:
        return solve_system(problem.replace(solver=solver), system).iterations
    except SolveError:
        return None


def main(job: Any) -> None:
    batch = Batch.of(job)
    geometries = load(job.input.geometries, batch.geometry.label)
    systems = load(job.input.systems, batch.label)
    cases = problems_of(batch)
    problems = [cases[case] for _, case in batch.runs()]
    sweeps = [list(solve_sweep(own, systems[i :: len(cases)])) for i, own in enumerate(cases)]
    solutions = list(chain(*zip(*sweeps, strict=True)))
    rows: dict[int, dict[str, Any]] = {}
    for (domain, case), runs in batch.related_runs().items():
        # Without the safeguards, as in the paper, the error is estimated only if the study asks.
        with_estimate = job.params.estimate or cases[case].domain.safeguards
        measured = measure(
            [problems[run] for run in runs],
            cases[case].on(cases[case].mesh_of(geometries[domain])),
            [systems[run] for run in runs],
            [solutions[run] for run in runs],
            with_estimate,
            Stopwatch(),
        )
        rows |= {run: own.values for run, own in zip(runs, measured, strict=True)}
    for index, (problem, system) in enumerate(zip(problems, systems, strict=True)):
        rows[index]["entries"] = system.blocks.entries
        rows[index]["warnings"][:0] = problem.warnings
        if job.params.count_iterations:
            rows[index]["cg_iterations"] = cg_iterations(problem, system)
    save(job.output.solutions, [own.coefficients for own in solutions], batch.label)
    write_json(job.output.measurements, [rows[index] for index in sorted(rows)])


run(main, globals())
