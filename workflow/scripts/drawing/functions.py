"""Draw the functions that a user's method returns, each on its own physical domain."""

from typing import Any

import numpy as np
from pipeline.names import plain

from cutdg._runtime.messages import suggestion
from cutdg.exceptions import InputError
from cutdg.fem import Solution
from cutdg.fem.evaluation.grid import simplex_grid
from cutdg.fem.evaluation.picture import add_function
from cutdg.io.storage import load
from cutdg.mesh.unstructured import Unstructured
from drawing.scenes import EDGES, scene
from drawing.style import literal


def returned(panel: dict[str, Any], path: str) -> tuple[list[Solution], str]:
    """Return the list of functions that a panel names as ``y``, or else the first, and a label."""
    stored = load(path)[panel["case"]] if panel["rule"] == "method" else {}
    name = [*panel.get("y", []), *stored, ""][0]
    if name not in stored:
        raise InputError(
            f"the method of {panel['study']} returns no function{f' {name}' * bool(name)}"
            f"{suggestion(name, list(stored))}"
        )
    functions = stored[name] if isinstance(stored[name], list) else [stored[name]]
    symbol = f"{name[0]}_h" if len(name.removesuffix("h")) == 1 else None
    if functions[0].components:
        return functions, f"$|{symbol}|$" if symbol else f"|{literal(plain(name))}|"
    return functions, f"${symbol}$" if symbol else literal(plain(name))


def height_for(grids: list[Any], width: float) -> float:
    """Return the height in inches of a figure in which each grid has some width."""
    sides = np.array([np.ptp(grid.points, axis=0) for grid in grids])
    aspect = 1.0 if sides[:, 2].any() else (sides[:, 1] / sides[:, 0]).max()
    return float(np.clip(aspect * width + 0.3, 1.2, 3.6))


def draw(axes: Any, function: Solution, grid: Any, limits: tuple[float, float]) -> None:
    """Draw a function's visible grid. A scalar on a refined mesh in 2D shows that mesh too."""
    mesh, is_scalar = function.space.geometry.background, not function.components
    with scene(axes, mesh.dimension, (1, 1, 1)) as plotter:
        add_function(plotter, grid, function, clim=limits, show_scalar_bar=False)
        if mesh.dimension == 2 and isinstance(mesh, Unstructured) and is_scalar:
            cells = simplex_grid(mesh.vertices(function.space.elements.cells))
            plotter.add_mesh(cells.extract_all_edges().translate((0, 0, 1e-3)), **EDGES)
