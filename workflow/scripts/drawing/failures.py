"""Mark the runs that failed, so that a curve through a few successes does not mislead."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.transforms import ScaledTranslation

_ROW = 8 / 72  # inches between the marks of two series at one x


def split_failures(data: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the values to draw, and the ``share`` of failures at each point that has any.

    A failure has an infinite y. Where at least half of the runs at a point failed, their median
    is infinite, so none of them is drawn. The band of the other points covers their successes.
    """
    point = list(data.columns.drop("y"))
    shares = np.isposinf(data["y"]).groupby([data[name] for name in point]).transform("mean")
    failures = data[point].assign(share=shares)[shares > 0].drop_duplicates()
    return data.assign(y=data["y"].where(np.isfinite(data["y"]) & (shares < 0.5))), failures


def mark_failures(axes: Any, failures: pd.DataFrame, palette: dict[str, str]) -> None:
    """Draw a cross above the curves for each failure, with its share unless all runs failed."""
    if failures.empty:
        return
    rows = failures.groupby("x").cumcount()
    bottom, top = (scale := axes.yaxis.get_transform()).transform(axes.get_ylim())
    room = 0.07 * (rows.max() + 1.5) * (top - bottom)
    axes.set_ylim(top=scale.inverted().transform([top + room])[0])
    for row, failure in zip(rows, failures.to_dict("records"), strict=True):
        colour = palette.get(failure.get("hue", ""), "0.15")
        down = ScaledTranslation(0, -(row + 0.8) * _ROW, axes.figure.dpi_scale_trans)
        place = axes.get_xaxis_transform() + down
        axes.plot(failure["x"], 1, "x", color=colour, ms=4, mew=1.1, transform=place)
        if failure["share"] < 1:
            side = 1 if failure["x"] == axes.dataLim.x0 else -1
            look = {"ha": "left" if side > 0 else "right", "va": "center", "size": 6.5}
            offset = {"xytext": (5 * side, 0), "textcoords": "offset points", "xycoords": place}
            text = f"{failure['share']:.0%} failed"
            axes.annotate(text, (failure["x"], 1), color=colour, **offset, **look)
