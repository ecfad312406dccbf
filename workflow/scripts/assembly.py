"""Assemble each case of a batch at each shift. Cases share a_h where only g_h differs."""

from typing import Any

from pipeline.batch import Batch
from pipeline.calling import at_shift, naming_case, problems_of
from pipeline.jobs import run
from pipeline.penalties import SweepPenalties

from cutdg.diffusion.system import System, assemble_family
from cutdg.io.storage import load, save


def main(job: Any) -> None:
    batch = Batch.of(job)
    geometries = load(job.input.geometries, batch.geometry.label)
    problems = problems_of(batch)
    systems: dict[int, System] = {}
    penalties = {case: SweepPenalties() for case in range(len(problems)) if len(batch.shifts) > 1}
    for (domain, first), runs in batch.related_runs().items():
        own = [at_shift(batch, problems[case], run) for run, case in runs.items()]
        with naming_case(batch, min(runs)):
            regions = own[0].on(own[0].mesh_of(geometries[domain]))
            family = assemble_family(own, regions, penalties.get(first))
        systems |= dict(zip(runs, family, strict=True))
    save(job.output.systems, [systems[run] for run in sorted(systems)], batch.label)


run(main, globals())
