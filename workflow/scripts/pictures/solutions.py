"""Figures 2.5, 3.3 and 3.4: stored solutions on their active meshes and physical domains."""

import json
from typing import Any

import numpy as np
from drawing.functions import draw, height_for, returned
from drawing.scenes import EDGES, SURFACE, colour_bar, scene
from drawing.style import WIDTH, literal, new_figure, save_figure

from cutdg.diffusion.problem import Problem
from cutdg.fem import Solution, Space
from cutdg.fem.evaluation.grid import active_grid, hull, physical_grid, simplex_grid
from cutdg.fem.evaluation.picture import shared_limits, visible_grid
from cutdg.io.storage import load
from cutdg.mesh.domain import Domain


def centres(solution: Solution, grid: Any) -> Any:
    """Return the centre of the cube that each of a grid's cells lies in."""
    mesh = solution.space.geometry.background
    vertices = mesh.vertices(solution.space.elements.cells[grid["element"]])
    return (vertices.min(axis=1) + vertices.max(axis=1)) / 2


def planar(
    plotter: Any, solution: Solution, domain: Domain, material: int, colours: dict[str, Any]
) -> None:
    """Draw one material's solution in 2D, with its active mesh and Γ."""
    elements, mesh = solution.space.elements, solution.space.geometry.background
    grid = active_grid(solution, material, pieces=4)
    plotter.add_mesh(grid.copy(), **colours, lighting=False)
    cells = simplex_grid(mesh.vertices(elements.cells[elements.sides == material]))
    plotter.add_mesh(cells.extract_all_edges().translate((0, 0, 1e-3)), **EDGES)
    grid.point_data["level"] = domain.level_set(np.asarray(grid.points)[:, :2])
    outline = grid.contour([0], "level").translate((0, 0, 2e-3))
    plotter.add_mesh(outline, color="#d62728", line_width=10, lighting=False)


def one_material(plotter: Any, solution: Solution, material: int, colours: dict[str, Any]) -> None:
    """Show the active mesh on the far half of the box, and Ω emerging from it on the near half."""
    middle = np.mean(solution.space.geometry.background.box, axis=1)
    active = active_grid(solution, material)
    far = hull(active.extract_cells(centres(solution, active)[:, 1] < middle[1]))
    plotter.add_mesh(far, **colours, show_edges=True, edge_color=EDGES["color"])
    physical = physical_grid(solution, material)
    near = physical.extract_cells(centres(solution, physical)[:, 1] > middle[1])
    plotter.add_mesh(hull(near), **colours)


def both_materials(plotter: Any, solution: Solution, colours: dict[str, Any]) -> None:
    """Show all of Ω₁, and Ω₂ below the plane that halves Ω₁'s lower half."""
    inner, outer = (physical_grid(solution, material) for material in (0, 1))
    height = inner.points[inner.points[:, 2] < inner.center[2], 2].mean()
    plotter.add_mesh(hull(inner), **colours)
    plotter.add_mesh(hull(outer.clip("z", origin=(0, 0, height))), **colours)
    plotter.add_mesh(outer.outline(), **EDGES)


def built_in(axes: Any, panel: dict[str, Any], geometries: str, solutions: str) -> None:
    """Draw a solution of the built-in method."""
    problem = Problem(**panel["keys"])
    domain = problem.domain
    V = Space(problem.mesh_of(load(geometries)[panel["domain"]]), problem=problem)
    solution = V.function(load(solutions)[panel["case"]])
    materials = [material - 1 for material in panel.get("sides", range(1, domain.sides + 1))]
    shown = solution.coefficients[np.isin(solution.space.elements.sides, materials)]
    colours = SURFACE | {"scalars": "u", "clim": (shown.min(), shown.max())}
    with scene(axes, domain.dimension) as plotter:
        if domain.dimension == 2:
            for material in materials:
                planar(plotter, solution, domain, material, colours)
        elif len(materials) == 2:
            both_materials(plotter, solution, colours)
        else:
            one_material(plotter, solution, materials[0], colours)
    symbol = f"$u_{{h,{materials[0] + 1}}}$" if len(materials) < domain.sides else "$u_h$"
    colour_bar(axes, colours["clim"], symbol)


def main(job: Any) -> None:
    panels = json.loads(job.params.figure)["panels"]
    files = list(zip(job.input.geometries, job.input.solutions, strict=True))
    own = {n: returned(p, files[n][1]) for n, p in enumerate(panels) if p["rule"] == "method"}
    grids = {n: visible_grid(functions[-1]) for n, (functions, _) in own.items()}
    height, width = (3.0, WIDTH) if len(panels) > 1 else (3.6, 0.65 * WIDTH)
    if len(own) == len(panels):
        height = height_for([*grids.values()], WIDTH / len(panels) - 0.9)
        width = width if height > 3 else WIDTH  # a long domain takes the whole width
    figure, all_axes = new_figure(1, len(panels), height, width)
    for number, (axes, panel) in enumerate(zip(all_axes, panels, strict=True)):
        if number in own:
            (*_, last), label = own[number]
            draw(axes, last, grids[number], limits := shared_limits([grids[number]]))
            colour_bar(axes, limits, label)
        else:
            built_in(axes, panel, *files[number])
        axes.set_title(literal(panel.get("title", "")))
    save_figure(figure, job)
