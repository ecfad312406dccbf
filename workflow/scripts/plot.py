"""Draw panels of curves from studies' tables, and write their numbers beside them."""

import json
import math
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
import seaborn as sns
from drawing.axes import draw_slopes, set_scales
from drawing.failures import mark_failures, split_failures
from drawing.legends import place_legends
from drawing.style import WIDTH, literal, new_figure, save_figure
from pipeline.colours import PALETTE, assign_colours, series_name
from pipeline.columns import MOST_PANELS
from pipeline.frames import (
    completed,
    printed_rows,
    read_tables,
    selected,
    variant_columns,
    write_csv,
)
from pipeline.jobs import run
from pipeline.names import plain, typeset

_MARKERS = ["o", "s", "^", "D", "v", "P", "X", "*"]


def label(column: str, value: Any) -> str:
    text = f"{value:g}" if isinstance(value, float) else literal(value)
    if column in ("order", "cells"):
        return f"${'k' if column == 'order' else 'N'} = {text}$"
    if isinstance(value, bool | np.bool_):
        return "not " * (not value) + literal(plain(column))
    return text if isinstance(value, str) else f"{literal(plain(column))} {text}"


def long_form(panel: dict[str, Any], frame: pd.DataFrame) -> pd.DataFrame:
    """Return the columns x, y, hue and style. Several quantities differ in style.

    y is infinite where the method failed: CG did not converge, or no β made the matrix definite.
    """
    parts = []
    for y in panel["y"]:
        values = frame[y].fillna(np.inf) if y == "cg_iterations" else frame[y]
        part = pd.DataFrame({"x": frame[panel.get("x", "h")], "y": values})
        for role in ("hue", "style"):
            if role in panel:
                part[role] = [label(panel[role], value) for value in frame[panel[role]]]
        parts.append(part.assign(style=typeset(y, literal)) if len(panel["y"]) > 1 else part)
    return pd.concat(parts, ignore_index=True)


def series_of(panel: dict[str, Any], frame: pd.DataFrame) -> dict[str, str]:
    """Map the label of each of a panel's series to its name, in the order of `where`."""
    if (hue := panel.get("hue")) is None:
        return {}
    listed = [series_name(hue, value) for value in panel.get("where", {}).get(hue, [])]
    series = [(label(hue, value), series_name(hue, value)) for value in frame[hue].unique()]
    return dict(sorted(series, key=lambda pair: listed.index(pair[1]) if pair[1] in listed else 0))


def axis_name(quantities: list[str]) -> str:
    """Return an axis label. Several quantities get their common first word, or else "value"."""
    if len(quantities) == 1:
        return typeset(quantities[0], literal)
    words = {quantity.partition("_")[0] for quantity in quantities}
    return literal(words.pop()) if len(words) == 1 else "value"


def flags_of(panel: dict[str, Any], frame: pd.DataFrame) -> list[str]:
    """Return the column that says which of a panel's condition numbers are resolved, if any."""
    return ["condition_resolved"] * ("condition" in panel["y"] and "condition_limit" in frame)


def marker_of(colour: str) -> str:
    return _MARKERS[PALETTE.index(colour) % len(_MARKERS)] if colour in PALETTE else "o"


def draw(axes: Any, panel: dict[str, Any], frame: pd.DataFrame, colours: dict[str, str]) -> None:
    data, failures = split_failures(long_form(panel, frame))
    x = panel.get("x", "h")
    dense = data["x"].nunique() > 25
    options: dict[str, Any] = {role: role for role in ("hue", "style") if role in data}
    palette = {text: colours[name] for text, name in series_of(panel, frame).items()}
    if palette:
        options |= {"palette": palette, "hue_order": list(palette)}
    if "style" in data or "hue" in data:
        column = options.setdefault("style", "hue")
        if column == "hue":
            options["style_order"] = list(palette)
            markers = {text: marker_of(colour) for text, colour in palette.items()}
        else:
            markers = dict(zip(data["style"].unique(), cycle(_MARKERS)))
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

    axes.set(xlabel=typeset(x, literal) + " $n$" * (x == "unknowns"), ylabel=axis_name(panel["y"]))
    axes.set_title(literal(panel.get("title", "")))
    set_scales(axes, x, data)
    if flags_of(panel, frame) and not frame["condition_resolved"].dropna().all():
        limit = frame["condition_limit"].min()
        axes.set_ylim(top=max(axes.get_ylim()[1], 100 * limit))
        axes.axhspan(limit, axes.get_ylim()[1], color="0.93", zorder=0, lw=0)
        note = {"xycoords": "axes fraction", "va": "top", "size": 6.5, "color": "0.3"}
        axes.annotate("beyond double precision", (0.12, 0.985), **note)
    if not dense:
        mark_failures(axes, failures, palette)
    if "mark" in panel:
        axes.axhline(panel["mark"], color="0.3", lw=0.7, ls=":")
    if "slopes" in panel:
        draw_slopes(axes, panel["slopes"], data, x)


def draw_printed(axes: Any, panel: dict[str, Any], frame: pd.DataFrame, printed: str) -> None:
    """Mark the paper's values, on the meshes that the panel shows."""
    paper = printed_rows(printed, panel["case"])
    x = panel.get("x", "h")
    places = frame.drop_duplicates("cells").set_index("cells", drop=False)[x]
    for y in (y for y in panel["y"] if y in paper):
        values = paper[y].reindex(places.index)
        axes.plot(places, values, "x", color="black", ms=4.5, mew=0.9, zorder=4, label="paper")


def panels_of(panel: dict[str, Any], frame: pd.DataFrame) -> list[dict[str, Any]]:
    """Return a list of one panel, or one for each column in the default plot of a user's method."""
    panel = completed(panel, frame)
    if not panel.get("with_returned"):
        return [panel]
    return [panel | {"y": [y]} for y in panel["y"][:MOST_PANELS]]


def main(job: Any) -> None:
    spec, studies = json.loads(job.params.figure), read_tables(job.input.tables)
    spec["panels"] = [
        one for own in spec["panels"] for one in panels_of(own, studies[own["study"]])
    ]
    count = len(spec["panels"])
    columns = min(spec.get("columns", 2), count)
    rows = math.ceil(count / columns)
    height = rows * (2.0 if columns > 2 else 2.65 if rows == 1 else 2.4) + 0.45
    figure, all_axes = new_figure(rows, columns, height, WIDTH if columns > 1 else 0.6 * WIDTH)
    frames = [selected(studies[panel["study"]], panel.get("where", {})) for panel in spec["panels"]]
    # The plan has coloured all series, except those whose `hue` is a measured column.
    series = [name for one in map(series_of, spec["panels"], frames) for name in one.values()]
    colours = assign_colours([series], spec["colours"])
    numbers = []
    for axes, panel, frame in zip(all_axes, spec["panels"], frames, strict=False):
        draw(axes, panel, frame, colours)
        if "case" in panel:
            draw_printed(axes, panel, frame, spec["printed"])
        keys = [*variant_columns(frame), "order", "cells", "h", "shift"]
        shown = [*keys, panel.get("x", "h"), *panel["y"], *flags_of(panel, frame)]
        numbers.append(
            frame[list(dict.fromkeys(shown))]
            .assign(study=panel["study"])
            .set_index("study", append=True)
        )
    for axes in all_axes[count:]:
        axes.remove()
    place_legends(figure, all_axes[:count], columns)
    save_figure(figure, job)
    table = pd.concat(numbers).groupby(level=[1, 0], sort=False).first()
    write_csv(job.output.csv, table.reset_index("study"))


run(main, globals())
