"""Sum up a run, and fail if a number drifted or a claim differs for no known reason."""

from typing import Any

from pipeline.jobs import read_json, run, write_text
from pipeline.summary import DRIFTED, drift_lines, tally, verdict_lines, warning_lines, with_status

from cutdg.exceptions import InputError


def main(job: Any) -> None:
    claims = (
        read_json(job.input.verdicts)["claims"] if "verdicts" in dict(job.input.items()) else []
    )
    studies = read_json(job.input.drift)["studies"]
    lines = [*verdict_lines(claims), *drift_lines(studies), *warning_lines(studies)]
    summary = "\n".join([*lines, job.params.pointer])
    faults = []
    if any("unexpected" in tally(claim["checks"]) for claim in claims):
        faults.append("unexpected differences from the paper")
    if with_status(studies, DRIFTED):
        faults.append("numbers drifted from the accepted ones")
    if faults:
        raise InputError(f"{', and '.join(faults)}\n{summary}")
    write_text(job.output.summary, f"{summary}\n")


run(main, globals())
