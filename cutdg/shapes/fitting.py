"""Choose a box and numbers of cells that suit a file, when the problem gives none."""

import math

import numpy as np

from cutdg.shapes.body import Body, Box, as_box

# The number of cells along the box's longest side, by dimension.
DEFAULT_CELLS = {2: 128, 3: 32}
# Fewer for a mesh that will be refined to a `precision`, since cells are never merged.
FIRST_CELLS = {2: 32, 3: 12}


def cubic_cells(box: Box, longest: int) -> tuple[int, ...]:
    """Return the numbers of nearly cubic cells, with ``longest`` along the longest side.

    No cell is longer along another axis than along that side.
    """
    widths = np.ptp(box, axis=1)
    return tuple(max(math.ceil(longest * width / widths.max() - 1e-9), 1) for width in widths)


def fitted_box(body: Body, cells: tuple[int, ...]) -> Box:
    """Return the body's box, enlarged about its centre to make the cells cubes if it can grow."""
    if not body.can_grow:
        return body.box
    half = (np.ptp(body.box, axis=1) / cells).max() * np.array(cells) / 2
    return as_box(np.mean(body.box, axis=1)[:, None] + np.outer(half, [-1, 1]))
