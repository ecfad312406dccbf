"""Fragments fill their cells, their adjacencies enclose them, and their rules have their degree."""

import numpy as np
import pytest
from parts import hull

from cutdg.cut.polyhedral.clipping import clip
from cutdg.cut.polyhedral.cones import simplices_of
from cutdg.cut.topology.fragments import BEYOND
from cutdg.mesh.background import Background
from cutdg.quadrature.clipped_rules import adjacency_rule, volume_rule
from cutdg.quadrature.rule import Rule
from cutdg.shapes.tree import Tree


def clipped(dimension, cells=None):
    """Cut stretched cells by a convex shell with many facets, and walls thinner than a cell."""
    points = np.random.default_rng(1).normal(size=(60 * dimension, dimension))
    outer, volume, _ = hull(0.8 * points / np.linalg.norm(points, axis=1, keepdims=True))
    planes = np.linalg.solve(outer, np.ones((len(outer), dimension, 1)))[..., 0]

    def material_at(points):
        gauge = (points @ planes.T).max(axis=1)
        return ((gauge > 1) | (gauge < 0.95)).astype(np.int8)

    mesh = Background(((-1.0, 0.9),) * dimension, (3, 2, 2)[:dimension])
    cells = np.arange(np.prod(mesh.cells) * mesh.shapes) if cells is None else cells
    surfaces = [(Tree.of(scale * outer), np.zeros(dimension)) for scale in (1, 0.95)]
    return clip(mesh, cells, surfaces, 0, material_at, material_at), volume * (1 - 0.95**dimension)


@pytest.mark.parametrize(("dimension", "order"), [(2, 1), (2, 3), (3, 1), (3, 2)])
def test_rules_have_degree_2k_and_obey_the_divergence_theorem(dimension, order):
    clipping, volume = clipped(dimension)
    fragments, count = clipping.fragments, len(clipping.fragments.cells)
    everything = np.ones(count, dtype=bool)
    inner = volume_rule(clipping, everything, order)
    assert inner.integrate()[fragments.materials == 0].sum() == pytest.approx(volume, rel=1e-12)
    assert inner.weights.min() > 0

    slope = np.array([0.7, -0.4, 0.5])[:dimension]

    def totals(rule, power, factors=1, owners=None):
        owners = rule.owners[:, 0] if owners is None else owners
        values = rule.integrate(factors * (0.3 + rule.points @ slope) ** power)
        return np.bincount(np.where(owners == BEYOND, count, owners), values, count + 1)[:count]

    owners, simplices = simplices_of(clipping, everything)
    plain = Rule.on_simplices(owners[:, None], simplices, order + 1)
    assert totals(inner, 2 * order) == pytest.approx(totals(plain, 2 * order), abs=1e-12)
    assert len(inner.weights) < len(plain.weights) / 2

    around = adjacency_rule(clipping, np.ones(len(fragments.faces), dtype=bool), order)
    power = 2 * order - 1
    out, back = (
        totals(around, power, around.normals @ slope, side)
        for side in fragments.adjacencies[around.owners[:, 0]].T
    )
    divergence = totals(inner, power - 1, power * slope @ slope)
    assert out - back == pytest.approx(divergence, abs=1e-11)


@pytest.mark.parametrize("dimension", [2, 3])
def test_a_cell_s_fragments_do_not_depend_on_the_other_cells(dimension):
    whole, _ = clipped(dimension)
    some, _ = clipped(dimension, whole.partition.cells[1::3])
    shared = np.isin(whole.fragments.cells, some.partition.cells)
    assert np.array_equal(whole.fragments.materials[shared], some.fragments.materials)
    rules = volume_rule(whole, shared, 1), volume_rule(some, shared[shared], 1)
    assert np.array_equal(rules[0].points, rules[1].points)
