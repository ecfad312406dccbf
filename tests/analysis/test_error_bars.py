"""Error bars hold the true answers, and ``precision`` refines until they are short."""

import json
import math
import re
import warnings

import known_answers
import numpy as np
import pytest
from conftest import DISC, coarse, polynomial_data, problem, run, solved
from parts import binary_stl, block

import cutdg
from cutdg.diffusion.error_bars import answers, with_bar

pytestmark = pytest.mark.filterwarnings("error::cutdg.CutDGWarning")
HEATED = DISC | {"source": 1, "probes": [[0.03, -0.02], [5, 5]]}
L_SHAPE = known_answers.draw(5)[0] | {"order": None, "cells": 12, "ghost_penalty": None}
L_INTEGRAL = known_answers.draw(5)[1]["integral"]


def test_known_answers_lie_within_bars_that_are_not_needlessly_long():
    seeds = range(2000, 2000 + 3 * len(known_answers.FAMILIES))
    pairs = [pair for seed in seeds for pair in known_answers.errors_and_bars(seed).values()]
    errors, bars = np.transpose(pairs)
    assert np.mean(errors <= bars) >= 0.95
    assert np.median(bars / errors.clip(min=1e-300)) <= 5


@coarse
def test_bars_are_nested_as_the_answers_are_and_change_none():
    plain, result = solved(HEATED), cutdg.solve(problem(HEATED), error_bars=True)
    assert "error_bars" not in plain.summary()
    assert answers(result.summary()) == answers(plain.summary())
    assert answers(result.error_bars).keys() == answers(plain.summary()).keys()
    assert result.error_bars["probes"][1] is None
    assert abs(result.probes[0] - 0.71**2 / 4) < result.error_bars["probes"][0]


def test_an_exact_solution_has_no_bars_to_speak_of():
    result = cutdg.solve(problem(DISC, **polynomial_data(2, 2, 1)), error_bars=True)
    assert result.error_bars["energy"] < 1e-6 * result.energy


@coarse
def test_bars_do_not_depend_on_a_constant_added_to_u():
    keys = HEATED | {"probes": [[0.1, 0.2]]}
    cold, warm = (cutdg.solve(problem(keys, dirichlet=u), error_bars=True) for u in (0, 293.15))
    for key in ("energy", "fluxes", "probes"):  # ∫ u gains the constant times the volume's error
        assert warm.error_bars[key] == pytest.approx(cold.error_bars[key], rel=0.01)


@coarse
def test_bars_are_saved_with_a_result(tmp_path):
    result = cutdg.solve(problem(HEATED), error_bars=True)
    result.save(tmp_path / "result.npz")
    assert cutdg.load(tmp_path / "result.npz").error_bars == result.error_bars


@pytest.mark.parametrize("order", [None, 1])
def test_precision_is_met_at_a_corner_and_raises_only_an_unstated_order(order):
    result = solved(L_SHAPE, precision=0.002 if order is None else 0.02, order=order)
    assert result.order > 1 if order is None else result.order == 1
    assert abs(result.integral - L_INTEGRAL) < result.error_bars["integral"]
    assert result.error_bars["integral"] < (0.02 if order else 0.002) * result.integral


def test_precision_finds_a_probe_that_has_little_of_the_energy():
    keys, k = known_answers.draw(8)[0] | {"order": 1, "cells": 10}, 2 * math.pi
    keys["boundary"] = known_answers.held("a", "y > 0.999999", f"sin({k}*x)")
    result = solved(keys, probes=[[0.25, 0.6]], precision=0.02)
    assert result.probes[0] == pytest.approx(math.sinh(0.6 * k) / math.sinh(k), rel=0.02)


def test_precision_alone_suffices_for_a_file(tmp_path):
    cube = binary_stl(tmp_path / "cube.stl", block())
    result = solved({"level_set": cube, "source": 1, "precision": 0.02})
    assert result.integral == pytest.approx(0.0201685, rel=0.02)


def test_a_precision_that_is_not_reached_names_the_answer():
    with pytest.warns(cutdg.CutDGWarning, match="precision 1e-06 was not reached.*bar of '"):
        result = solved(L_SHAPE, precision=1e-6, max_unknowns=3000)
    assert result.unknowns <= 3000


@pytest.mark.parametrize("value", [0, -0.1, 1, "fine"])
def test_a_bad_precision_is_named(value):
    with pytest.raises(cutdg.InputError, match="precision"):
        problem(DISC, precision=value)


def test_answers_that_are_five_percent_off_are_warned_of():
    checked = 0
    for seed in range(3000, 3000 + 2 * len(known_answers.FAMILIES)):
        keys, known = known_answers.draw(seed)
        with warnings.catch_warnings(action="ignore", category=cutdg.CutDGWarning):
            result = solved(keys, order=1)
        found = {" ".join(map(str, path)): own for path, own in answers(result.summary()).items()}
        # The estimate does not speak of a probe beside a singularity.
        if any(abs(found[n] / known[n] - 1) > 0.05 for n in known if "probes" not in n):
            assert any("does not resolve" in text for text in result.warnings)
            checked += 1
    assert checked >= 3


@pytest.mark.parametrize(
    ("value", "bar", "text"),
    [
        (0.0171234, 0.00046, "0.01712 ± 0.00046"),
        (1e-9, 0.31, "0 ± 0.31"),
        (293.1549, 0.012, "293.155 ± 0.012"),
    ],
)
def test_only_digits_that_mean_something_are_printed(value, bar, text):
    assert with_bar(value, bar) == text


def test_the_command_prints_bars(problem_file):
    path = problem_file(HEATED, order=2)
    assert re.search(r"integral.* ± ", run("solve", path, "--error-bars").stdout)
    summary = json.loads(run("solve", path, "--error-bars", "--json").stdout)
    assert abs(summary["integral"] - math.pi * 0.71**4 / 8) < summary["error_bars"]["integral"]
