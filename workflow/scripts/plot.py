"""Draw panels of curves from studies' tables, and write their numbers beside them."""

import json
import math
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
import seaborn as sns
from drawing.axes import draw_slopes, place_legend, set_scales
from drawing.style import PALETTE, WIDTH, literal, new_figure, save_figure
from pipeline.frames import read_tables, selected, variant_columns, write_csv
from pipeline.jobs import run
from pipeline.names import plain, typeset

_MARKERS = ["o", "s", "^", "D", "v", "P", "X", "*"]


def label(column: str, value: Any) -> str:
    text = f"{value:g}" if isinstance(value, float) else literal(value)
    if column in ("order", "cells"):
        return f"${'k' if column == 'order' else 'N'} = {text}$"
    return text if isinstance(value, str) else f"{plain(column)} {text}"


def long_form(panel: dict[str, Any], frame: pd.DataFrame) -> pd.DataFrame:
    """Return the columns x, y, hue and style. Several quantities differ in style."""
    parts = []
    for y in panel["y"]:
        part = pd.DataFrame(
            {"x": frame[panel.get("x", "h")], "y": frame[y].replace(np.inf, np.nan)}
        )
        for role in ("hue", "style"):
            if role in panel:
                part[role] = [label(panel[role], value) for value in frame[panel[role]]]
        parts.append(part.assign(style=typeset(y)) if len(panel["y"]) > 1 else part)
    return pd.concat(parts, ignore_index=True)


def draw(axes: Any, panel: dict[str, Any], frame: pd.DataFrame, ranks: dict[str, int]) -> None:
    """``ranks`` numbers the series of the whole figure, so that each keeps its colour."""
    data, x = long_form(panel, frame), panel.get("x", "h")
    dense = data["x"].nunique() > 25
    options: dict[str, Any] = {role: role for role in ("hue", "style") if role in data}
    if "hue" in data:
        options["palette"] = {
            level: PALETTE[ranks[level] % len(PALETTE)] for level in data["hue"].unique()
        }
    if "style" in data or "hue" in data:
        column = options.setdefault("style", "hue")
        numbers = (
            ranks
            if column == "hue"
            else {level: i for i, level in enumerate(data[column].unique())}
        )
        markers = {level: _MARKERS[number % len(_MARKERS)] for level, number in numbers.items()}
        options |= {"markers": not dense and markers, "dashes": column == "style"}
    elif not dense:
        options["marker"] = "o"
    # Where x repeats, as over shifts, the line is the median and the band the whole range.
    repeats = data.duplicated(list(data.columns.drop("y"))).any()
    summary = (
        {"estimator": "median", "errorbar": ("pi", 100), "err_kws": {"lw": 0}}
        if repeats
        else {"estimator": None}
    )
    sns.lineplot(
        data, x="x", y="y", ax=axes, lw=0.7 if dense else 1.1, ms=3.5, mew=0, **summary, **options
    )
    for rank, line in enumerate(axes.lines):  # the first series is the reference: keep it on top
        line.set_zorder(3 - rank / 100)

    axes.set(xlabel=typeset(x), ylabel=typeset(panel["y"][0]) if len(panel["y"]) == 1 else "error")
    axes.set_title(literal(panel.get("title", "")))
    set_scales(axes, x, data)
    if "condition" in panel["y"] and not frame["condition_resolved"].all():
        limit = frame["condition_limit"].min()
        axes.set_ylim(top=max(axes.get_ylim()[1], 100 * limit))
        axes.axhspan(limit, axes.get_ylim()[1], color="0.93", zorder=0, lw=0)
        note = {"xycoords": "axes fraction", "va": "top", "size": 6.5, "color": "0.3"}
        axes.annotate("beyond double precision", (0.12, 0.985), **note)
    if "mark" in panel:
        axes.axhline(panel["mark"], color="0.3", lw=0.7, ls=":")
    if "slopes" in panel:
        draw_slopes(axes, panel["slopes"], data)


def main(job: Any) -> None:
    spec, studies = json.loads(job.params.figure), read_tables(job.input.tables)
    count = len(spec["panels"])
    columns = min(spec.get("columns", 2), count)
    rows = math.ceil(count / columns)
    height = rows * (2.0 if columns > 2 else 2.65 if rows == 1 else 2.4) + 0.45
    figure, all_axes = new_figure(rows, columns, height, WIDTH if columns > 1 else 0.6 * WIDTH)
    frames = [selected(studies[panel["study"]], panel.get("where", {})) for panel in spec["panels"]]
    series = [long_form(*pair).get("hue", []) for pair in zip(spec["panels"], frames, strict=True)]
    ranks = {level: rank for rank, level in enumerate(dict.fromkeys(chain(*series)))}
    numbers = []
    for axes, panel, frame in zip(all_axes, spec["panels"], frames, strict=False):
        draw(axes, panel, frame, ranks)
        keys = [*variant_columns(frame), "order", "cells", "h", "shift"]
        flags = ["condition_resolved"] * ("condition" in panel["y"])
        numbers.append(
            frame[keys + panel["y"] + flags]
            .assign(study=panel["study"])
            .set_index("study", append=True)
        )
    for axes in all_axes[count:]:
        axes.remove()
    place_legend(figure, all_axes[:count])
    save_figure(figure, job)
    table = pd.concat(numbers).groupby(level=[1, 0], sort=False).first()
    write_csv(job.output.csv, table.reset_index("study"))


run(main, globals())
