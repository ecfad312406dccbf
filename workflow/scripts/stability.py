"""Compute the constants of the paper's assumptions, and the smallest stable β."""

from typing import Any

from pipeline.batch import Batch
from pipeline.calling import at_shift, naming_case, problems_of
from pipeline.jobs import run, write_json

from cutdg.diffusion.coercivity import smallest_beta
from cutdg.fem import Space, consistency_error, extension_constants
from cutdg.io.storage import load


def main(job: Any) -> None:
    batch = Batch.of(job)
    geometries = load(job.input.geometries, batch.geometry.label)
    problems = problems_of(batch)
    rows = []
    for number, (domain, case) in enumerate(batch.runs()):
        problem, geometry = at_shift(batch, problems[case], number), geometries[domain]
        V = Space(problem.mesh_of(geometry), problem=problem)
        row: dict[str, float] = {"unknowns": V.unknowns}
        with naming_case(batch, number):
            if "constants" in job.params.measure:
                row |= extension_constants(V)
            if "consistency" in job.params.measure:
                row["ep2"] = consistency_error(V, problem.exact)
            if "smallest_beta" in job.params.measure:
                row["smallest_beta"] = smallest_beta(problem, geometry)
        rows.append(row)
    write_json(job.output.measurements, rows)


run(main, globals())
