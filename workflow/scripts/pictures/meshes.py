"""Draw the active cells of 2D studies, around the smallest cell if a panel has a ``zoom``."""

import json
from typing import Any

import numpy as np
from drawing.planar import Sketch
from drawing.style import WIDTH, literal, new_figure, save_figure

from cutdg.diffusion.problem import Problem
from cutdg.io.storage import load

_CELLS: dict[str, Any] = {"facecolor": "none", "edgecolor": "0.15", "lw": 0.25, "zorder": 3}


def draw(axes: Any, panel: dict[str, Any], geometries: str) -> None:
    """Draw one panel's mesh, from the file of stored ``geometries``."""
    problem = Problem(**panel["keys"])
    sketch = Sketch(axes, problem, load(geometries)[panel["domain"]])
    if (zoom := panel.get("zoom", 1)) > 1:
        volumes = sketch.geometry.cell_volumes
        smallest = sketch.triangles(np.flatnonzero(volumes < 1.01 * volumes.min()))
        middles = smallest.mean(axis=1)
        centre = middles[np.linalg.norm(middles - np.median(middles, axis=0), axis=1).argmin()]
        reach = np.ptp(problem.domain.box, axis=1)[:, None] / (2 * zoom)
        sketch.look_at(*np.ravel(centre[:, None] + reach * [-1, 1]))
    sketch.fill(np.arange(len(sketch.elements)), **_CELLS)
    if problem.domain.shape:
        sketch.subdomain()
    axes.set_title(literal(panel.get("title", "")))


def main(job: Any) -> None:
    panels = json.loads(job.params.figure)["panels"]
    width = WIDTH * min(len(panels) / 2, 1)
    figure, all_axes = new_figure(1, len(panels), width / len(panels) + 0.2, width)
    for axes, panel, geometries in zip(all_axes, panels, job.input.geometries, strict=True):
        draw(axes, panel, geometries)
    save_figure(figure, job)
