"""Compare some studies' numbers with the accepted ones, and gather their warnings."""

from typing import Any

from pipeline.accepted import references_of
from pipeline.drift import compare_all
from pipeline.frames import read_csv, variant_columns
from pipeline.jobs import run, write_json

FORMAT_VERSION = 1


def warnings_in(path: str) -> list[str]:
    """Return the warnings of each case that has any."""
    table = read_csv(path)
    if "warnings" not in table or "warnings" in variant_columns(table):
        return []
    return table["warnings"].dropna().tolist()


def main(job: Any) -> None:
    references = references_of(job)
    studies = compare_all(references)
    for name in studies.keys() & set(job.params.own_studies):
        studies[name]["warnings"] = warnings_in(references[name].table)
    write_json(job.output.drift, {"version": FORMAT_VERSION, "studies": studies})


run(main, globals())
