"""Write the one case of a distributed batch as a problem file."""

from typing import Any

import yaml
from pipeline.batch import Batch
from pipeline.jobs import run, write_text


def main(job: Any) -> None:
    write_text(job.output.problem, yaml.safe_dump(Batch.of(job).cases[0]["keys"], sort_keys=False))


run(main, globals())
