"""The paper's patches 𝒫₂ and 𝒫₃, from ω(T): the elements of T's material that touch its cell."""

from dataclasses import replace

import numpy as np

from cutdg._runtime.arrays import Ints
from cutdg.cut.topology.faces import at_either_end
from cutdg.fem.assembly.broken import MeshData

# By dimension: the most faces between a cut element and a fat one, where the mesh resolves Γ.
_MOST_HOPS = {2: 3, 3: 6}


def neighbourhoods(data: MeshData, centres: Ints, guarded: bool) -> Ints:
    """Return ω(T) for each T in ``centres``: T first, then by distance, padded with −1.

    If ``guarded``, each cell contributes only the element with the shortest path to T through the
    material, and none if there is no short path.
    """
    rows, members = _touching(data, centres)
    if guarded:
        rows, members = _joined(data, centres, rows, members)

    mesh, cells = data.geometry.background, data.elements.cells
    middles = mesh.shape_corners.mean(axis=1)
    offsets = mesh.origins(cells[members]) - mesh.origins(cells[centres])[rows]
    offsets += middles[data.geometry.shapes[members]] - middles[data.geometry.shapes[centres]][rows]
    distances = ((offsets / mesh.spacing) ** 2).sum(axis=1) / data.geometry.scales[centres][
        rows
    ] ** 2
    order = np.lexsort((members, mesh.serial_numbers(cells[members]), distances.round(6), rows))
    rows, members = rows[order], members[order]

    columns = np.arange(len(rows)) - np.searchsorted(rows, rows)
    patches = np.full((len(centres), columns.max(initial=1) + 1), -1)
    patches[rows, columns] = members
    return patches


def agglomerates(data: MeshData, fat_fraction: float, guarded: bool) -> Ints:
    """Return 𝒫₃, (n, 2): each element that is not fat, with the nearest fat one in its ω(T).

    An element is fat if its volume fraction exceeds ``fat_fraction``. If ω(T) has no fat element,
    the one with the largest fraction is taken.
    """
    # Rounding must not break ties, or ranks that share an element could choose differently.
    fractions = data.geometry.fatness.round(12)
    small = np.flatnonzero(fractions <= fat_fraction)
    candidates = neighbourhoods(data, small, guarded)[:, 1:]
    fatness = np.where(candidates >= 0, fractions[candidates], -np.inf)
    is_fat = fatness > fat_fraction
    choice = np.where(is_fat.any(axis=1), is_fat.argmax(axis=1), fatness.argmax(axis=1))
    patches = np.column_stack([small, candidates[np.arange(len(small)), choice]])
    return patches[patches[:, 1] >= 0]


def macro_faces(data: MeshData, fat_fraction: float) -> tuple[Ints, Ints]:
    """Return one face for each element that is not fat, and the pairs (element, neighbour) there.

    The faces join the elements into trees with fat roots, along the shortest paths: the macro
    elements of Larson and Zahedi (2023). In a thin body, a tree's root is the nearby element with
    the largest volume fraction.
    """
    geometry, elements, ranks = data.geometry, data.elements, data.ranks
    # Rounding must not break ties, or the choice would depend on the number of ranks.
    fractions = geometry.fatness.astype(np.float32)
    faces = np.tile(ghost := np.flatnonzero(geometry.ghost_faces), 2)
    own, other = np.vstack([pairs := geometry.faces.elements[ghost], pairs[:, ::-1]]).T
    hops = np.where(
        fractions > fat_fraction, 0, far := _MOST_HOPS[geometry.background.dimension] + 1
    )
    for _ in range(far - 1):
        np.minimum.at(hops, own, hops[other] + 1)
        elements.with_halo(hops, ranks)
    is_fatter = (hops[own] == far) & (fractions[other] > fractions[own])
    rows = np.flatnonzero((hops[other] < hops[own]) | is_fatter)
    merits = -fractions[other[rows]], ~geometry.faces.is_physical[faces[rows]]
    ties = other[rows], geometry.background.serial_numbers(elements.cells[other[rows]])
    rows = rows[np.lexsort((*ties, *merits, own[rows]))]
    rows = rows[np.diff(own[rows], prepend=-1) > 0]

    # Only its owner knows all neighbours of a halo element, so take the owner's choice.
    partners = np.full(len(elements), -1)
    partners[own[rows]] = elements.numbers_of(other[rows])
    is_tied = elements.with_halo(partners, ranks)[own] == elements.numbers_of(other)
    return faces[is_tied], np.column_stack([own, other])[is_tied]


def _touching(data: MeshData, centres: Ints) -> tuple[Ints, Ints]:
    """Return pairs (index into ``centres``, element of the same material that shares a vertex)."""
    from scipy import sparse  # slow to load

    elements = data.elements
    keys = data.geometry.background.vertex_keys(elements.cells)
    wanted = np.unique(keys[centres])
    rows, corners = np.nonzero(np.isin(keys, wanted))
    entries = (
        np.ones(len(rows), dtype=np.int8),
        (rows, np.searchsorted(wanted, keys[rows, corners])),
    )
    incidence = sparse.csr_array(entries, shape=(len(elements), len(wanted)))
    rows, members = (incidence[centres] @ incidence.T).nonzero()
    is_alike = elements.sides[members] == elements.sides[centres[rows]]
    return rows[is_alike], members[is_alike]


def _joined(data: MeshData, centres: Ints, rows: Ints, members: Ints) -> tuple[Ints, Ints]:
    geometry, pairs = data.geometry, np.column_stack([centres[rows], members])
    is_open = geometry.faces.is_physical | at_either_end(
        geometry.in_margin, geometry.faces.elements
    )
    hops = replace(geometry.faces, is_physical=is_open).hops(
        data.elements, pairs, geometry.background.dimension
    )
    rows, members, hops = rows[hops >= 0], members[hops >= 0], hops[hops >= 0]
    cells = data.elements.cells[members]
    order = np.lexsort((members, hops, cells, rows))
    is_first = (np.diff(rows[order], prepend=-1) != 0) | (np.diff(cells[order], prepend=-1) != 0)
    return rows[order[is_first]], members[order[is_first]]
