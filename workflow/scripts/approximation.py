"""Bound the energy error of each case of a batch from below, without solving it."""

from typing import Any

from pipeline.batch import Batch
from pipeline.jobs import run, write_json

from cutdg.analysis.theory.approximation import energy_lower_bound
from cutdg.assembly.space import BrokenSpace
from cutdg.io.storage import load
from cutdg.problem.problem import Problem


def main(job: Any) -> None:
    batch = Batch.of(job)
    geometries = load(job.input.geometries, batch.geometry.label)
    problems = [Problem(**case["keys"]) for case in batch.cases]
    rows = []
    for domain, case in batch.runs():
        geometry = geometries[domain]
        unknowns = len(geometry.elements) * BrokenSpace(geometry).basis.size
        bound = energy_lower_bound(problems[case], geometry)
        rows.append({"unknowns": unknowns, "lower_bound": bound})
    write_json(job.output.measurements, rows)


run(main, globals())
