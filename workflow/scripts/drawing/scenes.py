"""Put PyVista renderings into Matplotlib figures, which supply the text and the colour bars."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize

from cutdg.fem.evaluation.picture import canvas

PIXELS = 2200  # after cropping, at least 300 for each inch of the widest picture
SURFACE: dict[str, Any] = {"show_scalar_bar": False, "ambient": 0.45, "diffuse": 0.65}
SURFACE |= {"line_width": 2}
EDGES: dict[str, Any] = {"color": "#303030", "line_width": 2.4, "lighting": False}


@contextmanager
def scene(
    axes: Any, dimension: int = 3, view: tuple[float, ...] = (1.0, 0.62, 0.55)
) -> Iterator[Any]:
    """Yield a plotter, whose picture is afterwards cropped and drawn on ``axes``."""
    with canvas(PIXELS, PIXELS) as plotter:
        plotter.disable_anti_aliasing()  # Matplotlib smooths the picture as it scales it down
        yield plotter
        plotter.enable_parallel_projection()
        if dimension == 2:
            plotter.view_xy()
        else:
            plotter.view_vector(view, viewup=(0, 0, 1))
        image = plotter.screenshot(return_img=True)
    rows, columns = np.nonzero((image < 255).any(axis=2))
    axes.imshow(image[rows.min() : rows.max() + 1, columns.min() : columns.max() + 1])
    axes.set_axis_off()


def colour_bar(axes: Any, limits: Any, label: str, colours: str = "viridis") -> None:
    bar = axes.figure.colorbar(
        ScalarMappable(Normalize(*limits), colours), ax=axes, shrink=0.65, aspect=22, pad=0.03
    )
    bar.set_label(label)
    bar.outline.set_linewidth(0.5)
