"""Compare some studies' numbers with the accepted ones."""

import json
from typing import Any

from pipeline.accepted import Reference
from pipeline.drift import compare_all
from pipeline.jobs import run, write_json

FORMAT_VERSION = 1


def main(job: Any) -> None:
    given = json.loads(job.params.references)
    studies = compare_all({name: Reference(**fields) for name, fields in given.items()})
    write_json(job.output.drift, {"version": FORMAT_VERSION, "studies": studies})


run(main, globals())
