"""The common style of all figures, and how they are saved."""

from typing import Any

import matplotlib as mpl

mpl.use("agg")

from cycler import cycler
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from pipeline.colours import PALETTE

from cutdg._runtime.atomic import atomic

WIDTH = 6.8  # inches: a journal's full text width
PRINT_DPI = 400  # of the rasters in a PDF; journals ask for at least 300
_MOST_LAYOUTS = 5
_MARGIN = 0.035  # inches: nearly the padding that the constrained layout aims for
HIGHLIGHT = to_rgba("#de8f05", 0.35)

# After seaborn's "ticks" style for papers. Loading seaborn would double a picture's time.
_INK = "0.15"
_TICKS = {"color": _INK, "labelsize": 7.5, "major.size": 4.8, "major.width": 1}
_TICKS |= {"minor.size": 3.2, "minor.width": 0.8}
mpl.rc("font", family="DejaVu Serif", size=8)
mpl.rc("mathtext", fontset="dejavuserif")
mpl.rc("text", color=_INK)
mpl.rc("axes", edgecolor=_INK, labelcolor=_INK, labelsize=8.5, titlesize=8.5, linewidth=0.7)
mpl.rc("axes", axisbelow=True, prop_cycle=cycler(color=PALETTE))
mpl.rc("xtick", **_TICKS)
mpl.rc("ytick", **_TICKS)
mpl.rc("grid", color="0.92")
mpl.rc("legend", fontsize=7.5, title_fontsize=9.6, frameon=False)
mpl.rc("lines", linewidth=1.2, markersize=4.8, solid_capstyle="round")
mpl.rc("patch", edgecolor="white", force_edgecolor=True, linewidth=0.8)
mpl.rc("pdf", fonttype=42)
mpl.rc("savefig", dpi=200)


def new_figure(
    rows: int, columns: int, height: float, width: float = WIDTH
) -> tuple[Figure, list[Any]]:
    figure = Figure((width, height), layout="constrained")
    return figure, list(figure.subplots(rows, columns, squeeze=False).ravel())


def literal(text: object) -> str:
    """Escape a user's text, so that Matplotlib does not read it as mathematics."""
    return str(text).replace("$", r"\$")


def save_figure(figure: Figure, job: Any) -> None:
    """Write the PDF and the PNG with no date or version in them, so that reruns match."""
    fix_layout(figure)
    for path, dpi, metadata in (
        (job.output.pdf, PRINT_DPI, {"CreationDate": None}),
        (job.output.png, mpl.rcParams["savefig.dpi"], {"Software": None}),
    ):
        with atomic(path) as scratch:
            figure.savefig(scratch, dpi=dpi, metadata=metadata)


def fix_layout(figure: Figure) -> None:
    """Fix the layout once for the PDF and the PNG, which would otherwise each be drawn twice.

    Axes with a fixed aspect grow as the layout widens them, and push their titles over the edge.
    So the layout is repeated until everything fits.
    """
    FigureCanvasAgg(figure)
    figure.set_dpi(mpl.rcParams["savefig.dpi"])
    if layout := figure.get_layout_engine():
        for _ in range(_MOST_LAYOUTS):
            layout.execute(figure)
            drawn = figure.get_tightbbox()
            if min(*drawn.min, *(figure.get_size_inches() - drawn.max)) >= _MARGIN:
                break
        figure.set_layout_engine(None)
