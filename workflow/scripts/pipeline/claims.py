"""Judge the paper's claims against the studies' tables, by the criteria in the configuration."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pipeline.frames import beside_printed, matches, rate_column, selected
from pipeline.names import plain
from pipeline.summary import DIFFERS, NOT_CHECKED, REPRODUCED

_STATISTICS = {
    "printed_value": "ours / paper",
    "printed_rate": "ours − paper",
    "printed_over_bound": "paper / lower bound",
    "rate": "slope against h",
    "spread": "max / min over shifts",
    "scatter": "largest factor off the fitted power of h",
    "ratio": "largest factor between the two",
    "largest": "largest value",
    "level": "ratio of the medians",
    "spikes": "share of shifts above 1.5 times the median",
}
_RATE_MESHES = 3


@dataclass(frozen=True)
class Check:
    """One number of one claim. A difference with a ``known`` reason does not fail the run."""

    subject: str
    paper: str
    ours: str
    criterion: str
    verdict: str
    known: str


def judge(claim: dict[str, Any], table: pd.DataFrame, printed: str | None) -> list[Check]:
    if claim["statistic"].startswith("printed"):
        assert printed is not None
        if claim["statistic"] == "printed_over_bound":
            return list(_against_bound(claim, table, printed))
        return list(_against_printed(claim, table, printed))
    needs = claim.get("needs", {})
    large_enough = table["cells"].max() >= needs.get("cells", 0) and table[
        "shift"
    ].nunique() >= needs.get("shifts", 0)
    frame, each = selected(table, claim.get("where", {})), claim.get("each", [])
    checks = []
    for values, group in frame.groupby(each, sort=False) if each else [((), frame)]:
        labels = [
            v if isinstance(v, str) else f"{plain(c)} {v:g}"
            for c, v in zip(each, values, strict=True)
        ]
        offset = int(group["order"].iloc[0]) if claim.get("plus_order") else 0
        for y in claim["y"]:
            value = _statistic(claim, group, table, y)
            subject = ", ".join([plain(y), *labels])
            checks.append(
                _check(
                    claim,
                    group,
                    subject,
                    claim.get("paper", ""),
                    f"{value:.3g}",
                    value if large_enough else None,
                    offset,
                )
            )
    return checks


def _against_printed(claim: dict[str, Any], table: pd.DataFrame, printed: str) -> Iterator[Check]:
    frame = beside_printed(table, claim["study"], printed, claim["y"])
    is_rate = claim["statistic"] == "printed_rate"
    for y in claim["y"]:
        column, form = (rate_column(y), ".2f") if is_rate else (y, ".2e")
        computed = frame["h"].notna()
        if is_rate:  # it is the paper's rate only if it starts from the paper's mesh
            computed &= computed.shift(fill_value=False) & frame[f"paper_{y}"].shift().notna()
        for index, row in frame.dropna(subset=f"paper_{column}").iterrows():
            ours, paper = row[column], row[f"paper_{column}"]
            value = (ours - paper if is_rate else ours / paper) if computed[index] else None
            text = (
                "–" if value is None else f"{ours:{form}} ({value:{'+.2f' if is_rate else '.3f'}})"
            )
            yield _check(
                claim,
                frame.loc[[index]],
                f"{plain(y)}, N = {row['cells']}",
                f"{paper:{form}}",
                text,
                value,
            )


def _against_bound(claim: dict[str, Any], table: pd.DataFrame, printed: str) -> Iterator[Check]:
    """Could any discrete function have the printed energy errors?"""
    frame = beside_printed(table, claim["study"], printed, ["error_energy"])
    for index, row in frame.dropna(subset="paper_error_energy").iterrows():
        bound, paper = row["lower_bound"], row["paper_error_energy"]
        value = paper / bound if bound > 0 else None
        text = "–" if value is None else f"at least {bound:.2e} ({value:.3f})"
        subject = f"energy error, N = {row['cells']}"
        yield _check(claim, frame.loc[[index]], subject, f"{paper:.2e}", text, value)


def _statistic(claim: dict[str, Any], group: pd.DataFrame, table: pd.DataFrame, y: str) -> float:
    match claim["statistic"]:
        case "rate" | "scatter" if group["h"].nunique() < 2:
            return math.nan
        case "rate":
            finest = group[group["h"].isin(np.unique(group["h"])[:_RATE_MESHES])]
            return np.polyfit(np.log(finest["h"]), np.log(finest[y]), 1)[0]
        case "scatter":
            h, values = np.log(group["h"]), np.log(group[y])
            return np.exp(np.abs(values - np.polyval(np.polyfit(h, values, 1), h)).max())
        case "spread":
            return group[y].max(skipna=False) / group[y].min()
        case "ratio":
            pairs = group.merge(selected(table, claim["against"]), on=["order", "cells", "shift"])
            return np.exp(np.abs(np.log(pairs[f"{y}_x"] / pairs[f"{y}_y"])).max(skipna=False))
        case "level":
            return group[y].median() / selected(table, claim["against"])[y].median()
        case "spikes":
            return (group[y] > 1.5 * group[y].median()).mean()
    return group[y].max(skipna=False)


def _check(
    claim: dict[str, Any],
    rows: pd.DataFrame,
    subject: str,
    paper: str,
    ours: str,
    value: float | None,
    offset: int = 0,
) -> Check:
    lower, upper = claim.get("min", -math.inf) + offset, claim.get("max", math.inf) + offset
    bounds = f"in [{lower:g}, {upper:g}]"
    if math.isinf(lower) or math.isinf(upper):
        bounds = f"≤ {upper:g}" if math.isinf(lower) else f"≥ {lower:g}"
    verdict = NOT_CHECKED if value is None else REPRODUCED if lower <= value <= upper else DIFFERS
    expected = verdict == DIFFERS and matches(rows, claim.get("known_where", {})).all()
    known = claim.get("known_difference", "") if expected else ""
    return Check(
        subject, paper, ours, f"{_STATISTICS[claim['statistic']]} {bounds}", verdict, known
    )
