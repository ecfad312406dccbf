"""Solve each system of a batch, and measure the solutions."""

from typing import Any

from pipeline.batch import Batch
from pipeline.jobs import run, write_json

from cutdg._runtime.arrays import Floats
from cutdg._runtime.notices import collected
from cutdg.analysis.answers import measure_solutions
from cutdg.analysis.estimator.estimate import check_estimate, estimate_error
from cutdg.assembly.space import BrokenSpace
from cutdg.exceptions import SolveError
from cutdg.forms.system import System
from cutdg.io.storage import load, save
from cutdg.problem.problem import Problem
from cutdg.solvers.solve import solve_system


def cg_iterations(problem: Problem, system: System) -> int | None:
    """Count the iterations to 1e-8. A breakdown has no count."""
    solver = {"method": "cg", "tolerance": 1e-8, "library": problem.solver.library}
    try:
        return solve_system(problem.replace(solver=solver), system).iterations
    except SolveError:
        return None


def add_estimate(
    row: dict[str, Any], problem: Problem, space: BrokenSpace, system: System, coefficients: Floats
) -> None:
    estimate = estimate_error(problem, space, system, coefficients, row["energy"])
    with collected() as warnings:
        check_estimate(problem, space, estimate)
    row |= {"error_estimate": estimate.value, "warnings": row.pop("warnings") + warnings}


def main(job: Any) -> None:
    batch = Batch.of(job)
    geometries = load(job.input.geometries, batch.geometry.label)
    systems = load(job.input.systems, batch.label)
    problems = [Problem(**case["keys"]) for case in batch.cases]
    rows: list[dict[str, Any]] = []
    solutions = []
    for (domain, case), system in zip(batch.runs(), systems, strict=True):
        solution = solve_system(problems[case], system)
        solutions.append(solution)
        stages = problems[case], geometries[domain], system, solution
        rows.append(
            {
                "unknowns": system.unknowns,
                "entries": system.blocks.entries,
                "solver": solution.solver,
                "warnings": [text for stage in stages for text in stage.warnings],
            }
        )
        if job.params.count_iterations:
            rows[-1]["cg_iterations"] = cg_iterations(problems[case], system)

    for (domain, case), runs in batch.related_runs().items():
        own, solved = [systems[run] for run in runs], [solutions[run] for run in runs]
        space = BrokenSpace(geometries[domain])
        measured = measure_solutions(problems[case], space, own, solved)
        for index, values in zip(runs, measured, strict=True):
            rows[index] |= values | {"warnings": rows[index].pop("warnings") + values["warnings"]}
            problem = problems[runs[index]]
            # The paper's method, without the safeguards, is left as it is unless a study asks.
            if job.params.estimate or problem.domain.safeguards:
                u = solutions[index].coefficients
                add_estimate(rows[index], problem, space, systems[index], u)
    save(job.output.solutions, [own.coefficients for own in solutions], batch.label)
    write_json(job.output.measurements, rows)


run(main, globals())
