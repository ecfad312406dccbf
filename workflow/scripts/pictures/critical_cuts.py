"""Figure 2.2: a sliver cut and a dotting cut. The problem gives the mesh; Γ passes its centre."""

import json
from typing import Any

import numpy as np
from drawing.planar import FACE, GAMMA, Sketch
from drawing.style import HIGHLIGHT, new_figure, save_figure

from cutdg.diffusion.problem import Problem

DEPTH = 0.16  # δ, in cells: thin, yet visible in print


def cut_sketch(axes: Any, problem: Problem, title: str) -> tuple[Sketch, Any]:
    """Draw the active mesh and Ω. Return the sketch, and the cells with little of Ω in them."""
    sketch = Sketch(axes, problem)
    sketch.background()
    sketch.fill(np.arange(len(sketch.elements)), fc="0.95", ec=FACE["color"], lw=FACE["lw"])
    small = np.flatnonzero(sketch.geometry.volumes < 2 * DEPTH * sketch.geometry.cell_volumes)
    sketch.subdomain()
    axes.set_title(title)
    return sketch, small


def main(job: Any) -> None:
    problem = Problem(**json.loads(job.params.figure)["keys"])
    (x, y), h = np.mean(problem.domain.box, axis=1), problem.h
    figure, axes = new_figure(1, 2, 3.5)
    highlight = {"fc": HIGHLIGHT, "ec": FACE["color"], "lw": FACE["lw"]}

    sliver, small = cut_sketch(axes[0], problem.replace(level_set=f"y - {y + DEPTH * h}"), "sliver")
    centres = sliver.triangles(small).mean(axis=1)
    chosen = np.linalg.norm(centres - (x + h, y), axis=1).argmin()
    sliver.fill(small[[chosen]], **highlight)
    sliver.text(centres[chosen] + (0.03 * h, 0.08 * h), "$T_1$")
    sliver.lines([sliver.triangles(small)[chosen, :2]], color="0.1", lw=2)
    sliver.text((centres[chosen, 0] - 0.3 * h, y - 0.17 * h), "$F_1$")
    sliver.arrow((x - 1.3 * h, y - 0.25 * h), (x - 1.3 * h, y))
    sliver.arrow((x - 1.3 * h, y + (DEPTH + 0.25) * h), (x - 1.3 * h, y + DEPTH * h))
    sliver.text((x - 1.17 * h, y + 0.4 * h), r"$\delta$")
    sliver.text((x + 1.8 * h, y + 0.35 * h), r"$\Gamma$", color=GAMMA["color"])

    radius = 1.2 * h
    offset = (radius - DEPTH * h) / np.sqrt(2)
    disc = f"hypot(x - {x - offset}, y - {y - offset}) - {radius}"
    dotting, small = cut_sketch(axes[1], problem.replace(level_set=disc), "dotting")
    touching = np.any(np.all(np.isclose(dotting.triangles(small), (x, y)), axis=2), axis=1)
    dotting.fill(small[touching], **highlight)
    axes[1].plot(x, y, "o", color="0.1", ms=3.5, zorder=6)
    dotting.text((x - 0.3 * h, y - 0.12 * h), "$x$")
    dotting.text((x + 0.7 * h, y + 0.3 * h), "$T_x$")
    dotting.text((x - 0.8 * h, y + 0.66 * h), r"$\Gamma$", color=GAMMA["color"])
    for sketch in (sliver, dotting):
        sketch.text((x - 0.7 * h, y - 1.3 * h), r"$\Omega$", size=12)
    save_figure(figure, job)
