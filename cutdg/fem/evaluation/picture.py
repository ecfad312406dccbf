"""Pictures of solutions, rendered off screen."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pyvista as pv

from cutdg._runtime.atomic import atomic
from cutdg.fem.evaluation.grid import hull, whole_domain
from cutdg.fem.function import DiscreteFunction

_WIDTH, _HEIGHT = 1400, 1100
# The approximate number of arrows that show a vector field in 2D.
_ARROWS = 400


@contextmanager
def canvas(width: int, height: int) -> Iterator[Any]:
    """Provide a plotter that needs no display."""
    # VTK tries X, EGL and OSMesa in turn, and complains of each one that is missing.
    with pv.vtk_verbosity("off"):
        plotter = pv.Plotter(off_screen=True, window_size=[width, height])
        plotter.set_background("white")
        try:
            if not plotter.render_window.SupportsOpenGL():
                raise OSError("cannot draw: no OpenGL was found; install libegl1 or libosmesa6")
            yield plotter
        finally:
            plotter.close()


def draw_solution(solution: DiscreteFunction, path: Path) -> None:
    """Draw a function to a PNG file."""
    if (grid := visible_grid(solution)) is not None:
        with _framed([grid], solution) as (plotter, limits), atomic(path) as scratch:
            add_function(plotter, grid, solution, clim=limits, scalar_bar_args=_bar(solution))
            plotter.screenshot(scratch)


def draw_animation(solutions: Sequence[DiscreteFunction], path: Path) -> None:
    """Draw functions as the frames of a GIF file, all with one view and one scale of colours."""
    from PIL import Image

    grids, frames = [*map(visible_grid, solutions)], []
    if grids[0] is None:
        return
    with _framed(grids, solutions[0]) as (plotter, limits):
        for grid, solution in zip(grids, solutions, strict=True):
            plotter.clear_actors()
            add_function(plotter, grid, solution, clim=limits, scalar_bar_args=_bar(solution))
            plotter.render()
            frames.append(Image.fromarray(plotter.screenshot(return_img=True)).reduce(2))
    with atomic(path) as scratch:
        frames[0].save(
            scratch, "GIF", save_all=True, append_images=frames[1:], duration=100, loop=0
        )


def visible_grid(solution: DiscreteFunction) -> Any:
    """Return the grid to draw on rank 0, with the array ``shown``: u, or |u| for a vector.

    In 3D, the quarter of the body that faces the camera is cut away, up to the centroid.
    """
    if (grid := whole_domain(solution)) is None:
        return None
    grid["shown"] = np.linalg.norm(grid["u"], axis=1) if grid["u"].ndim > 1 else grid["u"]
    limits = grid.get_data_range("shown")
    if solution.space.geometry.background.dimension == 3 and not solution.on_surface:
        sizes = grid.compute_cell_sizes(length=False, area=False)["Volume"]
        centre = np.average(grid.cell_centers().points, axis=0, weights=np.abs(sizes))
        # A symmetric body's centroid lies on faces, where clipping leaves flat cells and holes.
        centre += 1e-4 * np.pi * np.ptp(grid.points, axis=0)
        far = grid.clip("x", origin=centre)
        near = grid.clip("x", origin=centre, invert=False).clip("y", origin=centre)
        grid = hull(far.merge(near, merge_points=False))
    grid.field_data["limits"] = limits
    return grid


def shared_limits(grids: Sequence[Any]) -> tuple[float, float]:
    """Return the range of the values in some `visible_grid`s, before any was cut open."""
    limits = np.array([grid.field_data["limits"] for grid in grids])
    return float(limits.min()), float(limits.max())


def add_function(plotter: Any, grid: Any, solution: DiscreteFunction, **colours: Any) -> None:
    """Add a `visible_grid` to a scene. A vector in 2D also gets arrows."""
    is_flat = solution.space.geometry.background.dimension == 2
    style = {"lighting": not is_flat, "ambient": 0 if is_flat else 0.3}
    width = {"line_width": plotter.window_size[0] / 80}  # for a function on a curve
    plotter.add_mesh(grid, scalars="shown", reset_camera=False, **style | colours | width)
    has_arrows = is_flat and solution.components == 2 and not solution.on_surface
    if has_arrows and (largest := grid["shown"].max()):
        lower, upper = grid.points.min(axis=0), grid.points.max(axis=0)
        step = np.sqrt((upper - lower)[:2].prod() / _ARROWS)
        axes = [np.arange(a + step / 2, b, step) for a, b in zip(lower[:2], upper[:2], strict=True)]
        lattice = np.column_stack([*map(np.ravel, np.meshgrid(*axes, 0.0))])
        tails = pv.PolyData(lattice).sample(grid)
        tails.points[:, 2] = 0.2 * step
        arrow = pv.Arrow(start=(-0.5, 0, 0), tip_length=0.35, tip_radius=0.13, shaft_radius=0.035)
        arrows = tails.glyph(orient="u", scale="shown", factor=0.95 * step / largest, geom=arrow)
        plotter.add_mesh(arrows, color="white", lighting=False, reset_camera=False)
    plotter.reset_camera_clipping_range()  # the view may have been set while the scene was empty


def _bar(solution: DiscreteFunction) -> dict[str, Any]:
    title = "size\n" if solution.components else "u\n"  # VTK does not draw the bars of |u|
    bar = {"title": title, "vertical": True, "color": "black", "fmt": "%.3g", "n_labels": 5}
    bar |= {"position_x": 0.88, "position_y": 0.2, "height": 0.6}
    return bar | {"label_font_size": 24, "title_font_size": 30}


@contextmanager
def _framed(grids: Sequence[Any], solution: DiscreteFunction) -> Iterator[tuple[Any, Any]]:
    """Provide a plotter whose view holds all of some grids, and the range of their values."""
    corners = np.array([grid.bounds for grid in grids]).reshape(-1, 3, 2)
    bounds = np.column_stack([corners[:, :, 0].min(axis=0), corners[:, :, 1].max(axis=0)])
    is_flat = solution.space.geometry.background.dimension == 2
    width, height, _ = np.ptp(bounds, axis=1).tolist()
    pixels = int(np.clip(0.9 * _WIDTH * height / width, 500, _HEIGHT)) if is_flat else _HEIGHT
    with canvas(_WIDTH, pixels) as plotter:
        plotter.enable_parallel_projection()
        view = plotter.view_xy if is_flat else plotter.view_isometric
        view(bounds=bounds.ravel())
        if is_flat:  # half the height in view, with room for the colour bar
            plotter.camera.parallel_scale = max(0.52 * height, 0.64 * width * pixels / _WIDTH)
        plotter.camera.SetWindowCenter(0.15 if is_flat else 0.1, 0)
        plotter.camera_set = True
        yield plotter, shared_limits(grids)
