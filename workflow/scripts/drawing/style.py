"""The one look of all figures."""

from typing import Any

import matplotlib as mpl

mpl.use("agg")

import seaborn as sns
from matplotlib.figure import Figure
from pipeline.colours import PALETTE

from cutdg.storage import atomic

WIDTH = 6.8  # inches: a journal's full text width
HIGHLIGHT = (*sns.color_palette("colorblind")[1], 0.35)

sns.set_theme(
    context="paper",
    style="ticks",
    palette=PALETTE,
    font="DejaVu Serif",
    rc={
        "font.size": 8,
        "axes.labelsize": 8.5,
        "axes.titlesize": 8.5,
        "axes.linewidth": 0.7,
        "xtick.labelsize": 7.5,
        "ytick.labelsize": 7.5,
        "legend.fontsize": 7.5,
        "legend.frameon": False,
        "grid.color": "0.92",
        "mathtext.fontset": "dejavuserif",
        "pdf.fonttype": 42,
        "savefig.dpi": 200,
    },
)


def new_figure(
    rows: int, columns: int, height: float, width: float = WIDTH
) -> tuple[Figure, list[Any]]:
    figure = Figure((width, height), layout="constrained")
    return figure, list(figure.subplots(rows, columns, squeeze=False).ravel())


def literal(text: object) -> str:
    """Keep Matplotlib from reading a user's text as mathematics."""
    return str(text).replace("$", r"\$")


def save_figure(figure: Figure, job: Any) -> None:
    """Write the PDF and the PNG with no date or version in them, so that reruns match."""
    for path, metadata in (
        (job.output.pdf, {"CreationDate": None}),
        (job.output.png, {"Software": None}),
    ):
        with atomic(path) as scratch:
            figure.savefig(scratch, metadata=metadata)
