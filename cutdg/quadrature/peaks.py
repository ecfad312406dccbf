"""Find peaks of a formula that fall between the quadrature points, and resolve them.

Interval arithmetic bounds the formula on each cell, so no peak is too narrow to be noticed. A
simplex is bisected while two Gauss rules disagree on it, or while its bounds allow far larger
values than the rules' points show. The small simplices are then cut like any mesh. They serve the
quadrature only, and add no unknowns.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cutdg._runtime.arrays import Floats, Ints, Mask
from cutdg._runtime.notices import muted, place, warn
from cutdg._runtime.ranks import SERIAL, Ranks
from cutdg._runtime.threads import chunks, thread_map
from cutdg.expressions.expression import Expression, evaluate
from cutdg.expressions.field import Field
from cutdg.expressions.intervals import bounds, has_bounds
from cutdg.mesh.classification import cell_materials
from cutdg.mesh.domain import Domain
from cutdg.mesh.mesh import Mesh
from cutdg.mesh.reference import simplex_rule
from cutdg.mesh.refine.adaptive import bisections_left
from cutdg.mesh.refine.bisection import Bisection, Subdivision
from cutdg.mesh.simplices import measure
from cutdg.quadrature.cutting import cut_part
from cutdg.quadrature.geometry import Geometry
from cutdg.quadrature.rule import Rule
from cutdg.shapes.layout import UNDECIDED
from cutdg.thresholds import MOST_SIMPLICES_AT_PEAKS

# Thresholds on the possible error, as fractions of ∫ |f|. A cell is examined above _NOTICEABLE.
# Bisection starts if the sum over all cells exceeds _ENOUGH, and halves each simplex above _EACH. A
# warning is given if the sum that remains exceeds _UNRESOLVED.
_NOTICEABLE, _ENOUGH, _EACH, _UNRESOLVED = 1e-4, 1e-3, 1e-5, 1e-2
# Interval bounds up to this many times as wide as the samples' range count as mere overestimates.
_OVERESTIMATE = 4
# Simplices with infinite bounds are bisected only if there are this few, as around a point.
_FEW_UNBOUNDED = 1_000
_SAMPLES = 20_000
# The base in which a cell and its local face, or −1 for none, are joined into one number.
_FACES = 8


@dataclass(frozen=True)
class Peaks:
    """A finer ``geometry``, whose rules replace the coarse ones in some cells.

    Attributes
    ----------
    parents
        The coarse element of each fine one, or −1.
    is_wanted, is_replaced
        Which of the fine elements, and which of the coarse ones, lie in those cells.
    """

    geometry: Geometry
    parents: Ints
    is_wanted: Mask
    is_replaced: Mask

    def instead_of(self, coarse: Rule, fine: Rule) -> Rule:
        """Return the ``coarse`` rule, with the ``fine`` rule's pieces in the refined cells."""
        has_parents = (self.parents[fine.owners] >= 0).all(axis=1)
        fine = fine.of_pieces(has_parents & self.is_wanted[fine.owners[:, 0]])
        kept = coarse.of_pieces(~self.is_replaced[coarse.owners[:, 0]])
        return Rule.join([kept, replace(fine, owners=self.parents[fine.owners])])


def may_peak(field: Field) -> bool:
    """Return whether a field is a non-constant formula. A callable has no interval bounds."""
    return field.constant is None and has_bounds(field.expression)


def sampled(expression: Expression, simplices: Floats, order: int) -> Floats:
    """Return the mean of ``|f|``, the error of the mean, and the range on simplices, (3, n)."""
    (few, lower), (many, higher) = (simplex_rule(simplices.shape[1], order + n) for n in (1, 2))
    table = np.vstack([few, many])

    def of_chunk(part: slice) -> Floats:
        points = (table @ simplices[part]).reshape(-1, simplices.shape[2])
        values = evaluate((expression,), points).reshape(-1, len(table))
        values = np.nan_to_num(values, posinf=0, neginf=0)
        errors = np.abs(values @ np.append(lower, -higher))
        return np.array([np.abs(values[:, len(few) :]) @ higher, errors, np.ptp(values, axis=1)])

    return np.hstack(thread_map(of_chunk, chunks(len(simplices), len(table))))


def load_errors(
    field: Field, elements: Ints, sizes: Floats, loads: Floats, domain: Domain, geometry: Geometry
) -> Floats:
    """Estimate the error of a field's integrals over some ``sizes`` within elements.

    Where `find_peaks` has searched, the error is a small fraction of the absolute ``loads``.
    """
    corners = geometry.background.vertices(geometry.elements.cells[elements])
    means, errors, ranges = sampled(field.expression, corners, domain.order)
    if not (domain.safeguards and may_peak(field)):
        return errors * sizes
    spans = _spans(field.expression, corners)
    hidden = (spans - _OVERESTIMATE * ranges).clip(min=0, max=1e200)
    at_peaks = np.minimum((errors + hidden) * sizes, _ENOUGH * loads)
    return np.where(spans > means.mean(), at_peaks, errors * sizes)


def find_peaks(
    field: Field, support: Rule | Ints, domain: Domain, geometry: Geometry, ranks: Ranks
) -> Peaks | None:
    """Return finer rules at a field's narrow peaks, or ``None`` if this rank needs none.

    ``support`` is the rule of a surface, or some elements. All ranks must call this.
    """
    owners, total, size = _sampled_support(field, support, geometry, ranks)
    search = _Search(
        field.expression, domain, geometry, support if isinstance(support, Rule) else None
    )
    least = total / size if size else np.inf
    cells = search.suspects(owners, least, _NOTICEABLE * total)
    if not ranks.sum(len(cells)):
        return None

    mesh = geometry.background
    beside = mesh.neighbours(cells)  # whose faces may hold Γ
    bisection = Bisection.of_cells(mesh, np.union1d(cells, beside[beside >= 0]), SERIAL)
    is_suspect = np.isin(bisection.simplices.cells, cells)
    sizes, doubts = np.where(is_suspect, search.doubts(bisection.simplices), 0)
    rest = max(total - ranks.sum(float(sizes.sum())), 0)
    if ranks.sum(float(doubts.sum())) <= _ENOUGH * total:
        return None

    refined, most = cells[:0], MOST_SIMPLICES_AT_PEAKS + ranks.sum(len(sizes))
    while True:
        simplices, total = bisection.simplices, rest + ranks.sum(float(sizes.sum()))
        is_unbounded = np.isinf(doubts)
        is_open = bisections_left(domain, simplices.points) > 0
        worst = max(ranks.gather(float(doubts[is_open & ~is_unbounded].max(initial=0))))
        rows = np.flatnonzero(is_open & (doubts > max(_EACH * total, _NOTICEABLE * worst)))
        if not ranks.sum(len(rows)) or ranks.sum(len(simplices) + len(rows)) > most:
            break
        refined = np.union1d(refined, simplices.cells[rows])
        bisection, changed = bisection.refined(rows)
        sizes, doubts = (np.pad(a, (0, len(bisection.simplices) - len(a))) for a in (sizes, doubts))
        halves = bisection.simplices[changed]
        found = np.where(np.isin(halves.cells, cells), search.doubts(halves), 0)
        sizes[changed], doubts[changed] = found

    left = np.where(is_unbounded | (doubts <= _EACH * total), 0, doubts)
    if ranks.sum(float(left.sum())) > _UNRESOLVED * total:
        _warn_of(field, simplices, left, ranks)
    return _cut_anew(domain, geometry, simplices, refined) if len(refined) else None


def _sampled_support(
    field: Field, support: Rule | Ints, geometry: Geometry, ranks: Ranks
) -> tuple[Ints, float, float]:
    """Return this rank's elements in the support, and rough global ``∫ |f|`` and ``∫ 1``."""
    is_owned = geometry.elements.is_owned
    if isinstance(support, Rule):
        owners = support.owners[is_owned[support.owners].any(axis=1), 0]
        rule = support.of_pieces(is_owned[support.owners[:, 0]])
        points, weights = rule.points[rule.middles], np.abs(rule.integrate())
    else:
        owners = support[is_owned[support]]
        some = owners[:: (step := len(owners) // _SAMPLES + 1)]
        points = geometry.background.vertices(geometry.elements.cells[some]).mean(axis=1)
        weights = step * np.abs(geometry.volumes[some])
    values = np.nan_to_num(evaluate((field.expression,), points)[0], posinf=0, neginf=0)
    total, size = ranks.sum(np.array([np.abs(values) @ weights, weights.sum()])).tolist()
    return owners, total, size


@dataclass(frozen=True)
class _Search:
    expression: Expression
    domain: Domain
    geometry: Geometry
    surface: Rule | None

    def suspects(self, owners: Ints, mean: float, noticeable: float) -> Ints:
        """Return the cells in which the formula may vary by more than its mean size."""
        mesh, elements = self.geometry.background, self.geometry.elements
        outermost = mesh.shape_corners + np.array(mesh.box)[:, 1]  # where the density is largest
        largest = self._measures(outermost).max(initial=0)
        if _spans(self.expression, np.transpose(mesh.box)[None])[0] * largest <= noticeable:
            return owners[:0]
        cells = np.unique(elements.cells[owners])
        if not self.geometry.curved:  # the true Γ bulges into cells that the linear one misses
            beside = mesh.neighbours(elements.cells[owners[elements.is_cut[owners]]])
            cells = np.union1d(cells, beside[beside >= 0])

        def among(part: slice) -> Ints:
            corners = mesh.vertices(cells[part])
            spans = _spans(self.expression, corners)
            return cells[part][(spans > mean) & (spans * self._measures(corners) > noticeable)]

        return np.concatenate(thread_map(among, chunks(len(cells))))

    def doubts(self, simplices: Subdivision) -> Floats:
        """Return each simplex's approximate ``∫ |f|``, and the possible error of that integral."""
        sizes, errors, ranges = sampled(self.expression, simplices.points, self.domain.order)
        hidden = (_spans(self.expression, simplices.points) - _OVERESTIMATE * ranges).clip(min=0)
        if (is_unbounded := np.isinf(hidden)).sum() > _FEW_UNBOUNDED:
            hidden[is_unbounded] = 0
        found = np.array([sizes, errors + hidden]) * self._measures(simplices.points)
        return np.where(self._matters(simplices), found, 0)

    def _measures(self, corners: Floats) -> Floats:
        """Return the simplices' volumes, or the size of a section through each."""
        densities = self.geometry.measure.density(corners).mean(axis=1)
        return densities * measure(corners) ** (1 - (self.surface is not None) / corners.shape[2])

    def _matters(self, simplices: Subdivision) -> Mask:
        """Return which simplices may meet the domain, or the surface."""
        if not len(simplices):
            return np.zeros(0, dtype=bool)
        mesh, layout = self.geometry.background, self.domain.layout
        materials = cell_materials(layout, simplices.as_mesh(mesh))
        if self.surface is None:
            return materials != layout.void
        cells, local = self._places
        names = simplices.cells[:, None] * _FACES + simplices.on_face
        is_on_face = np.isin(names, (cells * _FACES + local)[local >= 0]).any(axis=1)
        may_be_cut = (materials == UNDECIDED) & (local < 0).any()
        return may_be_cut | (is_on_face & (materials != layout.void))

    @cached_property
    def _places(self) -> tuple[Ints, Ints]:
        """The cell of each of the surface's pieces, and its local face if it lies on one."""
        assert self.surface is not None
        cells = self.geometry.elements.cells[self.surface.owners[:, 0]]
        return cells, self.geometry.faces_under(self.surface)


def _spans(expression: Expression, corners: Floats) -> Floats:
    """Bound the range of a formula on the box around each row of points."""
    low, high = bounds(expression, corners.min(axis=1), corners.max(axis=1))
    with np.errstate(all="ignore"):
        return np.nan_to_num(high - low, nan=np.inf, posinf=np.inf)


def _warn_of(field: Field, simplices: Subdivision, doubts: Floats, ranks: Ranks) -> None:
    worst = np.argsort(-doubts)[:1]
    found = np.column_stack([doubts[worst], simplices.points[worst].mean(axis=1)])
    found = np.concatenate(ranks.gather(found))
    where = place(found[found[:, 0].argmax(), 1:].tolist())
    warn(
        f"{field.key}: it varies too sharply for the quadrature, which stopped at its limit of "
        f"size, such as near {where}, so its integral may be "
        "off; give a thin layer or wire as a material or a boundary condition, or use more cells",
        ranks,
    )


def _cut_anew(domain: Domain, coarse: Geometry, simplices: Subdivision, refined: Ints) -> Peaks:
    """Cut the bisected simplices, and match their elements with the coarse ones.

    A peak may lie on the true Γ and miss the linear one, so Γ is curved unless the user has asked
    for ``geometry: linear``.
    """
    simplices = simplices[np.argsort(simplices.cells, kind="stable")]
    listed = simplices.as_mesh(coarse.background)
    domain = replace(domain, geometry="curved") if domain.geometry == "auto" else domain
    mesh = Mesh(listed, cell_materials(domain.layout, listed), (0, len(listed)), is_adaptive=True)
    with muted():
        fine = cut_part(domain, mesh)
    cells, held = simplices.cells[fine.elements.cells], coarse.elements
    parents = held.find(cells, fine.elements.sides)
    _to_nearest(parents, (parents < 0) | ~held.is_alone[parents], fine, coarse)
    return Peaks(fine, parents, np.isin(cells, refined), np.isin(held.cells, refined))


def _to_nearest(parents: Ints, is_unsure: Mask, fine: Geometry, coarse: Geometry) -> None:
    """Set the unsure ``parents`` to the nearest coarse cut element of the same material."""
    from scipy.spatial import KDTree  # slow to load

    rule = coarse.cut_cells
    owners = rule.spread(rule.owners[:, 0])
    for material in np.unique(fine.elements.sides[is_unsure]).tolist():
        rows = np.flatnonzero(is_unsure & (fine.elements.sides == material))
        if len(points := np.flatnonzero(coarse.elements.sides[owners] == material)):
            nearest = KDTree(rule.points[points]).query(fine.inner_points[rows])[1]
            parents[rows] = owners[points[nearest]]
