"""Estimate the condition number of each system of a batch."""

from itertools import chain
from typing import Any

from pipeline.batch import Batch
from pipeline.jobs import run, write_json

from cutdg.diffusion.problem import Problem
from cutdg.io.storage import load
from cutdg.linalg.condition import RESOLVED_BELOW, condition_numbers


def main(job: Any) -> None:
    batch = Batch.of(job)
    systems, count = load(job.input.systems, batch.label), len(batch.cases)
    sweeps = [
        condition_numbers(
            (system.blocks for system in systems[index::count]),
            Problem(**case["keys"]).solver.library,
        )
        for index, case in enumerate(batch.cases)
    ]
    rows = [
        {
            "unknowns": system.unknowns,
            "condition": estimate.value,
            "condition_resolved": estimate.resolved,
            "condition_limit": RESOLVED_BELOW,
        }
        for system, estimate in zip(systems, chain(*zip(*sweeps, strict=True)), strict=True)
    ]
    write_json(job.output.measurements, rows)


run(main, globals())
