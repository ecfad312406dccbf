"""Summarise a run, and fail if a number drifted or a claim differs for no known reason."""

from itertools import chain
from typing import Any

from pipeline.jobs import read_json, run, write_text
from pipeline.summary import DRIFTED, run_notes, tally, verdict_lines, with_status

from cutdg.exceptions import InputError


def main(job: Any) -> None:
    claims = (
        read_json(job.input.verdicts)["claims"] if "verdicts" in dict(job.input.items()) else []
    )
    studies = read_json(job.input.drift)["studies"]
    lines = [*verdict_lines(claims), *chain(*run_notes(studies))]
    summary = "\n".join([*lines, job.params.pointer])
    faults = []
    if any("unexpected" in tally(claim["checks"]) for claim in claims):
        faults.append("unexpected differences from the claims")
    if with_status(studies, DRIFTED):
        faults.append("numbers drifted from the accepted ones")
    if faults:
        raise InputError(f"{', and '.join(faults)}\n{summary}")
    write_text(job.output.summary, f"{summary}\n")


run(main, globals())
