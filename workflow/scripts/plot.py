"""Draw panels of curves from studies' tables, and write their numbers beside them."""

import json
import math
from typing import Any

import numpy as np
import pandas as pd
import seaborn as sns
from drawing.style import PALETTE, WIDTH, literal, new_figure, save_figure
from matplotlib.ticker import LogLocator, NullFormatter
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


def draw(axes: Any, panel: dict[str, Any], frame: pd.DataFrame) -> None:
    data, x = long_form(panel, frame), panel.get("x", "h")
    dense = data["x"].nunique() > 25
    options: dict[str, Any] = {role: role for role in ("hue", "style") if role in data}
    if "hue" in data:
        levels = data["hue"].unique()
        options["palette"] = dict(zip(levels, PALETTE * len(levels), strict=False))
    if "style" in data or "hue" in data:
        column = options.setdefault("style", "hue")
        markers = dict(zip(data[column].unique(), _MARKERS * len(data), strict=False))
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
        limit = frame.loc[~frame["condition_resolved"], "condition"].min()
        axes.axhspan(limit, axes.get_ylim()[1], color="0.93", zorder=0, lw=0)
        axes.margins(y=0)
        note = {"xycoords": "axes fraction", "va": "top", "size": 6.5, "color": "0.3"}
        axes.annotate("beyond double precision", (0.02, 0.985), **note)
    if "mark" in panel:
        axes.axhline(panel["mark"], color="0.3", lw=0.7, ls=":")
    if "slopes" in panel:
        draw_slopes(axes, panel["slopes"], data)


def set_scales(axes: Any, x: str, data: pd.DataFrame) -> None:
    if x == "order":
        axes.set_xticks(data["x"].unique())
    elif x != "shift" and pd.api.types.is_numeric_dtype(data["x"]) and data["x"].min() > 0:
        axes.set_xscale("log")
        if data["x"].max() < 30 * data["x"].min():
            axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter(NullFormatter())
    if data["y"].min() > 0 and data["y"].max() > 4 * data["y"].min():
        axes.set_yscale("log")
        if data["y"].max() < 30 * data["y"].min():
            axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            axes.yaxis.set_major_formatter("{x:g}")
        axes.yaxis.set_minor_formatter(NullFormatter())
    elif data["y"].min() > 0:
        axes.set_ylim(0, 1.15 * data["y"].max())
    axes.grid(visible=True)


def draw_slopes(axes: Any, slopes: list[float], data: pd.DataFrame) -> None:
    """Draw each reference slope below the fine end of the lowest curve of its series."""
    series = [group for _, group in data.groupby("hue", sort=False)] if len(slopes) > 1 else [data]
    for slope, group in zip(slopes, series, strict=False):
        h = group["x"].min()
        ends = np.array([h, 2 * h])
        values = 0.45 * group.loc[group["x"] == h, "y"].min() * (ends / h) ** slope
        axes.plot(ends, values, color="0.25", lw=0.7, ls="--")
        place = {
            "xytext": (3, -2) if slope > 0 else (-12, -6),
            "textcoords": "offset points",
            "va": "top",
            "size": 7,
        }
        axes.annotate(f"$h^{{{slope:g}}}$", (math.sqrt(2) * h, math.sqrt(values.prod())), **place)


def place_legends(figure: Any, panels: list[Any]) -> None:
    """Put one legend under the figure if the panels agree, and else one under each panel."""
    entries = []
    for axes in panels:
        pairs = zip(*axes.get_legend_handles_labels(), strict=True)
        entries.append({text: handle for handle, text in pairs if text not in ("hue", "style")})
        if axes.get_legend():
            axes.get_legend().remove()
    fullest = max(entries, key=len)
    if fullest and all(own.keys() <= fullest.keys() for own in entries):
        columns = min(len(fullest), 6 if len(panels) > 1 else 3)
        figure.legend(fullest.values(), fullest.keys(), loc="outside lower center", ncols=columns)
        return
    for axes, own in zip(panels, entries, strict=True):
        if own:
            place = {
                "loc": "upper center",
                "bbox_to_anchor": (0.5, -0.2),
                "columnspacing": 1,
                "handlelength": 1.6,
            }
            axes.legend(
                own.values(),
                own.keys(),
                ncols=2 if max(map(len, own)) > 12 and len(own) < 5 else 3,
                **place,
            )


def main(job: Any) -> None:
    spec, studies = json.loads(job.params.figure), read_tables(job.input.tables)
    count = len(spec["panels"])
    columns = min(spec.get("columns", 2), count)
    rows = math.ceil(count / columns)
    height = rows * (2.65 if columns < 3 else 2.0) + 0.45
    figure, all_axes = new_figure(rows, columns, height, WIDTH if columns > 1 else 0.6 * WIDTH)
    numbers = []
    for axes, panel in zip(all_axes, spec["panels"], strict=False):
        frame = selected(studies[panel["study"]], panel.get("where", {}))
        draw(axes, panel, frame)
        keys = [*variant_columns(frame), "order", "cells", "h", "shift"]
        flags = ["condition_resolved"] * ("condition" in panel["y"])
        numbers.append(
            frame[keys + panel["y"] + flags]
            .assign(study=panel["study"])
            .set_index("study", append=True)
        )
    for axes in all_axes[count:]:
        axes.remove()
    place_legends(figure, all_axes[:count])
    save_figure(figure, job)
    table = pd.concat(numbers).groupby(level=[1, 0], sort=False).first()
    write_csv(job.output.csv, table.reset_index("study"))


run(main, globals())
