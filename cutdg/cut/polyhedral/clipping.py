"""Cut cells exactly by triangles, or in 2D by segments, into connected fragments.

The input is cells and surfaces, and the output is a `Clipping`. A binary space partition divides
each cell into convex polytopes that no triangle passes through, so one point in each polytope
determines its material. The fragments are the connected components of polytopes that have one
material and share a facet.

A file's coordinates are rounded, so triangles that should meet may overlap or leave a crack. Planes
within the file's precision of each other, or of a cell's face, therefore count as one. The module
`sheets` removes layers that are only slightly thicker.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from cutdg._runtime.arrays import Floats, Ints, Mask
from cutdg._runtime.graphs import components
from cutdg._runtime.kernels import kernel
from cutdg._runtime.threads import thread_map
from cutdg._runtime.vectors import along, dot, minus, row, store
from cutdg.cut.polyhedral.facets import ROUNDING, SKIPPED, Facets, find_facets
from cutdg.cut.polyhedral.partition import Partition, from_grid, grid_unit, partition
from cutdg.cut.polyhedral.polygons import centre
from cutdg.cut.polyhedral.sheets import THIN, hosts_of, thin_groups
from cutdg.cut.topology.fragments import BEYOND, INSIDE, Fragments
from cutdg.mesh.simplices import SimplexMesh
from cutdg.shapes.tree import Tree

# Bounds, in cells, on the distance within which a point counts as lying in a plane.
_FINEST, _COARSEST = 100 * ROUNDING, 1e-3
_POLYTOPES_PER_CHUNK = 10_000
# An adjacency's local face, from `INSIDE` on, is the last digit of its key in this base.
_FACES = 8

_AtPoints = Callable[[Floats], Ints]


@dataclass(frozen=True)
class Clipping:
    """The fragments of the cells that some triangles cut or touch.

    Attributes
    ----------
    of_polytope
        The fragment of each of the partition's polytopes.
    keys
        The ascending `adjacency_keys` of the fragments' adjacencies.
    """

    partition: Partition
    fragments: Fragments
    of_polytope: Ints
    keys: Ints

    def facets(self, rows: Ints, inner: Mask, faces: Mask) -> Facets:
        """Return the facets in some of the cells, and on those of their ``faces`` (n, d + 1)."""
        across = np.where(faces, _rows_across(self.partition, rows), SKIPPED)
        return find_facets(self.partition, rows, inner, across)

    def adjacencies_of(self, facets: Facets) -> tuple[Ints, Mask]:
        """Return each facet's adjacency or −1, and whether its normal points the other way."""
        keys, is_turned = adjacency_keys(facets, self.of_polytope, len(self.fragments.cells))
        found = np.searchsorted(self.keys, keys).clip(max=len(self.keys) - 1)
        return np.where(self.keys[found] == keys, found, -1), is_turned


def clip(
    mesh: SimplexMesh,
    cells: Ints,
    surfaces: Sequence[tuple[Tree, Floats]],
    precision: float,
    material_at: _AtPoints,
    label_at: _AtPoints,
) -> Clipping:
    """Cut ascending ``cells`` by surfaces, each with its shift, that are known to a ``precision``.

    ``material_at`` and ``label_at`` are called with points (n, d) off the surfaces. Different
    labels divide a material's fragments further. Cells that no triangle touches are left out. The
    result in a cell does not depend on the other cells.
    """
    tolerance = max(
        float(min(precision, _COARSEST * mesh.spacing.min())) / grid_unit(mesh), _FINEST
    )
    trees = partition(mesh, cells, surfaces, tolerance)
    batches = batched(trees, np.arange(len(trees.cells)))
    parts = thread_map(
        lambda rows: _join_polytopes(trees, rows, tolerance, material_at, label_at), batches
    )
    firsts = np.cumsum([0, *(len(part.cells) for _, part in parts)])
    of_polytope = np.concatenate(
        [own + first for (own, _), first in zip(parts, firsts, strict=False)]
    )
    count = int(firsts[-1])

    inner = [
        _key(part.adjacencies[:, 0] + first, part.adjacencies[:, 1] + first, part.faces, count)
        for (_, part), first in zip(parts, firsts, strict=False)
    ]
    materials = np.concatenate([part.materials for _, part in parts])
    on_faces = thread_map(
        lambda rows: _face_keys(trees, rows, of_polytope, materials, tolerance), batches
    )
    keys = np.sort(np.concatenate(inner + on_faces))
    pairs, faces = np.divmod(keys, _FACES)
    first, second = np.divmod(pairs, count + 1)
    fragments = Fragments(
        np.concatenate([part.cells for _, part in parts]),
        materials,
        np.column_stack([first, second + BEYOND]),
        (faces + INSIDE).astype(np.int8),
    )
    return Clipping(trees, fragments, of_polytope, keys)


def batched(trees: Partition, rows: Ints) -> list[Ints]:
    """Split rows of a partition into runs of about equal work."""
    loads = (np.diff(trees.nodes)[rows] + 2).cumsum() // _POLYTOPES_PER_CHUNK
    return np.split(rows, np.flatnonzero(np.diff(loads)) + 1)


def own_facets(trees: Partition, rows: Ints) -> Facets:
    """Return the facets that bound the polytopes of some cells."""
    across = np.full((len(rows), trees.mesh.dimension + 1), BEYOND)
    return find_facets(trees, rows, np.ones(len(rows), dtype=bool), across)


def adjacency_keys(facets: Facets, of_polytope: Ints, count: int) -> tuple[Ints, Mask]:
    """Return the key of each facet's adjacency, and whether its two fragments were swapped.

    Inside a cell, the fragment with the lower number comes first.
    """
    first, second = of_polytope[facets.polytopes.T]
    second[facets.polytopes[:, 1] == BEYOND] = BEYOND
    is_turned = (facets.faces == INSIDE) & (first > second)
    first, second = np.where(is_turned, second, first), np.where(is_turned, first, second)
    return _key(first, second, facets.faces, count), is_turned


def _key(first: Ints, second: Ints, faces: Ints, count: int) -> Ints:
    return (first * (count + 1) + second - BEYOND) * _FACES + faces - INSIDE


def _distinct(keys: Ints) -> Ints:
    """Return the distinct keys. If they are nearly sorted, this is faster than `numpy.unique`."""
    keys = np.sort(keys)
    return keys[np.diff(keys, prepend=-1) != 0]


def _rows_across(trees: Partition, rows: Ints) -> Ints:
    neighbours = trees.mesh.neighbours(trees.cells[rows])
    found = np.searchsorted(trees.cells, neighbours).clip(max=len(trees.cells) - 1)
    return np.where(trees.cells[found] == neighbours, found, BEYOND)


def _face_keys(
    trees: Partition, rows: Ints, of_polytope: Ints, materials: Ints, tolerance: float
) -> Ints:
    """List the adjacencies on each face once, from its lower cell."""
    across = _rows_across(trees, rows)
    across[(across != BEYOND) & (across < rows[:, None])] = SKIPPED
    facets = find_facets(trees, rows, np.zeros(len(rows), dtype=bool), across)
    keys, _ = adjacency_keys(facets, of_polytope, len(materials))
    first, second = materials[of_polytope[facets.polytopes.T]]
    is_alike = (first == second) & (facets.polytopes[:, 1] != BEYOND)
    return _distinct(keys[(facets.widths > tolerance) | ~is_alike])


def _join_polytopes(
    trees: Partition, rows: Ints, tolerance: float, material_at: _AtPoints, label_at: _AtPoints
) -> tuple[Ints, Fragments]:
    """Join the polytopes of consecutive cells. Return each polytope's fragment, and the fragments.

    The fragments have only their adjacencies inside the cells.
    """
    facets = own_facets(trees, rows)
    cells = trees.cells[rows].repeat(trees.nodes[rows + 1] - trees.nodes[rows] + 1)
    first, count = trees.nodes[rows[0]] + rows[0] if len(rows) else 0, len(cells)
    sides = np.where(facets.polytopes == BEYOND, BEYOND, facets.polytopes - first)
    centres, volumes = _polytope_shapes(
        facets.points, facets.starts, sides, facets.normals, facets.areas, count,
        trees.mesh.dimension,
    )  # fmt: skip
    materials, labels = (at(from_grid(trees.mesh, centres)) for at in (material_at, label_at))

    # A narrow facet is an edge at which two bodies meet, or the rim of a sheet. It joins nothing.
    is_inner = facets.faces == INSIDE
    links = sides[is_inner]
    wide = links[facets.widths[is_inner] > THIN * tolerance]
    groups = components(count, wide[np.equal(*materials[wide.T])])
    pairs, sizes = (
        np.append(groups, count)[sides],
        np.bincount(groups, volumes, count).astype(float),
    )
    is_thin = (groups == np.arange(count)) & thin_groups(
        facets, pairs, sizes, materials, tolerance, lambda x: material_at(from_grid(trees.mesh, x))
    )
    if is_thin.any():
        hosts = hosts_of(is_thin, pairs, facets.areas, sizes, cells)[groups]
        is_linked = np.bincount(links.ravel(), minlength=count) > 0
        materials, labels = materials[hosts], np.where(is_linked, labels, labels[hosts])
        absorbed = np.column_stack([np.arange(count), hosts])
        groups = components(count, np.concatenate([wide[np.equal(*materials[wide.T])], absorbed]))

    names = groups * count + np.unique(labels, return_inverse=True)[1]
    _, leaders, of_polytope = np.unique(names, return_index=True, return_inverse=True)
    is_adjacent = np.equal(*groups[links.T]) | np.not_equal(*materials[links.T])
    first, second = of_polytope[links[is_adjacent].T]
    names = (np.minimum(first, second) * count + np.maximum(first, second))[first != second]
    adjacencies = np.column_stack(np.divmod(_distinct(names), max(count, 1)))
    faces = np.full(len(adjacencies), INSIDE)
    return of_polytope, Fragments(cells[leaders], materials[leaders], adjacencies, faces)


@kernel
def _polytope_shapes(
    points: Floats,
    starts: Ints,
    sides: Ints,
    normals: Floats,
    areas: Floats,
    count: int,
    dimension: int,
) -> tuple[Floats, Floats]:
    """Return a point well inside each polytope, and its volume."""
    centres, totals, volumes = np.zeros((count, 3)), np.zeros(count), np.zeros(count)
    for facet in range(len(sides)):
        middle = centre(points, starts[facet], starts[facet + 1] - starts[facet])
        for side in range(1 + (sides[facet, 1] != BEYOND)):
            polytope, weight = sides[facet, side], areas[facet] + 1e-300
            totals[polytope] += weight
            offset = minus(middle, row(centres, polytope))
            store(
                centres, polytope, along(row(centres, polytope), weight / totals[polytope], offset)
            )
    for facet in range(len(sides)):
        for side in range(1 + (sides[facet, 1] != BEYOND)):
            polytope = sides[facet, side]
            offset = minus(row(points, starts[facet]), row(centres, polytope))
            volumes[polytope] += areas[facet] * abs(dot(row(normals, facet), offset)) / dimension
    return centres, volumes
