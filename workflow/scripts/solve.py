"""Solve each system of a batch, and measure the solutions."""

from collections import defaultdict
from typing import Any

import numpy as np
from pipeline.batch import Batch
from pipeline.jobs import run, write_json

from cutdg.analysis.errors import measure_solutions
from cutdg.assembly.space import Space
from cutdg.assembly.system import System
from cutdg.exceptions import SolveError
from cutdg.problem.problem import Problem
from cutdg.solvers.solve import solve_system
from cutdg.storage import load, save


def cg_iterations(problem: Problem, system: System) -> int | None:
    """Count the iterations to 1e-8. A breakdown has no count."""
    solver = {"method": "cg", "tolerance": 1e-8, "library": problem.solver.library}
    try:
        return solve_system(problem.replace(solver=solver), system).iterations
    except SolveError:
        return None


def main(job: Any) -> None:
    batch = Batch.of(job)
    geometries = load(job.input.geometries, batch.geometry.label)
    systems = load(job.input.systems, batch.label)
    problems, families = [Problem(**case["keys"]) for case in batch.cases], batch.families()
    rows: list[dict[str, Any]] = []
    solutions, related = [], defaultdict(list)
    for (domain, case), system in zip(batch.runs(), systems, strict=True):
        solution = solve_system(problems[case], system)
        related[domain, families[case]].append(len(rows))
        solutions.append(solution.coefficients)
        rows.append(
            {
                "unknowns": system.unknowns,
                "entries": system.blocks.data.size,
                "solver": solution.solver,
            }
        )
        if job.params.count_iterations:
            rows[-1]["cg_iterations"] = cg_iterations(problems[case], system)

    for (domain, case), indices in related.items():
        stacked = np.array([solutions[index] for index in indices])
        measured = measure_solutions(
            problems[case], Space(geometries[domain]), systems[indices[0]].floating, stacked
        )
        for index, values in zip(indices, measured, strict=True):
            rows[index] |= values
    save(job.output.solutions, solutions, batch.label)
    write_json(job.output.measurements, rows)


run(main, globals())
