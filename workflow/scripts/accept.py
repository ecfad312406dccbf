"""Make this run's numbers the accepted ones."""

from typing import Any

from pipeline.accepted import references_of
from pipeline.drift import accept
from pipeline.jobs import run, write_text


def main(job: Any) -> None:
    references = references_of(job).values()
    lines = [f"Wrote {reference.destination}\n" for reference in references if accept(reference)]
    total = f"Accepted new numbers for {len(lines)} of {len(references)} studies.\n"
    write_text(job.output.summary, "".join([*lines, total]))


run(main, globals())
