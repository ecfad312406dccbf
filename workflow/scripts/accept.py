"""Make this run's numbers the accepted ones."""

import json
from typing import Any

from pipeline.accepted import Reference
from pipeline.drift import accept
from pipeline.jobs import run


def main(job: Any) -> None:
    references = [Reference(**fields) for fields in json.loads(job.params.references).values()]
    written = [reference.destination for reference in references if accept(reference)]
    for path in written:
        print(f"Wrote {path}")
    print(f"Accepted new numbers for {len(written)} of {len(references)} studies.")


run(main, globals())
