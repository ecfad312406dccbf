"""Figure 2.7: the ball's path through the mesh, and how much of Γ each cut cell holds."""

import json
from typing import Any

import numpy as np
import pyvista as pv
from drawing.scenes import EDGES, SURFACE, colour_bar, scene
from drawing.style import PALETTE, new_figure, save_figure

from cutdg.diffusion.problem import Problem
from cutdg.fem.evaluation.grid import simplex_grid
from cutdg.mesh.background import Background
from cutdg.mesh.mesh import build_mesh
from cutdg.quadrature.cutting import cut_mesh


def main(job: Any) -> None:
    domain = Problem(**json.loads(job.params.figure)["keys"]).domain
    geometry = cut_mesh(domain, build_mesh(domain))
    mesh, elements = Background(domain.box, domain.cells), geometry.elements
    figure, axes = new_figure(1, 2, 3.2)

    fine = pv.ImageData(
        dimensions=(81,) * 3, origin=mesh.lower, spacing=np.ptp(mesh.box, axis=1) / 80
    )
    ball = fine.contour([0], domain.level_set(fine.points + np.array(domain.shift)))
    cells = mesh.cells_of(np.arange(np.prod(mesh.cells)))
    cubes = mesh.cube_indices(cells)
    behind = (cubes[:, 0] == 0) | (cubes[:, 1] == mesh.cells[1] - 1) | (cubes[:, 2] == 0)
    walls = simplex_grid(mesh.vertices(cells[behind]))
    with scene(axes[0], view=(1, -0.75, 0.45)) as plotter:
        plotter.add_mesh(walls, color="#e8e8e8", show_edges=True, edge_color="#707070", **SURFACE)
        plotter.add_mesh(fine.outline(), **EDGES)
        plotter.add_mesh(ball, color=PALETTE[0], smooth_shading=True, **SURFACE)
        plotter.add_mesh(
            ball.translate(mesh.spacing),
            color=PALETTE[1],
            opacity=0.35,
            smooth_shading=True,
            **SURFACE,
        )
        arrow = pv.Arrow(
            start=ball.center,
            direction=mesh.spacing,
            scale=0.9 * fine.length / 2,
            shaft_radius=0.012,
            tip_radius=0.04,
            tip_length=0.15,
        )
        plotter.add_mesh(arrow, color="#202020", **SURFACE)
    axes[0].set_title(r"$\Gamma$ at $\delta = 0$ (blue) and $\delta = 1$")

    share = np.log10(geometry.total(geometry.surface)[elements.is_cut] / (mesh.spacing**2).sum())
    with scene(axes[1]) as plotter:
        cut = simplex_grid(geometry.background.vertices(elements.cells[elements.is_cut]))
        plotter.add_mesh(
            cut,
            scalars=share,
            cmap="coolwarm",
            show_edges=True,
            edge_color=EDGES["color"],
            **SURFACE,
        )
    colour_bar(
        axes[1],
        (share.min(), share.max()),
        r"$\log_{10}(|\Gamma\cap T|\,/\,\mathrm{diam}(T)^2)$",
        "coolwarm",
    )
    axes[1].set_title(rf"cut cells at $\delta = {domain.shift[0] / mesh.spacing[0]:.3g}$")
    save_figure(figure, job)
