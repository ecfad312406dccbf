"""Grade the mesh around holes and inclusions that are about as small as its cells.

Around a wire or a grain of radius R the solution varies like log r or 1 / r, on the scale of R.
Polynomials on larger cells miss that variation, however well the geometry is integrated. So cells
are bisected until their size is a fixed fraction of max(r, R): a geometric grading, chosen a
priori. Unlike the bisection in `resolution`, this adds unknowns.
"""

import math
from dataclasses import replace

import numpy as np

from cutdg._runtime.arrays import Floats, Ints, Mask
from cutdg._runtime.ranks import Ranks
from cutdg.cut.resolve.features import Features
from cutdg.mesh.classification import cell_materials
from cutdg.mesh.domain import Domain
from cutdg.mesh.mesh import Mesh
from cutdg.mesh.refine.bisection import Bisection
from cutdg.shapes.layout import UNDECIDED
from cutdg.thresholds import SPARE_UNKNOWNS

# At order 1: a cell's size / its distance from the centre, for an error of about 1.5% at most.
_WIRE_GRADING, _GRAIN_GRADING = {2: 0.25, 3: 0.32}, 0.18
_CELLS_PER_VERTEX = {2: 2, 3: 6}
# How many nearby features each cell considers. The nearest does not always need the smallest size.
_NEAREST = 4


def graded(mesh: Mesh, features: Features, domain: Domain, ranks: Ranks) -> tuple[Mesh, Floats]:
    """Return a finer mesh, and the centres of this rank's cells that are still too large."""
    from scipy.spatial import KDTree  # slow to load

    background, tree = mesh.background, KDTree(features.centres)
    order, void = domain.order, domain.layout.void
    h, dimension = background.spacing.min(), background.dimension
    gradings = order * np.where(features.is_grain, _GRAIN_GRADING, _WIRE_GRADING[dimension])
    heeded = np.arange(min(_NEAREST, len(gradings))) + 1

    def too_large(rows: Ints | slice) -> Mask:
        simplices = bisection.simplices[rows]
        distances, nearest = tree.query(simplices.points.mean(axis=1), heeded)
        wanted = gradings[nearest] * np.maximum(features.radii[nearest], distances)
        sizes = h * background.shape_sizes[background.shape_of(simplices.cells)]
        return sizes * 0.5 ** (simplices.level / dimension) > wanted.min(axis=1)

    bisection = Bisection.of_cells(background, mesh.cells(mesh.materials != void), ranks)
    cells = ranks.sum(int(mesh.owns(bisection.simplices.cells).sum()))
    spare_cells = SPARE_UNKNOWNS / math.comb(order + dimension, order)
    most_vertices = (spare_cells + cells) / _CELLS_PER_VERTEX[dimension]
    coarse = too_large(slice(None))
    # One more sweep at most doubles what has been added.
    while ranks.sum(int(coarse.sum())) and 2 * len(bisection.added) < most_vertices:
        finer, changed = bisection.refined(np.flatnonzero(coarse))
        if domain.max_unknowns and _unknowns(finer, mesh, domain) > domain.max_unknowns:
            break
        bisection = finer
        coarse = np.pad(coarse, (0, len(bisection.simplices) - len(coarse)))
        coarse[changed] = too_large(changed)

    simplices = bisection.simplices
    left = simplices.points[coarse & mesh.owns(simplices.cells)].mean(axis=1)
    added = ranks.sum(int(mesh.owns(simplices.cells).sum())) - cells
    return replace(mesh.subdivided(simplices, ranks), grading=added), left


def _unknowns(bisection: Bisection, mesh: Mesh, domain: Domain) -> int:
    """Return an upper bound on the unknowns. A simplex that Γ may cut counts for two materials."""
    simplices = bisection.simplices[mesh.owns(bisection.simplices.cells)]
    materials = cell_materials(domain.layout, simplices.as_mesh(mesh.background))
    doubled = (materials == UNDECIDED).sum() * (domain.sides > 1)
    elements = bisection.ranks.sum(int((materials != domain.layout.void).sum() + doubled))
    return elements * math.comb(domain.order + domain.dimension, domain.order)
