"""Bisect the cells near Γ until curved panels resolve it; flatten them where it stays unresolved.

The input is cells, and the output is a `Band` of smaller simplices. These serve the quadrature
only, and add no unknowns. A simplex is bisected if Bernstein bounds allow a part of Γ that its
vertices do not show, if its panel or its sub-cells fold over or lie too far from Γ, or if it has
too many level sets. This is adaptive subdivision with a first-order fallback, as in Saye's
quadrature (2015).
"""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from cutdg._runtime.arrays import Floats, Ints, Mask, across
from cutdg._runtime.ranks import Ranks
from cutdg._runtime.threads import chunks, thread_map
from cutdg.cut.levelset.band import Band, Cutting
from cutdg.cut.levelset.bernstein import BernsteinBounds, cubic_lattice, to_bernstein
from cutdg.cut.levelset.crossings import mattering, vertex_signs, vertex_values
from cutdg.cut.levelset.curving import curved, is_bent
from cutdg.cut.levelset.pattern import sample
from cutdg.cut.levelset.sweeps import Panels
from cutdg.mesh.domain import Domain
from cutdg.mesh.reference import simplex_rule
from cutdg.mesh.refine.bisection import Bisection, Subdivision
from cutdg.thresholds import SPARE_VERTICES

# How often a cell may be halved, by dimension. A kink is a point in 2D, but in 3D it is a curve,
# along which each halving doubles the work. A smooth Γ needs halving only at the points where it
# grazes an edge.
MAX_DEPTH, SMOOTH_DEPTH = {2: 10, 3: 4}, {2: 10, 3: 7}
SAMPLED_DEPTH = 2
# A level set that is rough everywhere would fill the memory long before the depth is reached. So
# bisection adds at most this many vertices for each cell, plus SPARE_VERTICES.
_VERTICES_PER_CELL = 2
# A facet fails if it lies further than this outside its simplex, in barycentric coordinates.
_STRAYED = 0.25


@dataclass(frozen=True)
class Accuracy:
    """How far a panel may lie from Γ, and how often a cell may be halved to get there.

    The distance must be at most ``distance``, and at most ``relative`` times the simplex's size.
    Bisection meets the second bound where Γ is smooth but never at a kink, so kinks are found
    however small their effect.
    """

    distance: float
    relative: float
    depth: int

    @classmethod
    def of(cls, domain: Domain) -> "Accuracy":
        widths = np.ptp(domain.box, axis=1)
        h = float(domain.spacing.min())
        if domain.bodies:  # triangles and voxels are not worth resolving to high order
            return cls(0.01 * h, math.inf, SAMPLED_DEPTH)
        distance = h * max(0.01 * (h / widths.min()) ** domain.order, 1e-10)
        smooth = all(level_set.is_smooth for level_set in domain.layout.level_sets)
        return cls(distance, 2e-3, (SMOOTH_DEPTH if smooth else MAX_DEPTH)[domain.dimension])

    def within(self, sizes: Floats) -> Floats:
        """Return the allowed distance from Γ in simplices of these sizes."""
        return np.minimum(self.distance, self.relative * sizes)


def resolve(
    cutting: Cutting, cells: Ints, accuracy: Accuracy, count: int, ranks: Ranks
) -> tuple[Band, Subdivision]:
    """Return the band of some ``cells``, and its simplices in which Γ is still unresolved.

    ``count`` is the number of such cells on all ranks.
    """
    deepest = accuracy.depth * cutting.mesh.dimension
    bisection = Bisection.of_cells(cutting.mesh, cells, ranks)
    failed, placed = _fails(bisection.simplices, cutting, accuracy)
    while len(bisection.added) < SPARE_VERTICES + _VERTICES_PER_CELL * count:
        rows = np.flatnonzero(failed & (bisection.simplices.level < deepest))
        if not ranks.sum(len(rows)):
            break
        bisection, changed = bisection.refined(rows)
        failed = np.pad(failed, (0, len(bisection.simplices) - len(failed)))
        failed[changed], panels = _fails(bisection.simplices[changed], cutting, accuracy)
        placed = placed + panels

    # Flattening a face changes the panel of the cell across it, which may then fold too.
    simplices, rows = bisection.simplices, np.flatnonzero(failed)
    flat: Ints = np.empty(0, dtype=np.int64)
    while len(new := np.setdiff1d(ranks.union(simplices.keys[rows]), flat)):
        flat = np.union1d(flat, new)
        touched = np.flatnonzero(np.isin(simplices.keys, new).any(axis=1))
        band = cutting.band(simplices[touched], flat)
        rows = touched[_panels_misfit(band, Accuracy(math.inf, math.inf, 0))]
    return cutting.band(simplices, flat, placed), simplices[failed]


def _fails(
    simplices: Subdivision, cutting: Cutting, accuracy: Accuracy
) -> tuple[Mask, list[Panels]]:
    """Return which simplices need bisection, and the panels that were placed for the test."""
    parts = chunks(len(simplices), 4 + len(cutting.layout.level_sets) / 4)
    hidden = thread_map(lambda part: _hides(simplices[part], cutting, accuracy), parts)
    failed = np.concatenate(hidden)
    band = cutting.band(simplices[~failed])
    misfits = _panels_misfit(band, accuracy)
    for part in chunks(len(band.several), 20):
        rows = band.several[part]
        misfits[rows] = _subcells_misfit(band[rows], accuracy)
    failed[~failed] = misfits | band.crossings.crowded
    return failed, band.panels


def _hides(simplices: Subdivision, cutting: Cutting, accuracy: Accuracy) -> Mask:
    """Return whether a relevant level set may have zeros that the vertices' signs do not show."""
    layout, sizes = cutting.layout, simplices.sizes
    values = vertex_values(simplices, layout)
    suspect = np.zeros(values.shape[:2], dtype=bool)
    for index, level_set in enumerate(layout.level_sets):
        if not level_set.is_plane:
            bernstein = BernsteinBounds.of(level_set, simplices.points, values[index])
            depths = (accuracy.within(sizes) / sizes)[bernstein.rows]
            suspect[index, bernstein.rows] = bernstein.hides_cap(depths) | bernstein.may_turn_back()
    signs = vertex_signs(simplices, layout, values) * ~suspect
    return np.any(mattering(simplices, layout, cutting.mesh, signs) & suspect, axis=0)


def _panels_misfit(band: Band, accuracy: Accuracy) -> Mask:
    """Return whether the panel of a single level set folds over or strays too far from Γ."""
    failed = np.zeros(len(band), dtype=bool)
    misfits = thread_map(partial(_panel_misfit, accuracy), band.panels)
    for panels, own in zip(band.panels, misfits, strict=True):
        failed[panels.rows] = own
    return failed


def _panel_misfit(accuracy: Accuracy, panels: Panels) -> Mask:
    scheme, shape, simplices = panels.scheme, panels.shape, panels.simplices
    if scheme.level_set is None or shape.degree == 1:  # flat panels never fold
        return np.zeros(len(simplices), dtype=bool)
    # A panel that leaves its simplex fails anyway, so avoid evaluating φ outside the box.
    weights = (sample(shape, shape.degree + 1).basis[:, 0] @ panels.nodes).clip(0)
    weights /= across(np.add, weights.swapaxes(1, 2))[..., None]
    residual = across(np.maximum, np.abs(scheme.level_set(weights @ simplices.points)))
    slope = across(np.hypot, simplices.gradients())
    failed = residual > accuracy.within(simplices.sizes) * slope

    for face in (None, *(shape.facets if scheme.dimension == 3 else ())):
        for own, sweeps in panels.sweeps(~failed, face):
            failed[own] = sweeps.folds()
    return failed


def _subcells_misfit(band: Band, accuracy: Accuracy) -> Mask:
    """Return whether a facet is too far from its zero set, or crosses another between vertices."""
    failed = np.zeros(len(band), dtype=bool)
    if not band.parents(band.several, band.crossings.operands).bending.any():
        return failed
    parents, _, facets = band.split()
    size, degree = facets.keys.shape[1], band.cutting.order + 1
    lattice = cubic_lattice(size)
    facets, maps = curved(
        facets, parents, degree, np.vstack([lattice, simplex_rule(size, degree)[0]])
    )
    rows, points = facets.rows, maps[:, :, 0]
    strayed = parents.barycentric(rows, points).min(axis=(1, 2)) < -_STRAYED
    failed[rows[strayed & is_bent(facets, parents)]] = True

    tolerance = accuracy.within(parents.sizes)[rows]
    lies_on = np.bitwise_and.reduce(facets.on, axis=1)
    # For each parent and zero set: the slots whose zero sets a vertex of its facets lies on.
    met = np.zeros((len(band), 1 << parents.operands.shape[1]), dtype=int)
    np.bitwise_or.at(met, (rows, lies_on), np.bitwise_or.reduce(facets.on, axis=1))
    for slot in range(parents.operands.shape[1]):
        slack = tolerance * np.hypot.reduce(parents.slopes[rows, slot], axis=1)
        values = parents.values(rows, slot, points)
        is_off = np.abs(values).max(axis=1) > slack
        sign = np.where(facets.codes[:, :1] >> slot & 1, 1, -1)
        dips = (sign * values[:, : len(lattice)] @ to_bernstein(size)).min(axis=1) < -slack
        is_unseen = (met[rows, lies_on] >> slot & 1 == 0) & (slot < band.crossings.counts[rows])
        failed[rows[np.where(lies_on >> slot & 1, is_off, dips & is_unseen)]] = True
    return failed
