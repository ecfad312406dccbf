"""The vectorised kernels against plain formulas, at lengths that do not fill their lanes."""

import numpy as np
import pytest

import cutdg
from cutdg.assembly.basis import Basis
from cutdg.assembly.terms import gram
from cutdg.kernels import kernel
from cutdg.lanes import load, product, store, total
from cutdg.mesh.background import Background
from cutdg.mesh.reference import monomials, multi_indices, quintic_tetrahedron_rule, simplex_rule
from cutdg.quadrature.rule import Rule

COUNTS = np.array([1, 7, 8, 9, 70, 3])


@pytest.mark.parametrize("size", [3, 4, 10, 20, 42])
def test_gram_sums_over_each_pieces_points(size):
    random = np.random.default_rng(size)
    weights, (left, right) = random.random(COUNTS.sum()), random.random((2, COUNTS.sum(), 2, size))
    products = np.einsum("p,pci,pcj->pij", weights, left, right)
    expected = np.add.reduceat(products, COUNTS.cumsum() - COUNTS)
    assert gram(COUNTS, weights, left, right) == pytest.approx(expected, rel=1e-13)


@pytest.mark.parametrize("order", [1, 2, 3, 5])
@pytest.mark.parametrize("dimension", [2, 3])
def test_the_basis_reproduces_a_polynomial_and_its_derivatives(dimension, order):
    random = np.random.default_rng(order)
    basis = Basis(Background(((0.0, 1.0),) * dimension, (1,) * dimension), order)
    cells, slope = np.arange(len(COUNTS)) % dimension, random.random(dimension)
    points, normals = random.random((2, COUNTS.sum(), dimension))
    rule = Rule(cells[:, None], COUNTS, points, np.ones(len(points)), normals)
    coefficients = (1 + basis.nodes(cells) @ slope) ** order
    u, gradient = (
        (1 + points @ slope) ** order,
        np.outer((1 + points @ slope) ** (order - 1), order * slope),
    )

    own = rule.spread(coefficients)
    values, gradients = basis.at(cells, COUNTS, points)
    assert (values * own).sum(axis=1) == pytest.approx(u)
    assert np.einsum("pdn,pn->pd", gradients, own) == pytest.approx(gradient)
    assert (basis.trace(cells, rule)[1] * own).sum(axis=1) == pytest.approx(
        (gradient * normals).sum(axis=1)
    )
    assert np.column_stack(basis.function_at(cells, rule, coefficients)) == pytest.approx(
        np.column_stack([u, gradient])
    )


@kernel
def _every_operation(blocks, singles, out, width):
    lanes = load(singles, 1, width)
    store(out, 1, product(blocks, 1, lanes) * lanes - lanes * 2 + 1)
    return total(lanes)


@pytest.mark.parametrize("size", [2, 3, 8, 15, 20])
def test_compiled_lanes_of_any_width_mean_what_numpy_does_and_touch_nothing_else(size):
    random = np.random.default_rng(size)
    blocks, singles = random.random((2, size, size)), random.random(size + 2, dtype=np.float32)
    found, expected = np.zeros((2, size + 2))
    width = (0,) * size
    assert _every_operation(blocks, singles, found, width) == pytest.approx(
        _every_operation.__wrapped__(blocks, singles, expected, width), rel=1e-14
    )
    assert found == pytest.approx(expected, rel=1e-13)


def test_fourteen_points_integrate_all_quintics_and_no_more():
    for degree, is_exact in ((0, True), (5, True), (6, False)):
        powers = multi_indices(4, degree)
        found, expected = (
            weights @ monomials(points, powers)
            for points, weights in (quintic_tetrahedron_rule(), simplex_rule(4, 4))
        )
        assert (found == pytest.approx(expected, rel=1e-14)) == is_exact
    assert len(quintic_tetrahedron_rule()[1]) == 14


def test_a_fine_mesh_gets_the_smaller_rule_and_the_same_errors(monkeypatch):
    keys = {"box": [[-1, 1]] * 3, "cells": 60, "exact": "sin(3*x)*exp(y - z)"}
    problem = cutdg.Problem(**keys, level_set="sqrt(x^2 + y^2 + z^2) - 0.3")
    smaller = cutdg.solve(problem)
    assert len(smaller.solution.space.data_rule[1]) == 14
    monkeypatch.setattr("cutdg.assembly.space._FINE", np.inf)
    usual = cutdg.solve(problem)
    assert (smaller.error_l2, smaller.error_h1) == pytest.approx(
        (usual.error_l2, usual.error_h1), rel=1e-5
    )
