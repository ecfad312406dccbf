"""Pictures of solutions, rendered off screen."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pyvista as pv

from cutdg._runtime.atomic import atomic
from cutdg.fem.evaluation.grid import hull, whole_domain
from cutdg.fem.function import DiscreteFunction

_WIDTH, _HEIGHT = 1400, 1100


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
    """Draw u on the domain. In 3D the near quarter is cut away, up to the centroid."""
    if (grid := whole_domain(solution)) is None:
        return
    limits = grid.get_data_range("u")
    if solution.space.geometry.background.dimension == 3:
        sizes = grid.compute_cell_sizes(length=False, area=False)["Volume"]
        centre = np.average(grid.cell_centers().points, axis=0, weights=np.abs(sizes))
        # A symmetric body's centroid lies on faces, where clipping leaves flat cells and holes.
        centre += 1e-4 * np.pi * np.ptp(grid.points, axis=0)
        far = grid.clip("x", origin=centre)
        near = grid.clip("x", origin=centre, invert=False).clip("y", origin=centre)
        grid = hull(far.merge(near, merge_points=False))
    flat = solution.space.geometry.background.dimension == 2
    width, height = np.ptp(grid.points[:, :2], axis=0).tolist()
    pixels = int(np.clip(0.9 * _WIDTH * height / width, 500, _HEIGHT)) if flat else _HEIGHT
    with canvas(_WIDTH, pixels) as plotter, atomic(path) as scratch:
        bar = {"title": "u\n", "vertical": True, "color": "black", "fmt": "%.3g", "n_labels": 5}
        bar |= {
            "position_x": 0.88,
            "position_y": 0.2,
            "height": 0.6,
            "label_font_size": 24,
            "title_font_size": 30,
        }
        plotter.add_mesh(
            grid,
            scalars="u",
            clim=limits,
            lighting=not flat,
            ambient=0 if flat else 0.3,
            scalar_bar_args=bar,
        )
        plotter.enable_parallel_projection()
        plotter.view_xy() if flat else plotter.view_isometric()
        if flat:  # half the height in view, with room for the bar
            plotter.camera.parallel_scale = max(0.52 * height, 0.64 * width * pixels / _WIDTH)
        plotter.camera.SetWindowCenter(0.15 if flat else 0.1, 0)
        plotter.screenshot(scratch)
