"""Refuse a κ that is not positive, and warn of one that jumps where no interface follows it."""

import numpy as np

from cutdg._runtime.arrays import Floats, Ints
from cutdg._runtime.notices import first_place, warn
from cutdg._runtime.threads import thread_map
from cutdg.assembly.function_space import FunctionSpace
from cutdg.assembly.regions import Chunk
from cutdg.assembly.space import BrokenSpace
from cutdg.expressions.expression import Expression, evaluate, in_order
from cutdg.expressions.intervals import bounds, has_bounds

_STEPS, _SEGMENTS = 16, 2_000
# A step that changes log κ by this much, and by this share of all steps together, is a jump.
_NOTICEABLE, _SUDDEN = 0.02, 0.45
# The share of its element's κ that is zero to rounding.
_VANISHING = 1e-10


def check_kappa(V: FunctionSpace) -> None:
    space = V.broken
    for material, side in enumerate(V.problem.sides):
        if not side.conductivity.is_constant:
            _require_definite(V, material)
        if side.kappa.constant is None:
            segments = _suspect_segments(side.kappa.expression, space, material)
            if where := first_place(_jumps(side.kappa.expression, segments), space.ranks):
                warn(
                    f"kappa jumps near {where}, which spoils the result; give each side "
                    "of the jump as one of 'materials'",
                    space.ranks,
                )
    if any(side.kappa.constant is None for side in V.problem.sides):
        _check_held_parts(V)
    for condition, _, rule in V.portions:
        if condition.alpha:
            condition.alpha.require_positive(rule.points)


def _require_definite(V: FunctionSpace, material: int) -> None:
    """The integrated Γ may lie beyond the true one, where κ need not be positive."""
    kappa, layout = V.problem.sides[material].conductivity, V.problem.domain.layout

    def check(chunk: Chunk) -> None:
        at = chunk[1]()
        points = at.x[:, 0].T
        if (is_faint := ~kappa.is_definite(points)).any():
            cells, points = at.cells[:, 0].repeat(at.counts)[is_faint], points[is_faint]
            found = at.space.geometry.background.claimed(
                cells, layout.materials_at(points), layout.void
            )
            kappa.require_definite(points[found == material])

    owned = V.broken.elements.is_owned
    parts = [part.touching(owned) for part in V.region("cells", material=material)]
    thread_map(check, [chunk for part in parts for chunk in part.chunks(1)])


def _check_held_parts(V: FunctionSpace) -> None:
    kappas, places = [side.kappa for side in V.problem.sides], [np.empty((0, V.dimension))]
    for condition, _, rule in V.portions:
        if condition.kind == "dirichlet":
            is_faint = V.broken.field(kappas, rule) <= _VANISHING * rule.spread(
                V.kappa[rule.owners[:, 0]]
            )
            places.append(rule.points[rule.middles[rule.integrate(1.0 * ~is_faint) == 0]])
    if where := first_place(np.concatenate(places), V.broken.ranks):
        warn(
            f"kappa vanishes on a Dirichlet part of the boundary, as near {where}, where "
            "the value then has no effect; make that part 'neumann'",
            V.broken.ranks,
        )


def _suspect_segments(kappa: Expression, space: BrokenSpace, material: int) -> Floats:
    """Return the segments within a material along which κ changes most, (n, 2, d)."""
    elements, faces, mesh = space.elements, space.geometry.faces, space.geometry.background
    points = space.geometry.inner_points
    pairs = faces.elements[faces.is_physical]
    pairs = pairs[(elements.sides[pairs[:, 0]] == material) & elements.is_owned[pairs[:, 0]]]
    with np.errstate(all="ignore"):
        levels = np.log(evaluate((kappa,), points)[0])
    segments = [points[pairs[_largest(np.abs(levels[pairs[:, 0]] - levels[pairs[:, 1]]))]]]

    # A thin layer may lie between those points, but a formula tells where it switches.
    switches = [node.arguments[0] for node in in_order([kappa]) if node.head is np.sign]
    whole = np.flatnonzero((elements.sides == material) & elements.is_owned & ~elements.is_cut)
    for switch in filter(has_bounds, switches):
        vertices = mesh.vertices(elements.cells[whole])
        low, high = bounds(switch, vertices.min(axis=1), vertices.max(axis=1))
        near = vertices[(low < 0) & (high > 0)][:_SEGMENTS]
        segments += [near[:, [0, corner]] for corner in range(1, mesh.dimension + 1)]
    return np.concatenate(segments)


def _largest(values: Floats) -> Ints:
    return np.argsort(-np.nan_to_num(values), kind="stable")[:_SEGMENTS]


def _jumps(kappa: Expression, segments: Floats) -> Floats:
    """Return the points at which κ jumps on some segments."""
    shares = (np.arange(_STEPS + 1)[:, None] + 0.382) / (_STEPS + 1)
    points = segments[:, :1] + shares * (segments[:, 1:] - segments[:, :1])
    values = evaluate((kappa,), points.reshape(-1, points.shape[2]))[0].reshape(points.shape[:2])
    with np.errstate(all="ignore"):
        steps = np.nan_to_num(np.abs(np.diff(np.log(values), axis=1)), posinf=0)
    largest = steps.max(axis=1)
    rows = np.flatnonzero((largest > _NOTICEABLE) & (largest >= _SUDDEN * steps.sum(axis=1)))
    at = steps[rows].argmax(axis=1)
    return (points[rows, at] + points[rows, at + 1]) / 2
