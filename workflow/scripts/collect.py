"""Join a study's measurements into one table, with a row for each case at each shift."""

import csv
import io
import json
from itertools import islice
from typing import Any

from pipeline.answers import flattened
from pipeline.jobs import read_json, run, write_text
from pipeline.spreadsheet import guarded

from cutdg.exceptions import InputError


def variant_of(row: dict[str, Any]) -> tuple[str, ...]:
    """Return the labels of the study's ``vary``, which stand before ``order``."""
    return tuple(row.values())[: list(row).index("order")]


def joined(row: dict[str, Any], measured: dict[str, Any]) -> dict[str, Any]:
    """Add measurements to a row. A ``vary`` column keeps its label if an answer has its name."""
    return row | flattened(measured) | dict(zip(row, variant_of(row), strict=False))


def main(job: Any) -> None:
    paths, rows = iter(job.input.measurements), []
    for shifts, cases, files in json.loads(job.params.layout):
        batch = [columns | {"shift": shift} for shift in shifts for columns in cases]
        for path in islice(paths, files):
            measured = read_json(path)
            if isinstance(measured, dict):  # from `cutdg solve --json`
                measured = [
                    {
                        key: value
                        for key, value in measured.items()
                        if key not in ("version", "seconds")
                    }
                ]
            if len(measured) != len(batch):
                raise InputError(f"{path}: was made from other settings; delete it to recompute it")
            batch = [joined(row, values) for row, values in zip(batch, measured, strict=True)]
        rows += batch
    rank = {variant: index for index, variant in enumerate(dict.fromkeys(map(variant_of, rows)))}
    rows.sort(key=lambda row: (rank[variant_of(row)], row["order"], row["cells"]))

    text = io.StringIO()
    writer = csv.DictWriter(
        text, list({key: None for row in rows for key in row}), lineterminator="\n"
    )
    writer.writeheader()
    writer.writerows({key: guarded(value) for key, value in row.items()} for row in rows)
    write_text(job.output.table, text.getvalue())


run(main, globals())
