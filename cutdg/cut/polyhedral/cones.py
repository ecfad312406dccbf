"""Fill the polytopes of a clipping with cones, for quadrature and for output.

A convex polytope is the union of the cones from one of its vertices to its facets. With each facet
divided into a fan of triangles, the cones are simplices. Those over the apex's own facets are flat,
and are dropped later.
"""

import numpy as np

from cutdg._runtime.arrays import Floats, Ints, Mask
from cutdg._runtime.threads import thread_map
from cutdg.cut.polyhedral.clipping import Clipping, batched, own_facets
from cutdg.cut.polyhedral.facets import ROUNDING, Facets
from cutdg.cut.polyhedral.partition import from_grid
from cutdg.cut.topology.fragments import BEYOND
from cutdg.mesh.simplices import measure


def batches_with(clipping: Clipping, wanted: Mask) -> list[Ints]:
    """Return runs of the partition's rows that hold the ``wanted`` fragments."""
    trees = clipping.partition
    is_used = np.zeros(len(trees.cells), dtype=bool)
    is_used[np.searchsorted(trees.cells, clipping.fragments.cells[wanted])] = True
    return batched(trees, np.flatnonzero(is_used))


def cones(clipping: Clipping, facets: Facets, wanted: Mask) -> tuple[Ints, Ints, Ints]:
    """Return the base facet, the apex and the fragment of each cone in the ``wanted`` fragments.

    The cones are sorted by fragment.
    """
    polytopes = facets.polytopes.ravel()
    sides = np.flatnonzero((polytopes != BEYOND) & wanted[clipping.of_polytope[polytopes]])
    polytopes, bases = polytopes[sides], sides // 2
    lowest = polytopes.min(initial=len(clipping.of_polytope))
    apexes = np.zeros(polytopes.max(initial=lowest) - lowest + 1, dtype=np.int64)
    np.maximum.at(apexes, polytopes - lowest, facets.starts[bases])
    order = np.argsort(clipping.of_polytope[polytopes], kind="stable")
    return bases[order], apexes[polytopes[order] - lowest], clipping.of_polytope[polytopes[order]]


def simplices_of(clipping: Clipping, wanted: Mask) -> tuple[Ints, Floats]:
    """Fill the ``wanted`` fragments with simplices; return their fragments and vertices."""
    mesh = clipping.partition.mesh

    def simplices_in(rows: Ints) -> tuple[Ints, Floats]:
        facets = own_facets(clipping.partition, rows)
        bases, apexes, owners = cones(clipping, facets, wanted)
        fans = np.diff(facets.starts)[bases] - mesh.dimension + 1
        cone = np.arange(len(bases)).repeat(fans)
        firsts = facets.starts[bases[cone]]
        steps = np.arange(len(cone)) - (fans.cumsum() - fans)[cone]
        others = [firsts + steps + corner for corner in range(1, mesh.dimension)]
        vertices = facets.points[np.column_stack([apexes[cone], firsts, *others])]
        kept = measure(vertices[..., : mesh.dimension]) > ROUNDING / 100
        return owners[cone[kept]], from_grid(mesh, vertices[kept])

    owners, vertices = zip(*thread_map(simplices_in, batches_with(clipping, wanted)), strict=True)
    return np.concatenate(owners), np.concatenate(vertices)
