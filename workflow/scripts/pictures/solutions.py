"""Figures 2.5, 3.3 and 3.4: stored solutions on their active meshes and physical domains."""

import json
from typing import Any

import numpy as np
from drawing.scenes import EDGES, SURFACE, colour_bar, scene
from drawing.style import WIDTH, literal, new_figure, save_figure
from pipeline.names import plain

from cutdg._runtime.messages import suggestion
from cutdg.diffusion.problem import Problem
from cutdg.exceptions import InputError
from cutdg.fem import Solution, Space
from cutdg.fem.evaluation.grid import active_grid, hull, physical_grid, simplex_grid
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


def function_name(panel: dict[str, Any], returned: list[str]) -> str:
    """Return which of a method's functions a panel shows: its ``y``, or else the first."""
    name = [*panel.get("y", []), *returned, ""][0]
    if name not in returned:
        raise InputError(
            f"the method of {panel['study']} returns no function{f' {name}' * bool(name)}"
            f"{suggestion(name, returned)}"
        )
    return name


def main(job: Any) -> None:
    panels = json.loads(job.params.figure)["panels"]
    figure, all_axes = new_figure(
        1, len(panels), *((3.0,) if len(panels) > 1 else (3.6, 0.65 * WIDTH))
    )
    for axes, panel, geometries, solutions in zip(
        all_axes, panels, job.input.geometries, job.input.solutions, strict=True
    ):
        problem = Problem(**panel["keys"])
        domain = problem.domain
        stored, name = load(solutions)[panel["case"]], ""
        if panel["rule"] == "method":
            solution = stored[name := function_name(panel, list(stored))]
        else:
            V = Space(problem.mesh_of(load(geometries)[panel["domain"]]), problem=problem)
            solution = V.function(stored)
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
        colour_bar(
            axes, colours["clim"], symbol if name in ("", "u", "uh") else literal(plain(name))
        )
        axes.set_title(literal(panel.get("title", "")))
    save_figure(figure, job)
