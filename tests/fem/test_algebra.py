"""A slip in a form gives the right value, or an error that names the remedy."""

import math

import numpy as np
import pytest
from conftest import DISC, ROUND
from scipy.special import j0
from test_forms import assert_close, mass, random_function, stiffness

import cutdg
from cutdg.fem import CutMesh, Space, dot, first, jump, mean, trace

K = np.array([[2.0, 1.0], [0.5, 3.0]])
BOX = [[-1, 1], [-1, 1]]


@pytest.fixture(scope="module")
def V():
    materials = [{"name": "core", "level_set": "hypot(x, y) - 0.6"}, {"name": "rest"}]
    return Space(CutMesh(box=BOX, cells=16, order=2, materials=materials))


@pytest.mark.parametrize(
    ("form", "region", "value"),
    [
        (lambda w, at: mean(dot(K @ w.grad, at.n)), "interfaces", 10 * np.pi * 0.36),
        (lambda w, at: at.n @ K @ mean(w.grad), "interfaces", 10 * np.pi * 0.36),
        (lambda w, at: first(np.dot(K, w.grad)).dot(at.n), "interfaces", 10 * np.pi * 0.36),
        (lambda w, at: mean(K.tolist() @ w.grad) @ at.n, "interfaces", 10 * np.pi * 0.36),
        (lambda w, at: mean(K @ np.where(True, w.grad, 0)) @ at.n, "interfaces", 10 * np.pi * 0.36),
        (lambda w, at: dot(K @ w.grad, w.grad), "cells", 80 / 3),
        (lambda w, at: (at.x - np.array([0.5, 0.25]))[0], "cells", -2),
        (lambda w, at: (at.x * (3, 1) - [0.5, at.x[0]])[1] ** 2, "cells", 8 / 3),
        (lambda w, at: np.linalg.norm(at.x) ** 2, "cells", 8 / 3),
        (lambda w, at: np.linalg.norm(at.x, axis=0) ** 2, "cells", 8 / 3),
        (lambda w, at: np.sum(w.grad**2), "cells", 32 / 3),
        (lambda w, at: (w.grad**2).sum(), "cells", 32 / 3),
        (lambda w, at: mean(np.linalg.norm(w.grad)), "interfaces", 1.2 * 1.2 * np.pi),
        (lambda w, at: np.inner(at.x, at.x), "cells", 8 / 3),
        (lambda w, at: trace(w.hessian) + np.trace(K @ w.hessian.T), "cells", 4 * 14),
        (lambda w, at: np.linalg.det(w.hessian), "cells", 16),
        (lambda w, at: 2 if at.h > 0.1 else 1, "cells", 8),
        (lambda w, at: math.sqrt(8 * at.h) + 0 * at.h.max(), "cells", 4),
        (lambda w, at: j0(0 * at.x[0]) * np.any(at.x[0] < 5), "cells", 4),
        (
            lambda w, at: w.value - at.evaluate("x^2 + y^2") + at.evaluate([0, 1]),
            "cells",
            4 - 0.36 * np.pi,
        ),
    ],
)
def test_tensor_algebra_acts_at_each_point(V, form, region, value):
    assert V.integral(form, region, V.interpolate("x^2 + y^2")) == pytest.approx(value, rel=1e-5)


@pytest.mark.parametrize(
    ("form", "remedy"),
    [
        (lambda w, at: np.linalg.norm([at.x[0], at.x[1]]), "other points of its batch"),
        (lambda w, at: np.linalg.norm(np.array(at.x)), "other points of its batch"),
        (lambda w, at: np.sum(at.h), "other points of its batch"),
        (lambda w, at: w.value - w.value.mean(), "other points of its batch"),
        (lambda w, at: at.x[0].max(), "other points of its batch"),
        (lambda w, at: at.x[0][0, 0], "other points of its batch"),
        (lambda w, at: np.linalg.norm(at.x, axis=-1), "other points|shape"),
        (lambda w, at: 1 if at.x[0] > 0 else 0, "np.where"),
        (lambda w, at: max(w.value, 0.5), "np.where"),
        (lambda w, at: 1 if np.array([1, 2])[at.material] > 1 else 0, "np.where"),
        (lambda w, at: math.sin(at.x[0]), "NumPy's functions"),
        (lambda w, at: (at.x - np.array([1, 2, 3]))[0], "shapes do not fit"),
        (lambda w, at: (np.eye(3) @ w.grad)[0], "3 and 2 parts"),
        (lambda w, at: np.linalg.solve(K, w.grad)[0], "write it with dot"),
        (lambda w, at: 2 * w, "take its .value"),
        (lambda w, at: np.log(0 * at.h), "not finite"),
    ],
)
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_slip_is_refused(V, form, remedy):
    w = V.interpolate("x^2 + y^2")
    with pytest.raises(cutdg.InputError, match=remedy):
        V.integral(form, "cells", w)
    with pytest.raises(cutdg.InputError, match=remedy):
        V.matrix(lambda u, v, w, at: form(w, at) * u.value * v.value, "cells", w)


def test_a_condition_on_h_is_refused_where_h_varies():
    V = Space(CutMesh(**DISC, mesh="unstructured"))
    with pytest.raises(cutdg.InputError, match=r"np\.where"):
        V.matrix(lambda u, v, at: (1 if at.h > 0.24 else 2) * mass(u, v, at), "cells")


def test_a_batch_of_two_points_is_not_taken_for_a_vector():
    V = Space(CutMesh(mesh=([[0, 0], [1, 0], [0, 1], [1, 1]], [[0, 1, 2], [1, 2, 3]])))
    moved = V.integral(lambda at: at.x - np.array([0.5, 0.25]), "cells", rough=True)
    assert moved == pytest.approx([0, 0.25])


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("region", ["cells", "faces"])
def test_second_derivatives_of_symbols_and_of_known_functions(dimension, region):
    V = Space(CutMesh(**ROUND[dimension], order=3, geometry="linear", mesh="unstructured"))
    side = mean if region == "faces" else lambda w: w
    w = V.interpolate("x^2*y - y^3")
    entries = V.integral(lambda w, at: side(w.hessian) * (1 + at.x[0]), region, w)
    expected = V.integral(lambda at: 2 * at.x[:2] * (1 + at.x[0]), region)
    assert entries[:2, :2] == pytest.approx(
        np.array([expected[::-1], [expected[0], -3 * expected[1]]])
    )

    def form(u, v, at):
        return side(u.hessian[0][1] + at.x @ u.hessian @ at.x) * side(trace(v.hessian) + v.value)

    u, v = random_function(V), random_function(V, 1)
    product = (V.matrix(form, region) @ u) @ v.coefficients.ravel()
    assert product == pytest.approx(V.integral(form, region, u, v))


def test_functions_add_scale_and_own_their_coefficients(V):
    unknowns = np.ones(V.unknowns)
    one, x = V.function(unknowns), Space(V.mesh, order=1).interpolate("x")
    unknowns += 1
    combination = 1 - (np.float64(3) * x - one / 2) + V.interpolate("y^2") + -x
    assert combination([0.1, 0.2]) == pytest.approx(1.5 - 0.4 + 0.04)
    assert not np.shares_memory(V.function(one).coefficients, one.coefficients)


def test_a_function_is_known_in_every_space_on_its_mesh(V):
    linear, w = Space(V.mesh, order=1), V.interpolate("x^2")
    assert linear.vector(lambda v, w, at: w.value * v.value, "cells", w).sum() == pytest.approx(
        4 / 3
    )
    x = linear.interpolate("x")
    assert V.integral(lambda w, x, at: w.value * x.grad[0], "cells", w, x) == pytest.approx(4 / 3)
    assert_close(V.matrix(mass, "cells") @ x, V.matrix(mass, "cells") @ V.interpolate("x"))
    with pytest.raises(cutdg.InputError, match="higher order"):
        linear.matrix(mass, "cells") @ w


def test_other_meshes_and_bad_numbers_are_refused():
    tall, wide = (Space(CutMesh(box=BOX, cells=n, level_set=-1)) for n in ([4, 8], [8, 4]))
    small, large = (
        Space(CutMesh(box=BOX, cells=4, level_set=f"hypot(x, y) - {r}")) for r in (0.6, 0.61)
    )
    A, uh = small.matrix(stiffness, "cells"), small.interpolate("x")
    assert small.unknowns == large.unknowns
    for call, complaint in [
        (lambda: tall.integral(lambda w, at: w.grad[0], "cells", wide.interpolate("x")), "another"),
        (lambda: tall.interpolate("x") + wide.interpolate("x"), "different cut meshes"),
        (lambda: A + large.matrix(mass, "cells"), "different spaces"),
        (lambda: large.solve(A, np.ones(large.unknowns)), "this space"),
        (lambda: np.nan * A, "finite"),
        (lambda: A / 0, "zero"),
        (lambda: uh * np.inf, "finite"),
        (lambda: small.interpolate(lambda x, y: np.exp(1j * x)), "complex"),
        (lambda: small.function(1j * uh.coefficients), "real"),
    ]:
        with pytest.raises(cutdg.InputError, match=complaint):
            call()
    again = Space(CutMesh(box=BOX, cells=4, level_set="hypot(x, y) - 0.6"))
    assert_close(again.matrix(stiffness, "cells") + A, 2 * A)


@pytest.mark.parametrize("keys", [{}, {"mesh": "unstructured"}, {"axisymmetric": True}])
def test_integrals_and_energies_by_element(keys):
    shape = {"box": [[0, 1], [0, 1]], "cells": 16, "level_set": "hypot(x - 0.1, y) - 0.8"}
    V = Space(CutMesh(**shape, order=2, **keys))
    w = random_function(V)

    def jumps(u, v, at):
        return at.h * jump(u.dn) * jump(v.dn)

    shares = V.integral(jumps, "faces", w, w, per_element=True)
    assert shares.sum() == pytest.approx(V.integral(jumps, "faces", w, w))
    assert V.energy(jumps, "faces", w) == pytest.approx(shares)
    assert V.matrix(jumps, "faces").energy(w) == pytest.approx(shares)
    assert V.energy(mass, "cells", w) == pytest.approx(
        V.integral(mass, "cells", w, w, per_element=True)
    )
    assert V.integral(lambda at: 1, "cells", per_element=True) == pytest.approx(
        V.mesh.elements.volume
    )
    ghost = V.ghost_penalty("node_patch")
    assert ghost.energy(w).sum() == pytest.approx(w.coefficients.ravel() @ (ghost @ w))
