"""Sort a mesh's triangles into closed shells, whatever their orientation.

A sheet is a set of triangles joined by edges that only two share. Most sheets are closed. Those
with holes are capped, and those that meet along edges of three or more triangles close each other.
"""

from dataclasses import dataclass

import numpy as np

from cutdg._runtime.arrays import Floats, Ints, Mask
from cutdg._runtime.graphs import components
from cutdg._runtime.notices import place
from cutdg.exceptions import InputError
from cutdg.shapes.surface.seams import directed_edges, edge_numbers, unique_rows

# Fractions of the area. Holes and loose sheets are repaired up to the first. Below the second they
# count as seams, and cause no warning.
MAX_GAP = 0.25
_NEGLIGIBLE = 1e-6


@dataclass(frozen=True)
class Shells:
    """Closed surfaces, which may touch, cross or contain each other.

    Attributes
    ----------
    corners, numbers
        The triangles (n, 3, 3), and the shell of each.
    is_oriented
        Whether each shell is consistently oriented, so that it has a winding number. Otherwise only
        the parity of a ray's crossings counts.
    repairs
        Warnings that describe what was repaired.
    """

    corners: Floats
    numbers: Ints
    is_oriented: Mask
    repairs: tuple[str, ...]


def closed_shells(points: Floats, triangles: Ints) -> Shells:
    """Return the shells, or raise `InputError` if too much of the surface belongs to none."""
    total = areas(points[triangles]).sum()
    if not total > 0:
        raise InputError("the surface bounds nothing: its triangles have no area")
    triangles, sheets = _oriented_sheets(triangles)
    points, caps, cap_sheets = _caps(points, triangles, sheets)
    count = sheets.max() + 1
    own_areas = np.bincount(sheets, areas(points[triangles]), count)
    cap_areas = np.bincount(cap_sheets, areas(points[caps]), count)
    is_loose = cap_areas > MAX_GAP * own_areas

    is_cap = np.arange(len(triangles) + len(caps)) >= len(triangles)
    triangles, sheets = np.concatenate([triangles, caps]), np.append(sheets, cap_sheets)
    members, numbers = _cycles(points, triangles, sheets, ~is_loose)
    is_used = np.isin(np.arange(count), sheets[members])

    repairs = []
    if (loose := own_areas[~is_used].sum() / total) > _NEGLIGIBLE:
        where = place(points[triangles[sheets == (own_areas * ~is_used).argmax()][0]].mean(axis=0))
        if loose > MAX_GAP:
            raise InputError(
                f"the surface is not closed: {loose:.0%} of its area bounds nothing, as near "
                f"{where}; export the part as a solid, or fill its holes"
            )
        repairs.append(
            f"{100 * loose:.2g}% of the surface's area bounds nothing and is left out, as near "
            f"{where}; export the part as a solid"
        )
    if (filled := cap_areas[is_used].sum() / total) > _NEGLIGIBLE:
        lids = points[triangles[is_cap & is_used[sheets]]]
        repairs.append(
            f"the surface is not closed: holes of {100 * filled:.2g}% of its area were filled, "
            f"as near {place(lids[areas(lids).argmax(), 2])}; export the part as a solid"
        )
    triangles = triangles[members]
    return Shells(points[triangles], numbers, are_oriented(triangles, numbers), tuple(repairs))


def area_vectors(corners: Floats) -> Floats:
    return np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]) / 2


def areas(corners: Floats) -> Floats:
    return np.linalg.norm(area_vectors(corners), axis=1)


def _oriented_sheets(triangles: Ints) -> tuple[Ints, Ints]:
    """Return the triangles, consistently oriented within each sheet, and the sheet of each."""
    edges = directed_edges(triangles)
    numbers, degrees = edge_numbers(edges)
    shared = np.flatnonzero(degrees == 2)
    first, second = shared[np.argsort(numbers[shared], kind="stable")].reshape(-1, 2).T
    clash = edges[first, 0] == edges[second, 0]
    # In this graph a triangle has one node for each orientation, so a sheet has two components.
    pairs = np.column_stack([2 * (first // 3), 2 * (second // 3) + clash])
    sides = components(2 * len(triangles), np.concatenate([pairs, pairs ^ 1])).reshape(-1, 2)
    turned = np.where((sides[:, 0] > sides[:, 1])[:, None], triangles[:, ::-1], triangles)
    return turned, np.unique(sides.min(axis=1), return_inverse=True)[1]


def _rims(triangles: Ints, sheets: Ints) -> tuple[Ints, Ints, Ints, Ints]:
    """Return the sheets' rims: the edges that occur in a sheet an odd number of times.

    The results are each edge's ends, its sheet, its number, and how many triangles share it.
    """
    edges, owners = directed_edges(triangles), sheets.repeat(3)
    numbers, degrees = edge_numbers(edges)
    keys = owners * len(edges) + numbers
    _, first, counts = np.unique(keys, return_index=True, return_counts=True)
    rim = first[counts % 2 == 1]
    return edges[rim], owners[rim], numbers[rim], degrees[rim]


def _caps(points: Floats, triangles: Ints, sheets: Ints) -> tuple[Floats, Ints, Ints]:
    """Close each rim that has an open edge with a fan of triangles around a new point.

    Return all the points, the new triangles, and their sheets.
    """
    edges, owners, _, degrees = _rims(triangles, sheets)
    if not (degrees == 1).any():
        return points, triangles[:0], sheets[:0]
    nodes = np.unique(owners[:, None] * len(points) + edges, return_inverse=True)[1].reshape(-1, 2)
    loops = components(nodes.max() + 1, nodes)[nodes[:, 0]]
    is_hole = np.isin(loops, loops[degrees == 1])
    edges, holes = edges[is_hole], np.unique(loops[is_hole], return_inverse=True)[1]
    middles = points[edges].mean(axis=1)
    centres = np.column_stack([np.bincount(holes, x) / np.bincount(holes) for x in middles.T])
    fans = np.column_stack([edges[:, ::-1], len(points) + holes])
    return np.concatenate([points, centres]), fans, owners[is_hole]


def _cycles(points: Floats, triangles: Ints, sheets: Ints, usable: Mask) -> tuple[Ints, Ints]:
    """Return the triangles of the closed sets of sheets, and the set's number for each."""
    kept = np.flatnonzero(usable[sheets])
    edges, owners, numbers, _ = _rims(triangles[kept], sheets[kept])
    closed = np.setdiff1d(np.flatnonzero(usable), owners)
    sets = [[sheet] for sheet in closed]
    if len(edges):
        links = np.column_stack([owners, len(usable) + np.unique(numbers, return_inverse=True)[1]])
        groups = components(links.max() + 1, links)[owners]
        doubled = _doubled_edges(points, triangles[kept], numbers)
        for rows in _grouped(groups):
            sets += _closing_sets(owners[rows], numbers[rows], bool(doubled[rows].any()))
    of_sheet = _grouped(sheets)
    members = [np.concatenate([of_sheet[sheet] for sheet in chosen]) for chosen in sets]
    sizes = [len(rows) for rows in members]
    return np.concatenate([kept[:0], *members]), np.arange(len(sets)).repeat(sizes)


def _closing_sets(sheets: Ints, edges: Ints, has_walls: bool) -> list[list[int]]:
    """Return closed sets of sheets whose interiors together fill all that the sheets enclose.

    Bodies that share only edges are one such set, which keeps the cavities between them. Bodies
    that share walls need a basis of the sets, from Gaussian elimination modulo 2.
    """
    _, edges, degrees = np.unique(edges, return_inverse=True, return_counts=True)
    names = np.unique(sheets).tolist()
    if not has_walls and not (degrees % 2).any():
        return [names]
    sets = []
    pivots: dict[int, tuple[set[int], set[int]]] = {}
    for name, rows in zip(names, _grouped(sheets), strict=True):
        rim, chosen = set(edges[rows].tolist()), {name}
        while rim and (pivot := max(rim)) in pivots:
            rim, chosen = rim ^ pivots[pivot][0], chosen ^ pivots[pivot][1]
        if rim:
            pivots[pivot] = rim, chosen
        else:
            sets.append(sorted(chosen))
    return sets


def _doubled_edges(points: Floats, triangles: Ints, wanted: Ints) -> Mask:
    """Return at which of the ``wanted`` edges two triangles lie on each other."""
    edges = directed_edges(triangles)
    numbers, _ = edge_numbers(edges)
    rows = np.flatnonzero(np.isin(numbers, wanted))
    rows = rows[np.argsort(numbers[rows], kind="stable")]
    ends, tips = points[np.sort(edges[rows], axis=1)], points[triangles[:, [2, 0, 1]].ravel()[rows]]
    normals = np.cross(ends[:, 1] - ends[:, 0], tips - ends[:, 0])
    normals /= np.linalg.norm(normals, axis=1, keepdims=True).clip(min=1e-300)
    doubled = []
    for gap in range(1, np.bincount(numbers[rows]).max()):
        alike = (normals[gap:] * normals[:-gap]).sum(axis=1) > 1 - 1e-8
        doubled.append(numbers[rows[gap:]][alike & (numbers[rows[gap:]] == numbers[rows[:-gap]])])
    return np.isin(wanted, np.concatenate([wanted[:0], *doubled]))


def _grouped(labels: Ints) -> list[Ints]:
    """Return the indices that have each label, in the labels' order."""
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)


def are_oriented(triangles: Ints, shells: Ints) -> Mask:
    """Return whether each shell runs along each of its edges as often forwards as backwards."""
    edges = directed_edges(triangles)
    keys, numbers = unique_rows(np.column_stack([shells.repeat(3), edge_numbers(edges)[0]]))
    net = np.bincount(numbers, np.sign(edges[:, 1] - edges[:, 0]))
    return np.bincount(keys[:, 0], np.abs(net)) == 0
