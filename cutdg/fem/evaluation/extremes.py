"""The least and the greatest value of solutions on their physical domain."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from cutdg._runtime.arrays import Floats, Ints, Mask, across
from cutdg._runtime.ranks import Ranks, collective
from cutdg._runtime.threads import chunks, thread_map
from cutdg.cut.cutters import choose_cutter
from cutdg.exceptions import InputError
from cutdg.fem.assembly.broken import BrokenSpace
from cutdg.fem.evaluation.locating import materials_in
from cutdg.fem.function import DiscreteFunction
from cutdg.mesh.domain import Domain
from cutdg.mesh.reference import simplex_rule
from cutdg.quadrature.rule import Rule
from cutdg.shapes.layout import Layout

# How many elements are searched for each extreme, and by dimension into how many segments the
# search divides their edges.
_CANDIDATES, _SEARCH_PIECES = 8, {2: 12, 3: 6}


@collective
def extremes(*solutions: DiscreteFunction) -> list[tuple[float, float]]:
    """Return the pair (minimum, maximum) of each of some scalar functions of one space."""
    space, geometry, domain = solutions[0].space, solutions[0].space.geometry, solutions[0].domain
    if not isinstance(domain, Domain):
        raise InputError("extremes: a function from a file lacks its shapes; use V.function(uh)")
    if any(own.components or own.on_surface for own in solutions):
        raise InputError("extremes: it takes scalar functions on the domain, such as uh[0]")
    layout, ranges = domain.layout, _sampled_ranges(domain, solutions)
    is_cut = space.elements.is_cut[slice(*space.elements.owned)]
    at_nodes = np.array(
        [[across(end, u.coefficients) for end in (np.minimum, np.maximum)] for u in solutions]
    )
    lows = np.minimum(ranges[0], np.where(is_cut, np.inf, at_nodes[:, 0]))
    highs = np.maximum(ranges[1], np.where(is_cut, -np.inf, at_nodes[:, 1]))
    least, greatest = lows.min(axis=1, initial=np.inf), highs.max(axis=1, initial=-np.inf)
    is_flat = space.basis.order == 1 and not geometry.curved
    if is_flat and len(layout.level_sets) == 1:
        is_beyond = (at_nodes[:, 0] < least[:, None]) | (at_nodes[:, 1] > greatest[:, None])
        found = _at_corners(layout, space, solutions, is_cut & is_beyond.any(axis=0))
    else:
        pieces = 1 if is_flat else _SEARCH_PIECES[geometry.background.dimension]
        found = _searched(space, solutions, [*lows, *-highs], pieces)
    own = [
        np.minimum(least, found.min(axis=1, initial=np.inf)),
        np.maximum(greatest, found.max(axis=1, initial=-np.inf)),
    ]
    everyones = np.array(space.ranks.gather(own))
    pairs = zip(
        everyones[:, 0].min(axis=0).tolist(), everyones[:, 1].max(axis=0).tolist(), strict=True
    )
    return list(pairs)


def _sampled_ranges(domain: Domain, solutions: Sequence[DiscreteFunction]) -> Floats:
    """Return the least and the greatest value at quadrature points, (2, solutions, elements)."""
    space = solutions[0].space
    basis, elements, geometry = space.basis, space.elements, space.geometry
    ranges = np.full((2, len(solutions), len(solutions[0].coefficients)), np.inf)
    ranges[1] = -np.inf
    # Where a rule has negative weights, some points lie outside their element. Skip those points.
    cutter, has_slivers = choose_cutter(domain), (geometry.cut_cells.weights < 0).any()

    def on_uncut(rows: Ints) -> None:
        for number, u in enumerate(solutions):
            values = table @ u.coefficients.take(rows, axis=0).T
            ranges[:, number, rows] = values.min(axis=0), values.max(axis=0)

    def on_cut(whole: Rule) -> tuple[Ints, list[list[Floats]]]:
        rule = whole.of_pieces(elements.is_owned[whole.owners[:, 0]])
        owners, starts, ends = rule.owners[:, 0], rule.counts.cumsum() - rule.counts, []
        rows, cells = owners - elements.owned[0], elements.cells[owners]
        is_inside = not has_slivers or rule.spread(elements.sides[owners]) == materials_in(
            cutter, geometry.background, True, rule.spread(cells), rule.points, 0
        )
        for u in solutions if len(rule) else []:
            values = basis.function_at(cells, rule, u.coefficients[rows])
            least, most = (np.where(is_inside, values, far) for far in (np.inf, -np.inf))
            ends.append([np.minimum.reduceat(least, starts), np.maximum.reduceat(most, starts)])
        return rows, ends

    if basis.order > 1:  # a linear function has its extremes at the nodes
        table = basis.values(simplex_rule(domain.dimension + 1, basis.order + 2)[0])
        uncut = np.flatnonzero(~elements.is_cut[space.own])
        thread_map(on_uncut, [uncut[part] for part in chunks(len(uncut), len(table) / 2)])
    for rows, ends in thread_map(on_cut, geometry.cut_cells.split()):
        for number, (least, most) in enumerate(ends):
            np.minimum.at(ranges[0, number], rows, least)
            np.maximum.at(ranges[1, number], rows, most)
    return ranges


def _at_corners(
    layout: Layout, space: BrokenSpace, solutions: Sequence[DiscreteFunction], chosen: Mask
) -> Floats:
    """Return linear solutions at the corners of ``chosen`` elements that one plane each cuts."""
    rows = np.flatnonzero(chosen)
    elements = rows + space.elements.owned[0]
    vertices = space.geometry.background.vertices(space.elements.cells[elements])
    levels = layout.level_sets[0].snapped(vertices.reshape(-1, vertices.shape[2]))
    is_inner = space.elements.sides[elements] == layout.materials(np.full((1, 1), -1, np.int8))
    levels = levels.reshape(vertices.shape[:2]) * np.where(is_inner, 1, -1)[:, None]
    u = np.array([solution.coefficients[rows] for solution in solutions])

    ends = np.array(list(combinations(range(levels.shape[1]), 2)))
    cut, edges = np.nonzero(np.sign(levels)[:, ends].prod(axis=2) < 0)
    first, second = ends[edges].T
    shares = levels[cut, first] / (levels[cut, first] - levels[cut, second])
    on_edges = u[:, cut, first] + shares * (u[:, cut, second] - u[:, cut, first])
    return np.hstack([u[:, levels <= 0], on_edges])


def _searched(
    space: BrokenSpace, solutions: Sequence[DiscreteFunction], scores: list[Floats], pieces: int
) -> Floats:
    """Return the solutions' values on a sub-triangulation of the elements with the least scores."""
    is_cut = space.elements.is_cut[slice(*space.elements.owned)]
    candidates = [
        group[_is_among_least(own[group], space.ranks)]
        for group in (np.flatnonzero(is_cut), np.flatnonzero(~is_cut))
        for own in scores
    ]
    elements = np.unique(np.concatenate(candidates)) + space.elements.owned[0]
    triangulation = solutions[0].subtriangulation(elements, pieces)
    return np.array(
        [u.in_elements(triangulation.owners, triangulation.vertices)[0].ravel() for u in solutions]
    )


def _is_among_least(scores: Floats, ranks: Ranks) -> Mask:
    """Return which scores are among the `_CANDIDATES` least on all ranks."""
    limit = np.partition(scores, _CANDIDATES)[_CANDIDATES] if len(scores) > _CANDIDATES else np.inf
    own = np.flatnonzero(scores <= limit)
    own = own[np.argsort(scores[own], kind="stable")[:_CANDIDATES]]
    least = np.sort(np.concatenate(ranks.gather(scores[own])))[:_CANDIDATES]
    is_among = np.zeros(len(scores), dtype=bool)
    is_among[own] = scores[own] <= least.max(initial=-np.inf)
    return is_among
