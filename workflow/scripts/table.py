"""Write a table as CSV and as LaTeX, with rates and the paper's values beside ours."""

import json
from typing import Any

import pandas as pd
from pipeline.answers import SEPARATOR
from pipeline.frames import (
    beside_printed,
    completed,
    rate_column,
    read_tables,
    returned_columns,
    selected,
    variant_columns,
    with_rates,
    write_csv,
)
from pipeline.jobs import run, write_text
from pipeline.table_text import latex_table

# These get no rate: the answers do not tend to zero, and the bounds are taken over a set of cells
# that changes with the mesh.
_ANSWERS = ("integral", "energy", "minimum", "maximum", "flux_", "probe_", "mean_", "volume_")
_VALUES = (*_ANSWERS, "lower_bound", "best_l2", "best_h1")


def panel_table(panel: dict[str, Any], frame: pd.DataFrame, printed: str | None) -> pd.DataFrame:
    """Return a panel's table. The column `warnings` counts them, and is omitted if empty."""
    frame = selected(frame, panel.get("where", {}))
    keys = [*variant_columns(frame), *["order"] * (frame["order"].nunique() > 1), "cells"]
    table = numbers(panel | {"y": [y for y in panel["y"] if y != "warnings"]}, frame, keys, printed)
    if "warnings" in panel["y"] and frame["warnings"].notna().any():
        counts = frame["warnings"].map(lambda text: text.count(SEPARATOR) + 1, na_action="ignore")
        totals = frame.assign(warnings=counts.astype(float)).groupby(keys)["warnings"].sum()
        table = table.merge(totals.astype(int).reset_index(), on=keys, how="left")
    return table


def numbers(
    panel: dict[str, Any], frame: pd.DataFrame, keys: list[str], printed: str | None
) -> pd.DataFrame:
    quantities = panel["y"]
    values = [y for y in returned_columns(frame) if "error" not in y]
    converging = [y for y in quantities if not y.startswith(_VALUES) and y not in values]
    if frame["shift"].nunique() > 1:
        summary = frame.groupby(keys, sort=False)[quantities].agg(["min", "median", "max"])
        return summary.set_axis(
            [f"{stat}_{y}" for y, stat in summary.columns], axis=1
        ).reset_index()
    if printed:
        case = panel.get("case", panel["study"])
        frame = beside_printed(frame, case, printed, converging).dropna(subset="h")
        compared = [y for y in quantities if f"paper_{y}" in frame]
        frame = frame.assign(**{f"ratio_{y}": frame[y] / frame[f"paper_{y}"] for y in compared})
    else:
        frame = with_rates(frame, converging)
    wanted = [
        c
        for y in quantities
        for c in (y, f"paper_{y}", f"ratio_{y}", rate_column(y), f"paper_{rate_column(y)}")
    ]
    frame = frame.astype({"unknowns": int})
    return frame[
        [column for column in dict.fromkeys([*keys, "unknowns", *wanted]) if column in frame]
    ]


def main(job: Any) -> None:
    figure, studies = json.loads(job.params.figure), read_tables(job.input.tables)
    parts = []
    for panel in figure["panels"]:
        frame = studies[panel["study"]]
        parts.append(panel_table(completed(panel, frame), frame, figure.get("printed")))
        if len(figure["panels"]) > 1:
            parts[-1].insert(0, "case", panel["study"])
    table = pd.concat(parts, ignore_index=True)
    write_csv(job.output.csv, table)
    write_text(job.output.tex, latex_table(table))


run(main, globals())
