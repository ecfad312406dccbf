"""Fail if a claim differs for no known reason."""

from typing import Any

from pipeline.claims import DIFFERS
from pipeline.jobs import read_json, run

from cutdg.exceptions import InputError


def main(job: Any) -> None:
    unexpected = [
        "\n  {}: {subject}: got {ours}, expected {criterion}".format(claim["name"], **check)
        for claim in read_json(job.input.verdicts)["claims"]
        for check in claim["checks"]
        if check["verdict"] == DIFFERS and not check["known"]
    ]
    if unexpected:
        raise InputError(
            f"unexpected differences from the paper; see {job.input.page}{''.join(unexpected)}"
        )


run(main, globals())
