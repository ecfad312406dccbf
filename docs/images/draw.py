"""Draw the picture of limits.md, into this folder."""

from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

import cutdg

FOLDER = Path(__file__).parent
SOLE, PIECES = "#d9e6f2", ("#0173b2", "#de8f05")
JOIN: dict[str, Any] = {"color": "0.1", "lw": 1}
mpl.rcParams.update({"font.family": "DejaVu Serif", "font.size": 9})


def draw_cut(axes: Any, title: str, view: tuple[float, ...], joins: bool, **keys: Any) -> None:
    """Colour the pieces that share a cell, and link the elements that a ghost face couples."""
    solution = cutdg.solve(cutdg.Problem(box=[[0, 1], [0, 1]], order=2, **keys)).solution
    geometry, elements = solution.space.geometry, solution.space.elements
    triangulation = solution.subtriangulation(np.arange(len(elements)), 8)
    centres = np.zeros((len(elements), 2))
    areas = np.abs(np.linalg.det(triangulation.vertices[:, 1:] - triangulation.vertices[:, :1])) / 2
    np.add.at(centres, triangulation.owners, areas[:, None] * triangulation.vertices.mean(axis=1))
    centres /= geometry.volumes[:, None]
    side = (centres @ [1, -0.3] > 0.375).astype(int)
    colours = np.where(elements.is_alone, SOLE, np.take(PIECES, side))[triangulation.owners]
    axes.add_collection(PolyCollection(list(triangulation.vertices), color=colours, lw=0.3))
    cells = list(geometry.background.vertices(elements.cells))
    axes.add_collection(PolyCollection(cells, fc="none", ec="0.55", lw=0.4))
    if joins:
        pairs = geometry.faces.elements[geometry.ghost_faces]
        axes.add_collection(LineCollection(list(centres[pairs]), **JOIN))
    axes.set(xlim=view[:2], ylim=view[2:], aspect="equal", title=title, xticks=[], yticks=[])


def draw_safeguards() -> None:
    figure = Figure((8.4, 3.5), layout="constrained")
    paper, ours, wire = figure.subplots(1, 3)
    slit = {"cells": 6, "level_set": "0.018 - abs(x - 0.375 - 0.3*y)", "boundary": "neumann"}
    view = 1 / 6, 5 / 6, 1 / 6, 5 / 6
    draw_cut(paper, "a slit, without safeguards", view, True, **slit, safeguards=False)
    draw_cut(ours, "the same slit, with them", view, True, **slit)
    hole = "0.015 - hypot(x - 0.53, y - 0.52)"
    draw_cut(wire, "a wire, with them", view, False, cells=6, level_set=hole)
    entries = {
        "the only element of its cell": Patch(fc=SOLE),
        "left of the slit": Patch(fc=PIECES[0]),
        "right of the slit": Patch(fc=PIECES[1]),
        "coupled across a ghost face": Line2D([], [], **JOIN),
    }
    figure.legend(
        entries.values(), entries.keys(), loc="outside lower center", ncols=4, frameon=False
    )
    figure.savefig(FOLDER / "safeguards.png", dpi=150)


if __name__ == "__main__":
    draw_safeguards()
