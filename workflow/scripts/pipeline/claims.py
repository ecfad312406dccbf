"""Judge the paper's claims against the studies' tables, by the criteria in the configuration."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from cutdg.exceptions import InputError
from pipeline.frames import beside_printed, matches, rate_column, selected
from pipeline.names import plain
from pipeline.summary import DIFFERS, NOT_CHECKED, REPRODUCED

_STATISTICS = {
    "printed_value": "ours / paper",
    "printed_rate": "ours − paper",
    "printed_over_bound": "paper / lower bound",
    "rate": "slope against {x}",
    "spread": "max / min over shifts",
    "scatter": "largest factor off the fitted power of {x}",
    "ratio": "largest factor between the two",
    "largest": "largest value",
    "finest": "value on the finest mesh",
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


@dataclass(frozen=True)
class Criterion:
    """The bounds on a quantity, which is named in words."""

    quantity: str
    lower: float = -math.inf
    upper: float = math.inf

    def admits(self, value: float) -> bool:
        return bool(self.lower <= value <= self.upper)

    def __str__(self) -> str:
        if math.isinf(self.lower):
            return f"{self.quantity} ≤ {self.upper:g}"
        if math.isinf(self.upper):
            return f"{self.quantity} ≥ {self.lower:g}"
        return f"{self.quantity} in [{self.lower:g}, {self.upper:g}]"


def judge(claim: dict[str, Any], table: pd.DataFrame, printed: str | None) -> list[Check]:
    """Return a claim's checks on its study's table. ``printed`` is the file of printed values."""
    if claim["statistic"].startswith("printed"):
        assert printed is not None
        if claim["statistic"] == "printed_over_bound":
            return list(_against_bound(claim, table, printed))
        return list(_against_printed(claim, table, printed))
    needs = claim.get("needs", {})
    sizes = {"cells": table["cells"].max(), "shifts": table["shift"].nunique()}
    is_large_enough = all(sizes[name] >= least for name, least in needs.items())
    frame, each = selected(table, claim.get("where", {})), claim.get("each", [])
    checks = []
    for values, group in frame.groupby(each, sort=False) if each else [((), frame)]:
        labels = [
            v if isinstance(v, str) else f"{plain(c)} {v:g}"
            for c, v in zip(each, values, strict=True)
        ]
        offset = int(group["order"].iloc[0]) if claim.get("plus_order") else 0
        criterion = _criterion(claim, offset)
        for y in claim["y"]:
            own = criterion
            if "over" in claim:
                value, ours, own = _share(claim, criterion, group, table, y)
            else:
                value = _relative_statistic(claim, group, table, y)
                ours = f"{value:.3g}"
            texts = ", ".join([plain(y), *labels]), claim.get("paper", ""), ours
            checks.append(_check(claim, own, group, y, texts, value if is_large_enough else None))
    return checks


def _criterion(claim: dict[str, Any], offset: int = 0) -> Criterion:
    quantity = _STATISTICS[claim["statistic"]].format(x=plain(claim.get("x", "h")))
    if "relative_to" in claim:
        quantity += f", divided by that of the {plain(claim['relative_to'])},"
    lower, upper = claim.get("min", -math.inf), claim.get("max", math.inf)
    return Criterion(quantity, lower + offset, upper + offset)


def _share(
    claim: dict[str, Any], criterion: Criterion, rows: pd.DataFrame, table: pd.DataFrame, y: str
) -> tuple[float, str, Criterion]:
    """Return the fraction of variations that meet ``criterion``, its text, and its own bound."""
    variations = rows.groupby(claim["over"], sort=False)
    values = [_relative_statistic(claim, group, table, y) for _, group in variations]
    met = sum(map(criterion.admits, values))
    share = met / len(values)
    text = f"{met} of {len(values)} ({share:.0%}); from {min(values):.3g} to {max(values):.3g}"
    return share, text, Criterion(f"{criterion}, in a share of the variations", claim["share"])


def _against_printed(claim: dict[str, Any], table: pd.DataFrame, printed: str) -> Iterator[Check]:
    frame = beside_printed(table, claim["study"], printed, claim["y"])
    is_rate = claim["statistic"] == "printed_rate"
    for y in claim["y"]:
        column, form = (rate_column(y), ".2f") if is_rate else (y, ".2e")
        computed = frame["h"].notna()
        if is_rate:  # comparable only if the previous mesh is the paper's too
            computed &= computed.shift(fill_value=False) & frame[f"paper_{y}"].shift().notna()
        for index, row in frame.dropna(subset=f"paper_{column}").iterrows():
            ours, paper = row[column], row[f"paper_{column}"]
            value = (ours - paper if is_rate else ours / paper) if computed[index] else None
            text = (
                "–" if value is None else f"{ours:{form}} ({value:{'+.2f' if is_rate else '.3f'}})"
            )
            texts = f"{plain(y)}, N = {row['cells']}", f"{paper:{form}}", text
            yield _check(claim, _criterion(claim), frame.loc[[index]], y, texts, value)


def _against_bound(claim: dict[str, Any], table: pd.DataFrame, printed: str) -> Iterator[Check]:
    """Yield checks of whether any discrete function could have the printed energy errors."""
    frame = beside_printed(table, claim["study"], printed, ["error_energy"])
    for index, row in frame.dropna(subset="paper_error_energy").iterrows():
        bound, paper = row["lower_bound"], row["paper_error_energy"]
        value = paper / bound if bound > 0 else None
        text = "–" if value is None else f"at least {bound:.2e} ({value:.3f})"
        texts = f"energy error, N = {row['cells']}", f"{paper:.2e}", text
        yield _check(claim, _criterion(claim), frame.loc[[index]], "lower_bound", texts, value)


def _relative_statistic(
    claim: dict[str, Any], group: pd.DataFrame, table: pd.DataFrame, y: str
) -> float:
    """Return the statistic of y, divided by that of the column ``relative_to`` if there is one."""
    value = _statistic(claim, group, table, y)
    if "relative_to" not in claim:
        return value
    with np.errstate(divide="ignore", invalid="ignore"):  # NaN meets no criterion
        return np.divide(value, _statistic(claim, group, table, claim["relative_to"]))


def _statistic(claim: dict[str, Any], group: pd.DataFrame, table: pd.DataFrame, y: str) -> float:
    x = claim.get("x", "h")
    if not pd.api.types.is_numeric_dtype(group[x]):
        raise InputError(f"x: the column {x} of {claim['study']} must hold numbers")
    match claim["statistic"]:
        case "rate" | "scatter" if group[x].nunique() < 2 or not (group[[x, y]] > 0).all(axis=None):
            return math.nan
        case "rate":
            if x in ("h", "cells", "unknowns") and group["h"].nunique() > 1:
                group = group[group["h"].isin(np.unique(group["h"])[:_RATE_MESHES])]
            return np.polyfit(np.log(group[x]), np.log(group[y]), 1)[0]
        case "scatter":
            places, values = np.log(group[x]), np.log(group[y])
            return np.exp(np.abs(values - np.polyval(np.polyfit(places, values, 1), places)).max())
        case "finest":
            return group.loc[group["h"] == group["h"].min(), y].max(skipna=False)
        case "spread":
            return group[y].max(skipna=False) / group[y].min()
        case "ratio":
            shared = [name for name in claim.get("paired_by", []) if name not in claim["against"]]
            others = selected(table, claim["against"])
            pairs = group.merge(others, on=["order", "cells", "shift", *shared])
            return np.exp(np.abs(np.log(pairs[f"{y}_x"] / pairs[f"{y}_y"])).max(skipna=False))
        case "level":
            return group[y].median() / selected(table, claim["against"])[y].median()
        case "spikes":
            return (group[y] > 1.5 * group[y].median()).mean()
    return group[y].max(skipna=False)


def _check(
    claim: dict[str, Any],
    criterion: Criterion,
    rows: pd.DataFrame,
    y: str,
    texts: tuple[str, str, str],
    value: float | None,
) -> Check:
    """Judge a value of the column y. ``texts`` are the subject, the paper's value and ours."""
    if value is None:
        return Check(*texts, str(criterion), NOT_CHECKED, "")
    if criterion.admits(value):
        return Check(*texts, str(criterion), REPRODUCED, "")
    is_known = "known_difference" in claim and matches(rows, claim.get("known_where", {})).all()
    words = str(criterion)
    if is_known and y in claim.get("known_bounds", {}):
        bounds = Criterion("known to be", *claim["known_bounds"][y])
        is_known, words = bounds.admits(value), f"{criterion}; {bounds}"
    elif "known_bounds" in claim:
        is_known = False
    return Check(*texts, words, DIFFERS, claim["known_difference"] if is_known else "")
