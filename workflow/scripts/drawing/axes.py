"""Scales and reference slopes of a figure of curves."""

import math
from fractions import Fraction
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from cutdg.exceptions import InputError


def set_scales(axes: Any, x: str, data: pd.DataFrame) -> None:
    """Choose logarithmic or linear axes and their ticks. ``x`` names the quantity on the x-axis."""
    if x == "order":
        axes.set_xticks(data["x"].unique())
    elif x != "shift" and pd.api.types.is_numeric_dtype(data["x"]) and data["x"].min() > 0:
        axes.set_xscale("log")
        _log_ticks(axes.xaxis, data["x"])
    lowest, highest = data["y"].min(), data["y"].max()
    if lowest > 0 and highest > (1.5 if x == "h" else 4) * lowest:
        axes.set_yscale("log")
        _log_ticks(axes.yaxis, data["y"])
    elif lowest > 0:
        axes.set_ylim(0, 1.15 * highest)
    axes.grid(visible=True)


def _log_ticks(axis: Any, values: pd.Series) -> None:
    """Add labelled ticks where the powers of ten alone would be too few."""
    if values.max() < 50 * values.min():
        axis.set_major_locator(
            LogLocator(subs=(1, 2, 5)) if values.max() > 4.5 * values.min() else MaxNLocator(3)
        )
        axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(NullFormatter())


def draw_slopes(axes: Any, slopes: list[float], data: pd.DataFrame, x: str) -> None:
    """Draw each reference slope below the low end of the lowest curve of its series."""
    if not pd.api.types.is_numeric_dtype(data["x"]) or data["x"].min() <= 0:
        raise InputError(f"slopes: they need positive numbers as x, and {x} is not that")
    several = len(slopes) > 1 and "hue" in data
    series = [group for _, group in data.groupby("hue", sort=False)] if several else cycle([data])
    symbol = {"h": "h", "unknowns": "n", "cells": "N", "order": "k"}.get(x)
    for slope, group in zip(slopes, series, strict=False):
        smallest, largest = group["x"].min(), group["x"].max()
        if x == "h":
            end, span, gap = smallest, 2.0, 0.45
        elif x == "unknowns":
            end, span, gap = group["x"].iloc[group["y"].argmin()], 1 / 5, 0.7
        else:  # a third of the axis
            end, gap = smallest if slope >= 0 else largest, 0.45
            span = (largest / smallest) ** math.copysign(1 / 3, slope)
        ends = np.array([end, span * end])
        values = gap * group.loc[group["x"] == end, "y"].min() * (ends / end) ** slope
        axes.plot(ends, values, color="0.25", lw=0.7, ls="--")
        place = {
            "xytext": (3, -2) if slope > 0 else (-12 if symbol else -28, -6),
            "textcoords": "offset points",
            "va": "top",
            "size": 7,
        }
        power = Fraction(slope).limit_denominator(6) if x == "unknowns" else f"{slope:g}"
        middle = math.sqrt(span) * end, math.sqrt(values.prod())
        axes.annotate(f"${symbol}^{{{power}}}$" if symbol else f"slope ${power}$", middle, **place)
