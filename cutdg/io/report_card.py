"""Draw the experiments of ``cutdg assess``, each beside the paper's g¹."""

from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.figure import Figure

from cutdg._runtime.atomic import atomic

_STYLE: Any = {"font.family": "DejaVu Serif", "mathtext.fontset": "dejavuserif", "font.size": 8}
_LOOKS = {
    "reference": {"color": "#0173b2", "linestyle": "--", "marker": "s", "fillstyle": "none"},
    "numbers": {"color": "#d55e00", "marker": "o"},
}
_VERDICTS = {True: "holds", False: "fails", None: "undecided"}
_X_LABELS = {"thickness": "thickness of the cut / $h$", "h": "$h$", "shift": "shift / $h$"}
# Each panel's series, its x and y, and the label of y.
_PANELS = [
    *(("slivers", "thickness", f"ep{n}", f"constant of EP{n}") for n in (1, 3, 4)),
    *(("sizes", "h", f"ep{n}", f"constant of EP{n}") for n in (1, 3, 4)),
    ("meshes", "h", "ep2", r"EP2: $|\pi_h u|_g$"),
    ("meshes", "h", "error_h1", "$H^1$ and $L^2$ error"),
    ("sweep", "shift", "condition", "condition number"),
]


def draw_report_card(report: dict[str, Any], name: str, path: Path) -> None:
    """Draw the result of `cutdg.diffusion.assessment.assess` for a penalty called ``name``."""
    with mpl.rc_context(_STYLE):
        figure = Figure((7.2, 6.6), layout="constrained")
        for axes, (series, x, y, label) in zip(figure.subplots(3, 3).flat, _PANELS, strict=True):
            for source, look in _LOOKS.items():
                table = report[source][series]
                for column in (y, "error_l2") if y == "error_h1" else (y,):
                    values = np.array([value or np.nan for value in table[column]])
                    size = 0 if x == "shift" else 3.5
                    axes.plot(table[x], values, markersize=size, linewidth=1.1, **look)
            table = report["numbers"][series]
            if beyond := [
                at for at, value in zip(table[x], table[y], strict=True) if value is None
            ]:
                top, colour = axes.get_xaxis_transform(), _LOOKS["numbers"]["color"]
                axes.plot(
                    beyond, [0.96] * len(beyond), "^", color=colour, markersize=4, transform=top
                )
            _frame(axes, x, label)
            if y in report:
                axes.set_title(f"{y.upper()} {_VERDICTS[report[y]]}", fontsize=8.5)
        figure.supxlabel(
            f"Order {report['order']} in {report['dimension']}D. For EP1 and EP3 the penalty is "
            f"multiplied by {report['numbers']['scale']:.3g}, to the size of g¹.",
            fontsize=8,
        )
        names = ["the paper's g¹", name.replace("$", r"\$")]
        if any(len(axes.lines) % 2 for axes in figure.axes):
            names[1] += " (▲: beyond double precision)"
        figure.legend(
            figure.axes[0].lines[:2], names, loc="outside upper center", ncols=2, frameon=False
        )
        with atomic(path) as scratch:
            figure.savefig(scratch, dpi=200)


def _frame(axes: Any, x: str, label: str) -> None:
    axes.set(xlabel=_X_LABELS[x], ylabel=label, yscale="log")
    if x != "shift":
        axes.set_xscale("log", base=2 if x == "h" else 10)
    lower, upper = axes.get_ylim()  # whole decades, so that a flat line looks flat
    axes.set_ylim(10 ** np.floor(np.log10(lower)), 10 ** np.ceil(np.log10(upper)))
    axes.tick_params(which="minor", labelleft=False, labelbottom=False)
    axes.grid(color="0.92")
