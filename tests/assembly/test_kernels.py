"""The vectorised kernels against plain formulas, at lengths that do not fill their lanes."""

import numpy as np
import pytest

from cutdg._runtime.kernels import kernel
from cutdg._runtime.lanes import load, product, store, total
from cutdg.fem.assembly.basis import Basis
from cutdg.fem.assembly.local import sum_products
from cutdg.mesh.background import Background
from cutdg.mesh.reference import lobatto_lattice
from cutdg.quadrature.rule import Rule

COUNTS = np.array([1, 7, 8, 9, 70, 3])


@pytest.mark.parametrize("is_half", [False, True])
@pytest.mark.parametrize("size", [3, 4, 10, 20, 21])
def test_products_are_summed_over_each_pieces_points(size, is_half):
    random, sides = np.random.default_rng(size), np.array([0, 1, 1])
    pairs = np.array([[0, 0], [1, 0], [2, 0], [1, 1], [0, 2]])
    tables, weights = random.random((3, size, COUNTS.sum())), random.random((5, COUNTS.sum()))
    expected = np.zeros((len(COUNTS), 2, size, 2, size))
    for (trial, test), own in zip(pairs, weights, strict=True):
        products = np.einsum("p,ip,jp->pij", own, tables[trial], tables[test])
        sums = np.add.reduceat(products, COUNTS.cumsum() - COUNTS)
        expected[:, sides[trial], :, sides[test]] += sums
    expected = expected.reshape(-1, 2 * size, 2 * size)
    expected = expected + is_half * expected.transpose(0, 2, 1)
    found = sum_products(COUNTS, tables, sides, pairs, weights, 2 * size, is_half)
    assert found == pytest.approx(expected, rel=1e-13)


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
    slopes = basis.at(cells, COUNTS, points, normals)[1][:, 0]
    assert (slopes * own).sum(axis=1) == pytest.approx((gradient * normals).sum(axis=1))
    assert basis.function_at(cells, rule, coefficients) == pytest.approx(u)
    parts = [basis.function_at(cells, rule, c) for c in basis.differentiated(cells, coefficients)]
    assert np.transpose(parts) == pytest.approx(gradient)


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


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", [float, complex])
def test_lobatto_nodes_come_without_a_warning_if_numpy_gives_complex_roots(monkeypatch, kind):
    roots = np.polynomial.Legendre.roots
    monkeypatch.setattr(np.polynomial.Legendre, "roots", lambda self: roots(self).real.astype(kind))
    inner = (1 + np.array([1, -1]) / np.sqrt(5)) / 2
    assert lobatto_lattice.__wrapped__(2, 3)[:, 0] == pytest.approx([1, *inner, 0])
