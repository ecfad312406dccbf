"""Find the sheets and cracks that rounding leaves among polytopes, and a neighbour to absorb each.

A *group* is a connected set of polytopes of one material in one cell. It is *thin* if
2 · volume / surface ≤ `THIN` · tolerance. A body's face that lies just beyond a cell's face also
leaves a sheet in that cell. Such a sheet is part of a thick body, and is kept.
"""

from collections.abc import Callable

import numpy as np

from cutdg._runtime.arrays import Floats, Ints, Mask
from cutdg._runtime.kernels import kernel
from cutdg._runtime.routines import routine
from cutdg.cut.polyhedral.facets import Facets
from cutdg.cut.topology.fragments import INSIDE

# The greatest thickness of a sheet, in tolerances. Each of its two sides may have moved by one.
THIN = 2


def thin_groups(
    facets: Facets,
    pairs: Ints,
    sizes: Floats,
    materials: Ints,
    tolerance: float,
    material_at: Callable[[Floats], Ints],
) -> Mask:
    """Return which groups, of these ``sizes`` and ``materials``, are thin.

    ``pairs`` holds the groups on the two sides of each facet, where ``len(sizes)`` stands for the
    outside of the cell. A wide facet in a cell's face does not count as surface if the material
    continues beyond it.
    """

    def is_thin(is_surface: Mask) -> Mask:
        areas = (facets.areas * is_surface).repeat(2)
        surfaces = np.bincount(pairs.ravel(), areas, len(sizes) + 1)[:-1]
        return 2 * sizes <= THIN * tolerance * surfaces

    is_surface = pairs[:, 0] != pairs[:, 1]
    is_open = (facets.faces != INSIDE) & (facets.widths > 2 * THIN * tolerance)
    if len(asked := np.flatnonzero(is_open & is_thin(is_surface)[pairs[:, 0]])):
        sums = np.add.reduceat(facets.points[: facets.starts[-1]], facets.starts[:-1])
        centres = sums[asked] / np.diff(facets.starts)[asked, None]
        beyond = material_at(centres + tolerance * facets.normals[asked])
        is_surface[asked] = beyond != materials[pairs[asked, 0]]
    return is_thin(is_surface)


def hosts_of(is_thin: Mask, pairs: Ints, areas: Floats, sizes: Floats, cells: Ints) -> Ints:
    """Return the group that absorbs each thin group. Every other group is its own host.

    Groups are merged across their largest shared ``areas`` first. A sheet thus joins the group
    along its face, and not the void at its rim, which would turn it into a crack. A thin group that
    reaches no thick one joins the largest group in its cell.
    """
    count = len(sizes)
    is_link = (pairs[:, 1] < count) & np.append(is_thin, False)[pairs].any(axis=1)
    names, numbers = np.unique(np.sort(pairs[is_link], axis=1) @ [count, 1], return_inverse=True)
    names = names[np.argsort(-np.bincount(numbers, areas[is_link]), kind="stable")]
    hosts = _merge(*np.divmod(names, count), is_thin)
    largest = np.lexsort((sizes, cells))[np.searchsorted(cells, cells, side="right") - 1]
    return np.where(is_thin[hosts], largest, hosts)


@kernel
def _merge(firsts: Ints, seconds: Ints, is_thin: Mask) -> Ints:
    """Merge the pairs of groups in order, but never two thick ones; return each group's root.

    This is Kruskal's algorithm. A set's root is its thick group, if it has one.
    """
    roots = np.arange(len(is_thin))
    for pair in range(len(firsts)):
        first, second = _root(roots, firsts[pair]), _root(roots, seconds[pair])
        if is_thin[first]:
            roots[first] = second
        elif is_thin[second]:
            roots[second] = first
    for group in range(len(roots)):
        roots[group] = _root(roots, group)
    return roots


@routine
def _root(parents: Ints, node: int) -> int:
    while parents[node] != node:
        node = parents[node]
    return node
