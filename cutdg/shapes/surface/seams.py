"""Join loose triangles into a mesh, and close the seams that rounding and T-junctions leave."""

import numpy as np
from scipy.spatial import KDTree

from cutdg._runtime.arrays import Floats, Ints
from cutdg._runtime.graphs import components

# The widths of seams to close, as fractions of the diagonal. Text formats keep about six digits.
_SEAM = 1e-5
_WIDEST_SEAM = 1e-3


def stitch(corners: Floats) -> tuple[Floats, Ints]:
    """Merge coincident corners and close seams; return the points and the distinct triangles."""
    points, numbers = unique_rows(corners.reshape(-1, 3) + 0.0)
    triangles = _distinct(numbers.reshape(-1, 3))
    if not len(triangles):
        return points, triangles
    diagonal = float(np.linalg.norm(np.ptp(points, axis=0)))
    tolerance = min(max(_SEAM * diagonal, 2 * rounding(points)), _WIDEST_SEAM * diagonal)
    # The closest pairs go first, so that real edges shorter than the tolerance survive.
    for distance in tolerance * np.array([1e-4, 1e-2, 1e-1, 1]):
        if not len(edges := open_edges(triangles)):
            return points, triangles
        triangles = _distinct(_welded(points, np.unique(edges), distance)[triangles])
    return points, _distinct(np.concatenate([triangles, *_junctions(points, triangles, tolerance)]))


def rounding(points: Floats) -> float:
    """Return how far storage may have moved the points, in single or in double precision."""
    with np.errstate(over="ignore"):
        is_single = np.array_equal(points.astype(np.float32), points)
    return float(np.finfo(np.float32 if is_single else float).eps) * float(np.abs(points).max())


def directed_edges(triangles: Ints) -> Ints:
    """Return the three edges of each triangle in turn, (3n, 2)."""
    return triangles[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)


def edge_numbers(edges: Ints) -> tuple[Ints, Ints]:
    """Return each edge's number, regardless of direction, and how many edges have that number."""
    keys = edges.min(axis=1) * (edges.max(initial=0) + 1) + edges.max(axis=1)
    _, numbers, counts = np.unique(keys, return_inverse=True, return_counts=True)
    return numbers, counts[numbers]


def open_edges(triangles: Ints) -> Ints:
    """Return the directed edges that belong to only one triangle."""
    edges = directed_edges(triangles)
    return edges[edge_numbers(edges)[1] == 1]


def unique_rows(rows: np.ndarray) -> tuple[np.ndarray, Ints]:
    """Return the different rows, and the number of each row among them."""
    order = np.lexsort(rows.T[::-1])
    is_new = np.ones(len(rows), dtype=bool)
    is_new[1:] = (rows[order[1:]] != rows[order[:-1]]).any(axis=1)
    numbers = np.empty(len(rows), dtype=np.int64)
    numbers[order] = is_new.cumsum() - 1
    return rows[order[is_new]], numbers


def _distinct(triangles: Ints) -> Ints:
    """Drop repeated triangles and those with a repeated corner. Flat ones may close a seam."""
    triangles = triangles[(triangles != np.roll(triangles, 1, axis=1)).all(axis=1)]
    _, first = np.unique(unique_rows(np.sort(triangles, axis=1))[1], return_index=True)
    return triangles[np.sort(first)]


def _welded(points: Floats, loose: Ints, distance: float) -> Ints:
    """Merge the ``loose`` points within a distance, and return each point's representative."""
    pairs = KDTree(points[loose]).query_pairs(distance, output_type="ndarray")
    standing = np.arange(len(points))
    standing[loose] = loose[components(len(loose), pairs)]
    return standing


def _junctions(points: Floats, triangles: Ints, tolerance: float) -> list[Ints]:
    """Return flat triangles that join each open edge to the loose points that lie along it."""
    if not len(edges := open_edges(triangles)):
        return []
    loose = np.unique(edges)
    starts, steps = points[edges[:, 0]], points[edges[:, 1]] - points[edges[:, 0]]
    lengths = np.linalg.norm(steps, axis=1)
    nearby = KDTree(points[loose]).query_ball_point(starts + steps / 2, lengths / 2)
    fans = []
    for edge, start, step, length, near in zip(edges, starts, steps, lengths, nearby, strict=True):
        candidates = loose[near]
        offsets = points[candidates] - start
        on_edge = np.linalg.norm(np.cross(offsets, step), axis=1) <= tolerance * length
        on_edge &= (candidates != edge[0]) & (candidates != edge[1])
        if on_edge.any():
            chain = np.append(candidates[on_edge][np.argsort(offsets[on_edge] @ step)], edge[1])
            fans.append(np.column_stack([np.full(len(chain) - 1, edge[0]), chain[:-1], chain[1:]]))
    return fans
