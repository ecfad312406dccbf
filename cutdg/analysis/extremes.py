"""The least and the greatest value of solutions on their physical domain."""

from itertools import combinations

import numpy as np

from cutdg._runtime.arrays import Floats, Mask, across
from cutdg._runtime.ranks import Ranks
from cutdg.analysis.function import DiscreteFunction
from cutdg.assembly.space import BrokenSpace
from cutdg.shapes.layout import Layout

# The elements that are searched for each extreme, and the parts that their edges are cut into.
_CANDIDATES, _SEARCH_PIECES = 8, {2: 12, 3: 6}


def extremes(
    layout: Layout, solutions: list[DiscreteFunction], ranges: Floats
) -> list[dict[str, float]]:
    """``ranges`` has those of some samples in each owned element, (2, solutions, elements)."""
    space, geometry = solutions[0].space, solutions[0].space.geometry
    is_cut = space.elements.is_cut[slice(*space.elements.owned)]
    at_nodes = np.array(
        [[across(end, u.coefficients) for end in (np.minimum, np.maximum)] for u in solutions]
    )
    lows = np.minimum(ranges[0], np.where(is_cut, np.inf, at_nodes[:, 0]))
    highs = np.maximum(ranges[1], np.where(is_cut, -np.inf, at_nodes[:, 1]))
    least, greatest = lows.min(axis=1, initial=np.inf), highs.max(axis=1, initial=-np.inf)
    is_flat = geometry.order == 1 and not geometry.curved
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
    return [{"minimum": low, "maximum": high} for low, high in pairs]


def _at_corners(
    layout: Layout, space: BrokenSpace, solutions: list[DiscreteFunction], chosen: Mask
) -> Floats:
    """Return linear solutions at the corners of what one plane leaves of some owned elements."""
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
    space: BrokenSpace, solutions: list[DiscreteFunction], scores: list[Floats], pieces: int
) -> Floats:
    """Return the solutions on the elements with the least scores, up to their edges and corners."""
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
    """Return which scores are among the few least of all ranks."""
    limit = np.partition(scores, _CANDIDATES)[_CANDIDATES] if len(scores) > _CANDIDATES else np.inf
    own = np.flatnonzero(scores <= limit)
    own = own[np.argsort(scores[own], kind="stable")[:_CANDIDATES]]
    least = np.sort(np.concatenate(ranks.gather(scores[own])))[:_CANDIDATES]
    is_among = np.zeros(len(scores), dtype=bool)
    is_among[own] = scores[own] <= least.max(initial=-np.inf)
    return is_among
