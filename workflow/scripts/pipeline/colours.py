"""Give each series one colour, in every plot that shows it."""

from collections import Counter
from collections.abc import Iterable
from typing import Any

# The first ones are from seaborn's palette for colour-blind readers.
PALETTE = ["#0173b2", "#d55e00", "#029e73", "#cc78bc", "#1a1a1a", "#56b4e9", "#de8f05", "#949494"]
PALETTE += ["#59298c", "#8c0026", "#738c1a"]


def series_name(column: str, value: Any) -> str:
    """Return the name of a series: a text as it is, and a number with its column's name."""
    if str(value).lower() in ("true", "false"):
        return str(value).lower()
    try:
        return f"{column} {float(value):g}"
    except ValueError:
        return str(value)


def assign_colours(plots: list[list[str]], fixed: dict[str, str]) -> dict[str, str]:
    """Colour the series in order, so that series which share a plot differ where possible."""
    colours = dict(fixed)
    for name in (name for plot in plots for name in plot if name not in colours):
        neighbours = {other for plot in plots if name in plot for other in plot}
        colours[name] = _least_used(colours[other] for other in neighbours if other in colours)
    return colours


def _least_used(taken: Iterable[str]) -> str:
    return min(PALETTE, key=Counter(map(str.lower, taken)).__getitem__)
