"""Estimate the condition number of each system of a batch."""

from typing import Any

from pipeline.batch import Batch
from pipeline.jobs import run, write_json

from cutdg.diffusion.problem import Problem
from cutdg.io.storage import load
from cutdg.linalg.condition import RESOLVED_BELOW, condition_number


def main(job: Any) -> None:
    batch = Batch.of(job)
    libraries = [Problem(**case["keys"]).solver.library for case in batch.cases]
    rows = []
    for (_, case), system in zip(batch.runs(), load(job.input.systems, batch.label), strict=True):
        estimate = condition_number(system.blocks, libraries[case])
        rows.append(
            {
                "unknowns": system.unknowns,
                "condition": estimate.value,
                "condition_resolved": estimate.resolved,
                "condition_limit": RESOLVED_BELOW,
            }
        )
    write_json(job.output.measurements, rows)


run(main, globals())
