"""Users' forms against the built-in ones, exact integrals and the divergence theorem."""

from math import factorial

import numpy as np
import pytest
from conftest import DISC, ROUND, STABILISING, needs_petsc, problem, system_of

import cutdg
from cutdg.fem import Space, dot, first, jump, mean, projection, second

SQUARE = {"box": [[0, 1], [0, 1]], "cells": 4, "level_set": "x - 0.6"}
every_setting = pytest.mark.parametrize(
    "keys",
    [
        ROUND[dimension] | {"order": order, "geometry": "linear"} | mesh
        for dimension in (2, 3)
        for order, mesh in [(1, {}), (2, {"mesh": "unstructured"}), (3, {})]
    ],
    ids=lambda keys: f"{len(keys['box'])}D order {keys['order']}",
)


def stiffness(u, v, at):
    return dot(u.grad, v.grad)


def mass(u, v, at):
    return u.value * v.value


def sipg(u, v, at):
    penalty = 50 / at.h * jump(u.value) * jump(v.value)
    return penalty - mean(u.dn) * jump(v.value) - jump(u.value) * mean(v.dn)


def nitsche(u, v, at):
    return 50 / at.h * u.value * v.value - u.dn * v.value - u.value * v.dn


def poisson(V):
    A = V.matrix(stiffness, "cells") + V.matrix(sipg, "faces") + V.matrix(nitsche, "boundary")
    return A + V.ghost_penalty()


def assert_close(found, expected, tolerance=1e-12):
    found, expected = (getattr(own, "to_scipy", lambda own=own: own)() for own in (found, expected))
    assert abs(found - expected).max() <= tolerance * abs(expected).max()


def random_function(V, seed=0):
    return V.function(np.random.default_rng(seed).standard_normal(V.unknowns))


@every_setting
def test_sipg_as_a_user_writes_it_is_the_built_in_one(keys):
    stated = problem(keys, safeguards=False, source="sin(x)")
    V, system = Space(stated), system_of(stated)
    assert_close(poisson(V), system.matrix)
    assert_close(V.vector(lambda v, at: np.sin(at.x[0]) * v.value, "cells"), system.load)


def test_an_interface_problem_as_a_user_writes_it_is_the_built_in_one():
    stated, kappa = problem(DISC, order=2, kappa=[2, 7], safeguards=False), np.array([2, 7])
    V = Space(stated)
    A = V.matrix(lambda u, v, at: 2 * stiffness(u, v, at), "cells", material="1")
    A += V.matrix(lambda u, v, at: 7 * stiffness(u, v, at), "cells", material=1)
    for region in ("faces", "boundary"):
        A += V.matrix(lambda u, v, at: kappa[at.material] * sipg(u, v, at), region)
    A += V.matrix(lambda u, v, at: sipg(u, v, at) / mean(1 / kappa[at.material]), "interfaces")
    assert_close(A + V.ghost_penalty(), system_of(stated).matrix)


@every_setting
def test_the_divergence_theorem_holds_element_by_element(keys):
    """(w·∇u, v) + (u, w·∇v) is what flows through the faces, which fixes the sign of n and jump."""
    V, wind = Space(problem(keys)), np.array([1.0, -2.0, 0.5])[: len(keys["box"])]
    inside = V.matrix(lambda u, v, at: dot(wind, u.grad) * v.value, "cells")
    through = sum(
        V.matrix(lambda u, v, at: dot(wind, at.n) * jump(u.value * v.value), region)
        for region in ("faces", "boundary")
    )
    assert_close(inside + inside.T, through, 1e-11)
    assert not inside.is_symmetric and through.is_symmetric


def test_a_row_belongs_to_a_test_function():
    V = Space(problem(SQUARE))
    A = V.matrix(lambda u, v, at: u.grad[0] * v.value, "cells").to_scipy()
    one, x = (V.interpolate(text).coefficients.ravel() for text in ("1", "x"))
    assert (one @ A @ x, x @ A @ one) == pytest.approx((0.6, 0))


@every_setting
@pytest.mark.parametrize("region", ["faces", "ghost_faces", "boundary"])
def test_a_matrix_a_vector_and_an_integral_of_one_form_agree(keys, region):
    def form(u, v, at):
        flux = mean(dot(u.grad, at.x)) + first(u.derivative(2)) * at.h
        return flux * jump(np.cos(at.x[1]) * v.value + v.dn) + dot(jump(u.grad), mean(v.grad))

    V = Space(problem(keys))
    u, v = random_function(V), random_function(V, 1)
    product = V.matrix(form, region) @ u
    assert_close(V.vector(lambda v, w, at: form(w, v, at), region, u), product)
    assert V.integral(form, region, u, v) == pytest.approx(product @ v.coefficients.ravel())


@every_setting
@pytest.mark.parametrize("region", ["cells", "faces", "active_cells", "face_patches"])
def test_translates_share_their_blocks_and_get_what_each_would_alone(keys, region):
    def form(u, v, at):
        if "cells" in region:
            return (1 + at.material) * u.grad[1] * v.value / at.h
        return (1 + at.material) * first(u.grad[1]) * second(v.value) / at.h

    V = Space(problem(keys, kappa=[1, 1]))
    shared = V.matrix(form, region)
    alone = V.matrix(lambda u, v, at: (1 + 0 * at.x[0]) * form(u, v, at), region)
    assert_close(shared, alone)
    if "mesh" not in keys:
        assert len(shared.terms[-1].blocks) < len(shared.terms[-1].owners) / 4


def test_regions_have_their_measures():
    top = {"kind": "neumann", "name": "top", "where": "y == 1"}
    V = Space(problem(SQUARE, boundary=[top]))

    def measure(region, **narrowing):
        return V.integral(lambda at: 1, region, **narrowing)

    assert (measure("cells"), measure("active_cells")) == pytest.approx((0.6, 0.75))
    assert (measure("cut_cells"), measure("boundary")) == pytest.approx((0.25, 3.2))
    assert measure("faces") == pytest.approx(2 + 3 * 0.6 + 4 * 0.6 * np.sqrt(2))
    assert measure("ghost_faces") == pytest.approx(1 + 3 * 0.25 + np.sqrt(2))
    assert measure("boundary", condition="top") == pytest.approx(0.6)
    assert measure("boundary", condition="rest") == pytest.approx(2.6)
    assert measure("interfaces") == 0
    V = Space(problem(SQUARE, kappa=[1, 2]))
    assert (measure("cells", material="2"), measure("interfaces")) == pytest.approx((0.4, 1))
    assert V.integral(lambda at: jump(at.material) * at.n[0], "interfaces") == pytest.approx(-1)


@pytest.mark.parametrize("j", range(5))
def test_derivatives_along_the_normal(j):
    V = Space(problem(SQUARE, order=3, boundary=[{"kind": "neumann", "part": "surface"}]))
    found = V.integral(
        lambda w, at: w.derivative(j), "boundary", V.interpolate("x^3"), condition="1"
    )
    assert found == pytest.approx(6 / factorial(3 - j) * 0.6 ** (3 - j) if j < 4 else 0)


@pytest.mark.parametrize("region", ["face_patches", "node_patches", "agglomerates"])
def test_the_projection_is_the_best_polynomial_on_each_patch(region):
    V = Space(problem(DISC, order=2))
    u, patch = random_function(V), V.region(region).pieces[0].owners[:1]
    cells = patch[patch >= 0][:, None]

    def on_patch(form, *known):
        return V.integral(form, V.region("active_cells").touching(is_member), *known)

    is_member = np.isin(np.arange(V.unknowns // 6), cells)
    basis = [V.interpolate(text) for text in ("1", "x", "y", "x^2", "x*y", "y^2")]
    moments = np.array([[on_patch(mass, a, b) for a in [*basis, u]] for b in basis])
    expected = moments[:, -1] @ np.linalg.solve(moments[:, :-1], moments[:, -1])
    for form in (
        lambda u, v, at: projection(u.value) * v.value,
        lambda u, v, at: projection(u.value) * projection(v.value),
    ):
        assert (V.matrix(form, patch) @ u) @ u.coefficients.ravel() == pytest.approx(
            expected, rel=1e-6
        )


def test_numpy_and_python_work_on_symbols():
    V, K = Space(problem(DISC, order=2)), np.array([[2.0, 1.0], [1.0, 3.0]])

    def spelled(u, v, at):
        return sum(K[i, j] * u.grad[j] * v.grad[i] for i, j in np.ndindex(2, 2))

    assert_close(
        V.matrix(
            lambda u, v, at: np.dot(K @ u.grad, v.grad) / 2 + K @ u.grad @ v.grad / 2, "cells"
        ),
        V.matrix(spelled, "cells"),
    )

    def chosen(u, v, at):
        speed = dot((1, 2), at.n)
        return np.where(speed > 0, first(u.value), second(u.value)) * speed * jump(v.value)

    def upwind(u, v, at):
        flux = dot((1, 2), mean(u.value) * at.n) + abs(dot((1, 2), at.n)) / 2 * jump(u.value)
        return flux * jump(v.value)

    A = V.matrix(upwind, "faces")
    assert_close(V.matrix(chosen, "faces"), A)
    assert_close(np.float64(3) * A - A / 2 + (-A), 1.5 * A.to_scipy())


def test_masks_add_as_numbers_and_a_coefficient_is_taken_as_it_stands():
    def form(u, v, at):
        weight = np.ones_like(at.h)
        first_part = weight * mass(u, v, at)
        weight *= 5
        return first_part + (at.x[0] < 2) * mass(u, v, at) + (at.x[1] < 2) * mass(u, v, at)

    V = Space(problem(DISC))
    assert_close(V.matrix(form, "cells"), 3 * V.matrix(mass, "cells"))


def test_a_matrix_keeps_the_values_that_its_form_had():
    V, matrices = Space(problem(DISC)), []
    for factor in (1, 2):
        matrices.append(V.matrix(lambda u, v, at: factor * u.value * v.value, "cells"))  # noqa: B023
    assert_close(2 * matrices[0], matrices[1])


@needs_petsc
def test_petsc_gets_the_same_matrix():
    A = Space(problem(DISC)).matrix(lambda u, v, at: u.grad[0] * v.value, "cells")
    assert np.array_equal(A.to_petsc().convert("dense").getDenseArray(), A.to_scipy().toarray())


@pytest.mark.parametrize(
    ("form", "region", "complaint"),
    [
        (lambda u, v, at: u.value * u.value * v.value, "cells", "bilinear"),
        (lambda u, v, at: u.value**2 * v.value, "cells", "bilinear"),
        (lambda u, v, at: np.sin(u.value) * v.value, "cells", "applies sin.*bilinear"),
        (lambda u, v, at: np.abs(u.grad)[0] * v.value, "cells", "bilinear"),
        (lambda u, v, at: v.value / u.value, "cells", "bilinear"),
        (lambda u, v, at: max(u.value, 0) * v.value, "cells", "bilinear"),
        (lambda u, v, at: (u.value + 1) * v.value, "cells", "not bilinear.*has no u"),
        (lambda u, v, at: u.value, "cells", "not bilinear.*has no v"),
        (lambda u, v, at: jump(u.value) * v.value, "cells", "jump on cells"),
        (lambda u, v, at: u.dn * v.value, "cells", "normal on cells"),
        (lambda u, v, at: u.value * v.value, "faces", "two values"),
        (lambda u, v, at: u.grad * v.grad, "cells", "use dot"),
        (lambda u, v, at: u.grad * v.value, "cells", "use dot"),
        (lambda u, v, at: u * v, "cells", "take its .value"),
        (lambda u, v, at: dot((1, 2, 3), u.grad) * v.value, "cells", "3 and 2 parts"),
        (lambda u, v, at: 1j * u.value * v.value, "cells", "not a real one"),
        (lambda u, v, at: np.inf * u.value * v.value, "cells", "not finite"),
        (lambda u, v, at: np.ones(2) * u.value * v.value, "cells", "use dot"),
        (lambda u, v, at: u.derivative(-1) * v.value, "boundary", "whole number"),
        (lambda u, v, at: projection(u.value) * v.value, "cells", "region of patches"),
        (lambda u, v, at: dot(u.grad, v.grad), "node_patches", "only values"),
        (lambda u, v, at: None, "cells", "returns nothing"),
        (lambda u, v: u.value * v.value, "cells", r"function of \(u, v, at\)"),
        (mass, "cell", "did you mean 'cells'"),
        (mass, [[0, 10**6]], "rows of element numbers"),
    ],
)
def test_a_bad_form_says_what_is_wrong(form, region, complaint):
    with pytest.raises(cutdg.InputError, match=complaint):
        Space(problem(DISC)).matrix(form, region)


def test_bad_names_and_other_spaces_are_refused():
    V, other = Space(problem(DISC)), Space(problem(DISC, cells=9))
    for call, complaint in [
        (lambda: V.matrix(mass, "cells", material="iron"), "material: unknown"),
        (lambda: V.matrix(mass, "boundary", condition="top"), "condition: unknown"),
        (lambda: V.vector(lambda v, at: at.h, "cells"), "not linear"),
        (lambda: V.matrix(mass, "cells") + other.matrix(mass, "cells"), "different spaces"),
        (lambda: V.integral(lambda w, at: w.value, "cells", other.interpolate(1)), "another space"),
        (lambda: V.solve(poisson(V), np.ones(5)), "a vector of"),
    ]:
        with pytest.raises(cutdg.InputError, match=complaint):
            call()


@pytest.mark.parametrize("kind", STABILISING)
@pytest.mark.filterwarnings("ignore::cutdg.CutDGWarning")
def test_a_function_stands_for_a_built_in_penalty_in_every_answer(kind):
    stated = problem(DISC, order=2, kappa=[1, 50], exact="sin(x)*y", safeguards=False)
    ours, theirs = (
        cutdg.solve(stated.replace(ghost_penalty=own))
        for own in (lambda V: V.ghost_penalty(kind), kind)
    )
    assert (ours.error_l2, ours.error_estimate) == pytest.approx(
        (theirs.error_l2, theirs.error_estimate)
    )


def test_a_penalty_must_be_symmetric():
    def lopsided(V):
        return V.matrix(lambda u, v, at: jump(u.dn) * jump(v.value), "ghost_faces")

    with pytest.raises(cutdg.InputError, match="not symmetric"):
        system_of(problem(DISC, ghost_penalty=lopsided))
