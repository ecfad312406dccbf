"""Compute the verdict on each claim."""

import json
from dataclasses import asdict, replace
from typing import Any

import pandas as pd
from pipeline.answers import RUN_BY
from pipeline.claims import Check, judge
from pipeline.columns import require_columns
from pipeline.frames import read_tables
from pipeline.jobs import read_json, run, write_json
from pipeline.summary import NOT_COUNTED

from cutdg._runtime.messages import blaming
from cutdg.exceptions import InputError

FORMAT_VERSION = 1


def uncounted(claim: dict[str, Any], table: pd.DataFrame, printed: str | None) -> list[Check]:
    """Return the checks of a packaged claim on an altered study, marked as not counted."""
    try:
        checks = judge(claim, table, printed)
    except InputError:  # the study no longer has the claim's rows
        return []
    return [replace(check, verdict=NOT_COUNTED, known="") for check in checks]


def main(job: Any) -> None:
    tables, figures = read_tables(job.input.tables), json.loads(job.params.figures)
    studies, claims = read_json(job.input.drift)["studies"], []
    for name, claim in json.loads(job.params.claims).items():
        study, group = claim["study"], job.params.groups[name]
        if RUN_BY in tables[study]:
            with blaming(f"claims: {name}"):
                require_columns(claim, tables[study].columns)
        checks_of = uncounted if studies[study]["altered"] and group != "own" else judge
        checks = checks_of(claim, tables[study], figures[claim["figure"]].get("printed"))
        claims.append(
            {
                "name": name,
                "group": group,
                "figure": claim["figure"],
                "statement": claim["statement"],
                "checks": list(map(asdict, checks)),
            }
        )
    solvers = {
        name for table in tables.values() if "solver" in table for name in table["solver"].dropna()
    }
    write_json(
        job.output.verdicts,
        {"version": FORMAT_VERSION, "solvers": sorted(solvers), "claims": claims},
    )


run(main, globals())
