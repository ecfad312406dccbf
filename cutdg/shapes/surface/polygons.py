"""Split polygons into triangles, without losing any.

VTK does most of the work, but drops or folds some polygons, such as those whose holes are joined to
the outline by a bridge. Those polygons are split here by ear clipping.
"""

from typing import Any

import numpy as np

from cutdg._runtime.arrays import Floats, Ints
from cutdg.shapes.surface.shells import area_vectors

# Relative to a polygon's size squared: areas below this are rounding errors.
_FLAT = 1e-13


def triangulated(surface: Any) -> Floats:
    """Return the corners (n, 3, 3) of the triangles that cover a PolyData's polygons and strips."""
    import pyvista as pv

    points = np.asarray(surface.points, dtype=float)
    offsets = pv.convert_array(surface.GetPolys().GetOffsetsArray())
    vertices = pv.convert_array(surface.GetPolys().GetConnectivityArray())
    # VTK's tolerances are absolute. Scaling by a power of two rounds nothing.
    scaled = pv.PolyData()
    scaled.points = np.ldexp(points, -np.frexp(np.ptp(points, axis=0).max())[1])
    scaled.SetPolys(surface.GetPolys())
    scaled.SetStrips(surface.GetStrips())
    scaled.cell_data["owner"] = np.arange(scaled.n_cells)
    split = scaled.triangulate()
    triangles = pv.convert_array(split.GetPolys().GetConnectivityArray()).reshape(-1, 3)
    owners = np.asarray(split.cell_data["owner"]) if len(triangles) else np.empty(0, dtype=int)

    sizes, vectors = np.diff(offsets), area_vectors(scaled.points[triangles])
    totals = np.column_stack([np.bincount(owners, own, scaled.n_cells) for own in vectors.T])
    is_aligned = (vectors * totals[owners]).sum(axis=1) >= -_FLAT * (totals**2).sum(axis=1)[owners]
    counts = np.bincount(owners[is_aligned], minlength=scaled.n_cells)[: len(sizes)]
    failed = np.flatnonzero((sizes > 3) & (counts != sizes - 2))
    outlines = [vertices[offsets[row] : offsets[row + 1]] for row in failed]
    clipped = [outline[_clip_ears(np.asarray(scaled.points[outline]))] for outline in outlines]
    return points[np.concatenate([triangles[~np.isin(owners, failed)], *clipped])]


def _clip_ears(outline: Floats) -> Ints:
    """Return n − 2 triangles among the n corners of a polygon, which may touch itself.

    An ear is a convex corner whose triangle holds no other corner. If the polygon crosses itself
    and has none, its flattest corner is cut off, so that the surface stays closed.
    """
    outline = outline - outline[0]
    normal = np.cross(outline, np.roll(outline, -1, axis=0)).sum(axis=0)
    axis = int(np.abs(normal).argmax())
    # The corners as complex numbers, counterclockwise in the nearest coordinate plane.
    z = outline[:, axis - 2] + 1j * np.copysign(1, normal[axis]) * outline[:, axis - 1]
    z /= np.abs(z).max() or 1
    before, after = np.roll(np.arange(len(z)), 1), np.roll(np.arange(len(z)), -1)
    is_left = np.ones(len(z), dtype=bool)

    def cost(corner: int) -> float:
        """Rank repeated points first, then ears by their diagonal, then the rest by their area."""
        a, b, c = z[[before[corner], corner, after[corner]]]
        if min(abs(a - b), abs(b - c), abs(c - a)) <= _FLAT:
            return 0
        others = z[is_left]
        is_inside = np.abs(others - np.array([[a], [b], [c]])).min(axis=0) > _FLAT
        for start, end in ((a, b), (b, c), (c, a)):
            is_inside &= ((others - start) * np.conj(end - start)).imag >= -_FLAT
        turn = ((c - a) * np.conj(b - a)).imag
        return abs(c - a) if turn > _FLAT and not is_inside.any() else 3 + abs(turn)

    costs, triangles = np.array([cost(corner) for corner in range(len(z))], dtype=float), []
    for _ in range(len(z) - 2):
        if costs.min() >= 3:  # a corner that blocked an ear may have gone since
            costs[is_left] = [cost(corner) for corner in np.flatnonzero(is_left).tolist()]
        corner = int(costs.argmin())
        first, last = before[corner], after[corner]
        triangles.append((first, corner, last))
        after[first], before[last], is_left[corner] = last, first, False
        costs[[first, corner, last]] = cost(first), np.inf, cost(last)
    return np.array(triangles)
