"""Assemble each case of a batch at each shift. Cases share a_h where only g_h differs."""

from functools import lru_cache
from typing import Any

from pipeline.batch import Batch
from pipeline.jobs import run

from cutdg.assembly.system import PhysicalForms
from cutdg.problem.problem import Problem
from cutdg.storage import load, save


def main(job: Any) -> None:
    batch = Batch.of(job)
    geometries = load(job.input.geometries, batch.geometry.label)
    problems, families = [Problem(**case["keys"]) for case in batch.cases], batch.families()

    @lru_cache(maxsize=len(problems))
    def forms(domain: int, case: int) -> PhysicalForms:
        return PhysicalForms.of(problems[case], geometries[domain])

    systems = [
        forms(domain, families[case]).stabilised(problems[case]) for domain, case in batch.runs()
    ]
    save(job.output.systems, systems, batch.label)


run(main, globals())
