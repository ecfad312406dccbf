"""The mesh that suits a file, when no box or no cells are given."""

import math

import numpy as np

from cutdg.shapes.body import Body, Box, as_box

# Along the longest side, by dimension.
DEFAULT_CELLS = {2: 128, 3: 32}
# The same for a mesh that is to be refined to a `precision`, since cells are never merged.
FIRST_CELLS = {2: 32, 3: 12}


def cubic_cells(box: Box, longest: int) -> tuple[int, ...]:
    """Return the fewest cells along each axis that are no longer than those of the longest."""
    widths = np.ptp(box, axis=1)
    return tuple(max(math.ceil(longest * width / widths.max() - 1e-9), 1) for width in widths)


def fitted_box(body: Body, cells: tuple[int, ...]) -> Box:
    """Return the body's box, grown about its centre to make the cells cubes where it may be."""
    if not body.can_grow:
        return body.box
    half = (np.ptp(body.box, axis=1) / cells).max() * np.array(cells) / 2
    return as_box(np.mean(body.box, axis=1)[:, None] + np.outer(half, [-1, 1]))
