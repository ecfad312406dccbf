"""Figure 3.1: the background mesh of an interface problem, and both active meshes."""

import json
from typing import Any

import numpy as np
from drawing.planar import Sketch, mesh_legend
from drawing.style import new_figure, save_figure

from cutdg.diffusion.problem import Problem


def main(job: Any) -> None:
    problem = Problem(**json.loads(job.params.figure)["keys"])
    figure, axes = new_figure(1, 3, 2.75)
    whole, *parts = (Sketch(panel, problem) for panel in axes)
    whole.background()
    whole.normal((1, 1), 0.22)
    whole.text(whole.geometry.surface.points.mean(axis=0), r"$\Omega_1$")
    whole.text(np.array(problem.domain.box) @ (0.9, 0.1), r"$\Omega_2$")
    whole.axes.set_title(r"$\widetilde{\mathcal{T}}_h$")
    for material, part in enumerate(parts):
        whole.subdomain(material)
        part.background()
        part.active_mesh(material)
        part.subdomain(material)
        part.axes.set_title(
            rf"$\mathcal{{T}}_{{h,{material + 1}}}$ and $\mathcal{{F}}_{{h,{material + 1}}}^g$"
        )
    mesh_legend(figure)
    save_figure(figure, job)
