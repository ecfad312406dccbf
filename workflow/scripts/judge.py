"""Compute the verdict on each claim."""

import json
from dataclasses import asdict
from typing import Any

from pipeline.claims import judge
from pipeline.frames import read_tables
from pipeline.jobs import run, write_json

FORMAT_VERSION = 1


def main(job: Any) -> None:
    tables, figures = read_tables(job.input.tables), json.loads(job.params.figures)
    claims = []
    for name, claim in json.loads(job.params.claims).items():
        checks = judge(claim, tables[claim["study"]], figures[claim["figure"]].get("printed"))
        claims.append(
            {
                "name": name,
                "figure": claim["figure"],
                "statement": claim["statement"],
                "checks": list(map(asdict, checks)),
            }
        )
    solvers = {name for table in tables.values() if "solver" in table for name in table["solver"]}
    write_json(
        job.output.verdicts,
        {"version": FORMAT_VERSION, "solvers": sorted(solvers), "claims": claims},
    )


run(main, globals())
