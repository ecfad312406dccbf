"""Quadrature for the polyhedral cutter: on a clipping's fragments, and on the facets between them.

The facets are recomputed for each batch of cells, since all of them at once would fill the memory.
`polytope_rules` then builds rules of degree 2k on them, or on the cones over them.
"""

import math

import numpy as np

from cutdg._runtime.arrays import Ints, Mask
from cutdg._runtime.threads import thread_map
from cutdg.cut.polyhedral.clipping import Clipping, batched, own_facets
from cutdg.cut.polyhedral.cones import batches_with, cones
from cutdg.cut.topology.fragments import INSIDE
from cutdg.quadrature.polytope_rules import rule_on_cones, rule_on_facets
from cutdg.quadrature.rule import Rule


def volume_rule(clipping: Clipping, wanted: Mask, order: int) -> Rule:
    """Return a rule on the ``wanted`` fragments, with their numbers as owners."""
    trees = clipping.partition

    def rule_in(rows: Ints) -> Rule:
        facets = own_facets(trees, rows)
        bases, apexes, owners = cones(clipping, facets, wanted)
        return rule_on_cones(trees.mesh, facets, bases, apexes, owners, order)

    return Rule.join(thread_map(rule_in, batches_with(clipping, wanted)))


def adjacency_rule(clipping: Clipping, wanted: Mask, order: int) -> Rule:
    """Return a rule on the ``wanted`` adjacencies, with normals out of their first fragments.

    Where the normal varies, its products with polynomials of degree 2k − 1 are exact too.
    """
    trees, fragments = clipping.partition, clipping.fragments
    places = np.zeros((len(trees.cells), trees.mesh.dimension + 2), dtype=bool)
    cells = fragments.cells[fragments.adjacencies[wanted, 0]]
    places[np.searchsorted(trees.cells, cells), fragments.faces[wanted] - INSIDE] = True

    def rule_in(rows: Ints) -> Rule:
        facets = clipping.facets(rows, places[rows, 0].copy(), places[rows, 1:])
        adjacencies, is_turned = clipping.adjacencies_of(facets)
        chosen = np.flatnonzero((adjacencies >= 0) & wanted[adjacencies])
        normals = facets.normals[chosen] * np.where(is_turned[chosen], -1, 1)[:, None]
        return rule_on_facets(trees.mesh, facets, chosen, normals, adjacencies[chosen], order)

    return Rule.join(thread_map(rule_in, batched(trees, np.flatnonzero(places.any(axis=1)))))


def rule_bytes(clipping: Clipping, order: int) -> float:
    """Estimate the memory that making all the rules takes."""
    dimension = clipping.partition.mesh.dimension
    points = 4 * math.comb(2 * order + dimension, dimension) * len(clipping.partition.cells)
    return 16.0 * (dimension + 1) * points
