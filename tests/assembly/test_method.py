"""Patch tests, rates and robustness of the discretisation."""

import numpy as np
import pytest
from conftest import (
    BALL,
    DISC,
    ROUND,
    STABILISING,
    geometry_of,
    polynomial_data,
    problem,
    rate,
    solved,
    system_of,
)

import cutdg
from cutdg.diffusion.coercivity import smallest_beta
from cutdg.fem import Space, consistency_error, extension_constants

SMOOTH = {"exact": "sin(2*x + 1)*cos(3*y)"}
CONTRAST = {"kappa": [1, 1e6], "exact": ["sin(2*x + 1)*cos(3*y)", "cos(x - 2*y)/1e6"]}


@pytest.mark.parametrize("geometry", ["linear", "curved"])
@pytest.mark.parametrize("sides", [1, 2])
@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize("dimension", [2, 3])
def test_polynomials_are_reproduced(dimension, order, sides, geometry):
    keys = polynomial_data(dimension, order, sides)
    assert solved(ROUND[dimension], geometry=geometry, solver="direct", **keys).error_h1 < 1e-9


@pytest.mark.parametrize("kind", [*STABILISING[1:], "gradient", "none"])
@pytest.mark.parametrize("sides", [1, 2])
@pytest.mark.parametrize(("dimension", "order"), [(2, 1), (2, 2), (2, 3), (3, 1), (3, 2)])
def test_every_penalty_reproduces_polynomials(dimension, order, sides, kind):
    keys = polynomial_data(dimension, order, sides) | {"geometry": "linear", "solver": "direct"}
    assert solved(ROUND[dimension], ghost_penalty=kind, cells=7 - dimension, **keys).error_h1 < 1e-7


@pytest.mark.parametrize(
    "keys",
    [
        {"interface_weights": "cut_volume"},
        {"data": "interpolated"},
        {"mesh_size": "diameter"},
        {"cells": [5, 11], "box": [[-1, 2], [-0.5, 1]]},
        {"kappa": ["2 + x", "3 - y"]},
        {
            "boundary": [
                {"kind": "neumann", "where": "x == 1"},
                {"kind": "robin", "alpha": 3, "where": "y > 0"},
            ]
        },
    ],
    ids=lambda keys: next(iter(keys)),
)
def test_options_keep_the_method_consistent(keys):
    assert solved(DISC | polynomial_data(2, 2, 2), geometry="linear", **keys).error_h1 < 1e-9


@pytest.mark.parametrize("kind", STABILISING)
@pytest.mark.parametrize("data", [SMOOTH, CONTRAST], ids=["boundary", "contrast"])
@pytest.mark.parametrize("order", [1, 2, 3])
def test_rates_are_optimal(order, data, kind):
    keys = DISC | data | {"order": order, "ghost_penalty": kind}
    assert rate(keys, [24, 48], "error_energy") > order - 0.15
    assert rate(keys, [24, 48], "error_l2") > order + 1 - 0.2


@pytest.mark.parametrize(
    "kind", [pytest.param(k, marks=[pytest.mark.slow] * (k == "node_patch")) for k in STABILISING]
)
def test_rates_are_optimal_in_3d(kind):
    keys = BALL | {"exact": "sin(x + y - z)", "ghost_penalty": kind}
    assert rate(keys, [12, 24], "error_h1") > 0.85
    assert rate(keys, [12, 24], "error_l2") > 1.8


def vanishing_on(level_set):
    return {"level_set": level_set, "exact": f"({level_set})*exp(x - y/2)", "dirichlet": 0}


@pytest.mark.parametrize("level_set", ["x^2 + y^2 - 0.53", "(x/0.83)^2 + (y/0.52)^2 - 1"])
@pytest.mark.parametrize("order", [2, 3])
def test_data_on_the_true_boundary_need_curved_geometry(level_set, order):
    keys = DISC | vanishing_on(level_set) | {"order": order}
    assert rate(keys, [16, 32, 64], "error_l2") > order + 1 - 0.15
    assert rate(keys, [16, 32, 64], "error_l2", geometry="linear") < 2.2


def test_data_on_a_true_sphere_give_third_order():
    assert rate(BALL | vanishing_on("x^2 + y^2 + z^2 - 0.53"), [8, 16], "error_l2", order=2) > 2.85


@pytest.mark.parametrize("kappa", [[1, 1e6], [1e6, 1]])
@pytest.mark.parametrize("order", [2, 3])
def test_a_true_circular_interface_gives_optimal_order(order, kappa):
    exact = [f"(x^2 + y^2 - 0.53)*exp(x - y/2)/{value}" for value in kappa]
    keys = DISC | {"level_set": "x^2 + y^2 - 0.53", "kappa": kappa, "exact": exact}
    assert rate(keys, [16, 32, 64], "error_l2", order=order, jump=0, flux_jump=0) > order + 1 - 0.15


@pytest.mark.parametrize(
    "keys",
    [
        {"boundary": {"kind": "neumann", "where": "x > 0.1"}},
        {"boundary": {"kind": "robin", "alpha": "2 + x"}},
        {"boundary": "neumann"},
        {"kappa": "2 + sin(3*x*y)"},
        {"kappa": ["1 + x^2", "100*exp(y)"], "interface_weights": "cut_volume"},
    ],
    ids=["mixed", "robin", "neumann", "variable kappa", "cut-volume weights"],
)
@pytest.mark.parametrize("order", [1, 2])
def test_other_conditions_and_coefficients_give_optimal_rates(order, keys):
    assert rate(DISC | SMOOTH | keys, [24, 48], "error_h1", order=order) > order - 0.15
    assert rate(DISC | SMOOTH | keys, [24, 48], "error_l2", order=order) > order + 1 - 0.2


def test_stated_robin_data_give_the_known_solution():
    # −∇·(2∇u) = 8 with 2 ∂ₙu + 4u = 1 on r = 1/2 has u = 1 − r².
    robin = {"kind": "robin", "alpha": 4, "value": 1}
    result = solved(DISC, level_set="hypot(x, y) - 0.5", order=2, kappa=2, source=8, boundary=robin)
    assert result.solution([[0, 0], [0.3, 0.2]]) == pytest.approx([1, 0.87], abs=1e-5)


def test_each_floating_part_has_zero_mean():
    two_discs = "min(hypot(x - 0.55, y), hypot(x + 0.55, y)) - 0.3"
    keys = DISC | {"level_set": two_discs, "cells": 20, "order": 2, "exact": "x + y^2"}
    assert solved(keys, boundary="neumann").integral == pytest.approx(0, abs=1e-12)
    one = solved(keys, boundary={"kind": "neumann", "where": "x > 0"})
    assert one.error_h1 < 1e-9
    assert one.solution([[-0.55, 0], [0.55, 0]]) == pytest.approx([-0.55, -(0.3**2) / 4], abs=1e-5)


def test_unbalanced_neumann_data_warn():
    with pytest.warns(cutdg.CutDGWarning, match="do not balance"):
        solved(DISC, source=1, boundary="neumann")


def sliver_condition(dimension, width, **keys):
    box = {"box": [[0, 1]] * dimension, "cells": 4, "geometry": "linear"}
    matrix = system_of(problem(box, level_set=f"x - 0.5 - {width}/4", **keys)).matrix
    return cutdg.condition_number(matrix).value


@pytest.mark.parametrize("kind", STABILISING)
@pytest.mark.parametrize("kappa", [1, [1, 10]], ids=["boundary", "interface"])
@pytest.mark.parametrize(("dimension", "order"), [(2, 1), (2, 2), (2, 3), (3, 1), (3, 2)])
def test_conditioning_is_bounded_as_a_sliver_shrinks(dimension, order, kappa, kind):
    keys = {"order": order, "kappa": kappa, "ghost_penalty": kind}
    values = [sliver_condition(dimension, width, **keys) for width in (1e-2, 1e-5, 1e-8)]
    assert max(values) < 3 * min(values)


def test_without_a_ghost_penalty_it_is_not():
    thick, thin = (sliver_condition(2, width, ghost_penalty="none") for width in (1e-2, 1e-5))
    assert thin > 1e3 * thick


def test_the_gradient_penalty_fails_ep3_and_only_ep3():
    def constants(kind, width):
        corner = problem(DISC, level_set=f"x + y - {width}", ghost_penalty=kind)
        return extension_constants(Space(corner))

    for kind in ("face", "gradient"):
        thick, thin = constants(kind, 1e-2), constants(kind, 1e-4)
        growing = {name for name in thick if thin[name] > 10 * thick[name]}
        assert growing == ({"ep3"} if kind == "gradient" else set())


@pytest.mark.parametrize("kind", STABILISING)
def test_penalties_are_weakly_consistent(kind):
    problems = [problem(DISC | SMOOTH, cells=n, order=2, ghost_penalty=kind) for n in (16, 32)]
    coarse, fine = (consistency_error(Space(p), p.exact) for p in problems)
    assert np.log2(coarse / fine) > 2


def test_the_smallest_beta_is_where_the_matrix_turns_definite():
    disc = problem(DISC, order=2)
    beta = smallest_beta(disc, geometry_of(disc))
    below, above = (system_of(disc.replace(beta=f * beta)).matrix.toarray() for f in (0.98, 1))
    assert np.linalg.eigvalsh(below)[0] < 0 < np.linalg.eigvalsh(above)[0]
