"""Answers that are hard to get are right, or have a wide bar and a warning that names the cause."""

import warnings
from math import log, pi, sqrt

import hard_answers
import numpy as np
import pytest
from conftest import coarse, problem, solved
from hard_answers import ENDS, SQUARE
from known_answers import held

import cutdg

pytestmark = pytest.mark.filterwarnings("error::cutdg.CutDGWarning")
UNIT_DISC = {"box": [[-1.1, 1.1]] * 2, "cells": 32, "level_set": "hypot(x, y) - 1"}
WOUND = {
    "xx": "1 + 1e10*y^2/(x^2 + y^2)",
    "yy": "1 + 1e10*x^2/(x^2 + y^2)",
    "xy": "-1e10*x*y/(x^2 + y^2)",
}
PELLET = {"level_set": "hypot(x, y) - 0.4", "kappa": 1e-6, "reaction": 1e4}
CRACK = {"between": [1, 2], "resistance": "5e5*(1 + sign(abs(y - 0.49) - 0.0005))"}
# The keys, the answer, its value, and the cause that a warning must name.
CASES = {
    "a well": (
        {"axisymmetric": True, "box": [[0, 5000], [0, 300]], "cells": [32, 2]}
        | {"level_set": "0.05 - x", "kappa": 1e-4, "source": 1e-10}
        | {"boundary": [held("a", "x < 1", 0), held("b", "x == 5000", 0), "neumann"]},
        ("fluxes", "a"),
        -0.10233,
        "misses its boundary or interface value",
    ),
    "a reactive skin": (
        UNIT_DISC | {"dirichlet": "1 + x", "materials": [PELLET, {}]},
        ("fluxes", "rest"),
        0.24244,
        "misses its boundary or interface value",
    ),
    "a wound ring": (
        UNIT_DISC
        | {"level_set": "max(hypot(x, y) - 1, 0.5 - hypot(x, y))", "kappa": WOUND}
        | {"boundary": held("a", "hypot(x, y) < 0.75", 1)},
        ("fluxes", "a"),
        2 * pi / log(2),
        "anisotropic",
    ),
    "a dip of kappa": (
        SQUARE
        | {"cells": 32, "kappa": "1/(1 + 1000*exp(-((x - 0.41)/0.001)^2))", "boundary": ENDS},
        ("fluxes", "a"),
        1 / (1 + sqrt(pi)),
        "kappa has a narrow",
    ),
    "a pinhole": (
        SQUARE
        | {"cells": 32, "materials": [{"level_set": "x - 0.51"}, {}]}
        | {"contacts": [CRACK], "boundary": ENDS},
        ("contacts", "1-2"),
        0.1957,
        "misses its boundary or interface value",
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_an_answer_that_two_orders_agree_on_has_a_wide_bar_and_a_named_cause(name):
    keys, (kind, own), value, cause = CASES[name]
    with warnings.catch_warnings(action="ignore", category=cutdg.CutDGWarning):
        result = cutdg.solve(problem(keys, order=2), error_bars=True)
    assert 0.1 * abs(value) < abs(getattr(result, kind)[own] - value) < result.error_bars[kind][own]
    assert cause in " ".join(result.warnings)


def test_refinement_finds_a_tiny_electrode():
    strip = held("b", "x == 1 and abs(y - 0.5) < 5e-6", 0)
    keys = {"cells": 16, "source": 1, "boundary": [held("a", "x == 0", 0), strip, "neumann"]}
    result = solved(SQUARE | keys, precision=0.01)
    assert abs(result.integral - 0.27804) < result.error_bars["integral"] < 0.003


@pytest.mark.slow
def test_refinement_finds_a_pinhole():
    result = solved(CASES["a pinhole"][0], cells=16, precision=0.02)
    assert abs(result.contacts["1-2"] - 0.1957) < result.error_bars["contacts"]["1-2"] < 0.004


@pytest.mark.parametrize("solver", ["direct", "cg"])
@pytest.mark.parametrize(
    ("side", "kappas", "resistance", "far", "volts"),
    [
        (0.01, (5.8e7, 3.7e7), 1000, {"kind": "dirichlet"}, 12),
        (1, (100, 100), 1e11, {"kind": "robin", "alpha": 1}, 1),
    ],
)
def test_the_fluxes_behind_a_large_resistance(side, kappas, resistance, far, volts, solver):
    materials = [{"level_set": f"x - {0.43 * side}", "kappa": kappas[0]}, {"kappa": kappas[1]}]
    result = solved(
        {"box": [[0, side]] * 2, "cells": 13, "order": 2, "materials": materials, "solver": solver},
        contacts=[{"between": [1, 2], "resistance": resistance}],
        boundary=[held("a", "x == 0", volts), far | {"where": f"x == {side}"}, "neumann"],
    )
    flows = result.fluxes["a"], result.contacts["1-2"], -result.fluxes["2"]
    assert flows == pytest.approx([volts * side / resistance] * 3, rel=1e-6, abs=0)


def test_four_layers_at_order_three_have_bars():
    layers = [(0.01, 0.025), (60, 0.55), (2, 0.625), (20, 2)]
    keys = {"materials": [{"kappa": kappa, "level_set": f"x - {x}"} for kappa, x in layers]}
    keys["contacts"] = [
        {"between": [n, n + 1], "resistance": R} for n, R in enumerate([20, 5, 6], 1)
    ]
    keys["boundary"] = [ENDS[0], {"kind": "robin", "where": "x == 1", "alpha": 0.01}, "neumann"]
    result = cutdg.solve(problem(SQUARE | keys, cells=10, order=3), error_bars=True)
    assert result.fluxes["a"] == pytest.approx(0.00748699, rel=1e-6)


@coarse
@pytest.mark.parametrize("ghost_penalty", ["face", "local"])
@pytest.mark.parametrize("order", [1, 2])
def test_a_robin_condition_is_robust_in_alpha(order, ghost_penalty):
    keys = UNIT_DISC | {"cells": 16, "order": order, "exact": "293 + sin(2*x)*exp(y)"}
    keys |= {"ghost_penalty": ghost_penalty, "solver": "cg"}
    dirichlet = solved(keys)
    for alpha in 10.0 ** np.array([0, 2, 3, 4, 8, 20]):
        robin = solved(keys, boundary=[{"kind": "robin", "alpha": alpha}])
        assert (
            robin.error_h1 < 1.3 * dirichlet.error_h1
            and robin.iterations < 2 * dirichlet.iterations
        )
        assert robin.error_estimate == pytest.approx(dirichlet.error_estimate, rel=0.4)
    assert robin.fluxes["1"] == pytest.approx(dirichlet.fluxes["rest"], abs=1e-6)


def test_a_temperature_that_a_huge_alpha_holds():
    robin = {"kind": "robin", "alpha": 1e20, "value": 293e20}
    result = solved(UNIT_DISC, source=4, boundary=[robin], probes=[[0, 0]])
    assert result.probes == pytest.approx([294], abs=1e-3)


@pytest.mark.parametrize("seeds", [range(10), pytest.param(range(200), marks=pytest.mark.slow)])
def test_no_answer_is_three_bars_off_without_a_warning(seeds):
    outcomes = [hard_answers.outcome(seed) for seed in seeds]
    assert not [own for own in outcomes if own[0] > 3 and not own[2]]
    assert any(not has_warned for _, _, has_warned in outcomes)
