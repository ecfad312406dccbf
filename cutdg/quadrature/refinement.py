"""Bisect the band until curved patches resolve Γ; flatten them where it stays unresolved."""

import math
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from cutdg.arrays import Floats, Ints, Mask
from cutdg.problem.domain import Domain
from cutdg.quadrature.band import Band
from cutdg.quadrature.patches import Simplices, patch_nodes
from cutdg.quadrature.pattern import Pattern, sample
from cutdg.quadrature.pieces import Cutter, Pieces
from cutdg.quadrature.reference import monomials, multi_indices
from cutdg.quadrature.rule import measure
from cutdg.ranks import Ranks
from cutdg.threads import chunks, thread_map

# How often a cell may be halved. A kink is a point in 2D, but in 3D a curve that doubles the work.
MAX_DEPTH = {2: 10, 3: 4}
SAMPLED_DEPTH = 2
# A level set that is rough everywhere would fill the memory long before the depth is reached.
_VERTICES_PER_CELL, _SPARE_VERTICES = 2, 50_000
_PROBE_DEGREE = 3


@dataclass(frozen=True)
class Accuracy:
    """How far a patch may lie from Γ, and how often a cell may be halved to get there.

    ``relative`` bounds the distance by the simplex's own size. Bisection meets that bound where
    Γ is smooth and never at a kink, so kinks are found however small their effect.
    """

    distance: float
    relative: float
    depth: int

    @classmethod
    def of(cls, domain: Domain) -> "Accuracy":
        widths = np.ptp(domain.box, axis=1)
        h = float((widths / domain.cells).min())
        if domain.sampled:  # facets and voxels are not worth resolving to high order
            return cls(0.01 * h, math.inf, SAMPLED_DEPTH)
        distance = h * max(0.01 * (h / widths.min()) ** domain.order, 1e-10)
        return cls(distance, 2e-3, MAX_DEPTH[domain.dimension])

    def within(self, simplices: Simplices) -> Floats:
        return np.minimum(self.distance, self.relative * simplices.sizes)


def resolve(
    band: Band, cutter: Cutter, accuracy: Accuracy, cells: int, ranks: Ranks
) -> tuple[Band, Ints]:
    """Return the refined band, and the cells in which Γ is still unresolved.

    ``cells`` counts the band's cells on all ranks. Ranks share their new vertices, so all of
    them refine a cell that they hold in the same way.
    """
    deepest = accuracy.depth * cutter.dimension
    vertices: Ints = np.empty(0, dtype=np.int64)
    failed = _fails(band.simplices(), cutter, accuracy)
    while len(vertices) < _SPARE_VERTICES + _VERTICES_PER_CELL * cells:
        wanted = ranks.union(band.midpoints(np.flatnonzero(failed & (band.level < deepest))))
        if not len(wanted):
            break
        band, changed, vertices = _insert(band, wanted, vertices, cutter, ranks)
        failed = np.pad(failed, (0, len(band) - len(failed)))
        failed[changed] = _fails(band.simplices(changed), cutter, accuracy)

    unresolved = np.flatnonzero(failed)
    # Flattening a face changes its other cell's patch, which may then fold in its turn.
    rows = unresolved
    while len(flat := np.setdiff1d(ranks.union(band.keys[rows]), band.flat)):
        band = replace(band, flat=np.union1d(band.flat, flat))
        touched = np.flatnonzero(np.isin(band.keys, flat).any(axis=1))
        rows = touched[_misfits(band.simplices(touched), cutter, Accuracy(math.inf, math.inf, 0))]
    return band, np.unique(band.cells[unresolved])


def _insert(
    band: Band, wanted: Ints, vertices: Ints, cutter: Cutter, ranks: Ranks
) -> tuple[Band, Ints, Ints]:
    """Bisect until no vertex hangs. Return the band, its changed rows, and all added vertices."""
    assert cutter.level_set is not None
    changed = np.empty(0, dtype=np.int64)
    halves = changed
    while True:
        vertices = np.union1d(vertices, wanted)
        # An old simplex can only hang on a new vertex; a new one on any.
        rows = band.hanging(wanted, band.around(wanted)) if len(wanted) else changed[:0]
        rows = np.union1d(rows, band.hanging(vertices, halves))
        if not ranks.sum(len(rows)):
            return band, changed, vertices
        wanted = np.setdiff1d(ranks.union(band.midpoints(rows)), vertices, assume_unique=True)
        halves = np.concatenate([rows, np.arange(len(rows)) + len(band)])
        changed = np.union1d(changed, halves)
        band = band.bisect(rows, cutter.level_set)


def _fails(simplices: Simplices, cutter: Cutter, accuracy: Accuracy) -> Mask:
    parts = chunks(len(simplices), len(multi_indices(cutter.dimension + 1, _PROBE_DEGREE)))
    hidden = thread_map(lambda part: _hides_cap(simplices[part], cutter, accuracy), parts)
    failed = np.concatenate(hidden)
    failed[~failed] = _misfits(simplices[~failed], cutter, accuracy)
    return failed


@cache
def _to_bernstein(vertices: int) -> Floats:
    powers = multi_indices(vertices, _PROBE_DEGREE)
    orderings = [math.factorial(_PROBE_DEGREE) / math.prod(map(math.factorial, p)) for p in powers]
    return np.linalg.inv(monomials(powers / _PROBE_DEGREE, powers) * orderings).astype(float)


def _hides_cap(simplices: Simplices, cutter: Cutter, accuracy: Accuracy) -> Mask:
    """Return whether φ may change sign between vertices that agree in sign.

    A polynomial lies within the range of its Bernstein coefficients, on every face too.
    """
    assert cutter.level_set is not None
    powers = multi_indices(cutter.dimension + 1, _PROBE_DEGREE)
    probes = cutter.level_set(powers / _PROBE_DEGREE @ simplices.points)
    coefficients = probes @ _to_bernstein(cutter.dimension + 1).T
    slack = (accuracy.within(simplices) * np.ptp(probes, axis=1) / simplices.sizes)[:, None]
    leans_out, leans_in = (
        (signs @ powers.T) > 0 for signs in (simplices.values > 0, simplices.values < 0)
    )
    bulges, dips = ~leans_out & (coefficients > slack), ~leans_in & (coefficients < -slack)
    # With all its vertices on Γ, a simplex goes to the side of its centre: either sign will do.
    on_surface = np.all(simplices.values == 0, axis=1)
    bulging, dipping = bulges.any(axis=1), dips.any(axis=1)
    return np.where(on_surface, bulging & dipping, bulging | dipping)


def _misfits(simplices: Simplices, cutter: Cutter, accuracy: Accuracy) -> Mask:
    """Return whether each simplex's patch folds over or strays too far from Γ."""
    failed = np.zeros(len(simplices), dtype=bool)

    def check(group: tuple[Ints, Simplices, Pattern]) -> None:
        rows, sorted_simplices, shape = group
        if shape.degree == 1:  # flat patches never fold
            return
        assert cutter.level_set is not None
        nodes = patch_nodes(sorted_simplices, shape, cutter.level_set)
        # A patch that leaves its simplex fails anyway; do not ask φ about points outside the box.
        probes = (sample(shape, shape.degree + 1).basis[:, 0] @ nodes).clip(0)
        probes /= probes.sum(axis=2, keepdims=True)
        residual = np.abs(cutter.level_set(probes @ sorted_simplices.points)).max(axis=1)
        slope = np.hypot.reduce(sorted_simplices.gradients(), axis=1)
        failed[rows] = residual > accuracy.within(sorted_simplices) * slope

        parts = cutter.pieces(rows, sorted_simplices, shape, nodes)
        for face, facet in shape.facets() if cutter.dimension == 3 else []:
            on_face = np.delete(nodes[:, shape.nodes[:, face] == 0], face, axis=2)
            parts += cutter.pieces(rows, sorted_simplices.face(face), facet, on_face)
        for part_rows, pieces in parts:
            failed[part_rows] |= _folds(pieces)

    thread_map(check, list(simplices.by_pattern(cutter.degree, cutter.cost // 8)))
    return failed


def _folds(pieces: Pieces) -> Mask:
    rounding = 1e-15 * measure(pieces.vertices)
    return np.any([pieces.side(side)[1].min(axis=1) < -rounding for side in (0, 1)], axis=0)
