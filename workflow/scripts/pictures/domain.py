"""Figure 2.1: a domain, and its background and active meshes."""

import json
from typing import Any

from drawing.planar import GAMMA, Sketch, mesh_legend
from drawing.style import new_figure, save_figure

from cutdg.diffusion.problem import Problem


def main(job: Any) -> None:
    problem = Problem(**json.loads(job.params.figure)["keys"])
    figure, axes = new_figure(1, 2, 3.5)
    physical, meshes = (Sketch(panel, problem) for panel in axes)
    physical.subdomain()
    physical.normal((1, 1), 0.2)
    points = physical.geometry.surface.points
    physical.text(points.mean(axis=0), r"$\Omega$", size=13)
    physical.text(
        1.13 * points[(points @ (-1, 1)).argmax()], r"$\Gamma$", size=13, color=GAMMA["color"]
    )
    meshes.background()
    meshes.active_mesh()
    meshes.subdomain()
    mesh_legend(figure)
    save_figure(figure, job)
