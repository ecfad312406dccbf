"""Bound the errors of each case of a batch from below, without solving it."""

from typing import Any

from pipeline.batch import Batch
from pipeline.jobs import run, write_json

from cutdg.diffusion.approximation import best_errors, energy_lower_bound
from cutdg.diffusion.problem import Problem
from cutdg.fem import Space
from cutdg.io.storage import load


def main(job: Any) -> None:
    batch = Batch.of(job)
    geometries = load(job.input.geometries, batch.geometry.label)
    problems = [Problem(**case["keys"]) for case in batch.cases]
    rows = []
    for domain, case in batch.runs():
        problem, geometry = problems[case], geometries[domain]
        V = Space(problem.mesh_of(geometry), problem=problem)
        row: dict[str, float] = {"unknowns": V.unknowns}
        if "lower_bound" in job.params.measure:
            row["lower_bound"] = energy_lower_bound(problem, geometry)
        if "best_approximation" in job.params.measure:
            row["best_l2"], row["best_h1"] = best_errors(problem, geometry)
        rows.append(row)
    write_json(job.output.measurements, rows)


run(main, globals())
