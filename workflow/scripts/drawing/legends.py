"""The legends of a figure of curves."""

import math
from typing import Any

_LOOK = {"columnspacing": 1.2, "handletextpad": 0.5}


def place_legends(figure: Any, panels: list[Any], columns: int) -> None:
    """Give panels with the same series one legend: for the whole figure, or within a column."""
    entries = list(map(_take_entries, panels))
    series = [set(entry["hue"]) for entry in entries]
    if all(names == series[0] for names in series):
        if shared := _merged(entries):
            width = _columns(len(shared), 6 if len(panels) > 1 else 4)
            place = {"loc": "outside lower center", "ncols": width}
            _thicken(figure.legend(shared.values(), shared.keys(), **place, **_LOOK))
        return
    for column in range(columns):
        stack = []
        for index in range(column, len(panels), columns):
            stack.append(entries[index])
            if series[index + columns : index + columns + 1] != [series[index]]:
                _put_below(panels[index], _merged(stack), 1 if columns > 2 else 4)
                stack = []


def _take_entries(axes: Any) -> dict[str, dict[str, Any]]:
    """Remove seaborn's legend, and return its handles by role and text."""
    entries: dict[str, dict[str, Any]] = {"hue": {}, "style": {}}
    role = "hue"
    for handle, text in zip(*axes.get_legend_handles_labels(), strict=True):
        if text in entries:
            role = text
        else:
            entries[role].setdefault(text, handle)
    if axes.get_legend():
        axes.get_legend().remove()
    return entries


def _merged(entries: list[dict[str, dict[str, Any]]]) -> dict[str, Any]:
    """Return the handles by text, colours before line styles."""
    merged: dict[str, Any] = {}
    for role in ("hue", "style"):
        for entry in entries:
            merged |= {text: handle for text, handle in entry[role].items() if text not in merged}
    return merged


def _put_below(axes: Any, handles: dict[str, Any], widest: int) -> None:
    if not handles:
        return
    legend = axes.legend(
        handles.values(),
        handles.keys(),
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        borderaxespad=4.2,  # in font sizes: clear of the axis label
        ncols=_columns(len(handles), widest),
        handlelength=1.5,
        **_LOOK,
    )
    _thicken(legend)


def _columns(count: int, widest: int) -> int:
    return math.ceil(count / math.ceil(count / widest))


def _thicken(legend: Any) -> None:
    for line in legend.get_lines():
        line.set_linewidth(1.3)
