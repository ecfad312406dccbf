"""Floating conductors at any contrast, and pure Neumann problems."""

import math
import warnings

import pytest
from conftest import coarse, solved
from hard_cases import LEFT_TO_RIGHT

import cutdg

pytestmark = pytest.mark.filterwarnings("error::cutdg.CutDGWarning")
SQUARE = {"box": [[-1, 1], [-1, 1]], "cells": 24}
# By symmetry, a conductor at the centre of u = 1 + x is at 1.
CENTRED = SQUARE | {"level_set": "hypot(x, y) - 0.3", "dirichlet": "1 + x"}


@pytest.mark.parametrize("solver", ["direct", "cg", {"method": "cg", "library": "scipy"}], ids=str)
@pytest.mark.parametrize("kappa", [[1e10, 1], [1e16, 1], [1, 1e-16]], ids=str)
def test_a_floating_conductor_has_the_right_potential(kappa, solver):
    result = solved(CENTRED, kappa=kappa, solver=solver)
    assert result.solution([0.1, 0.1]) == pytest.approx(1, abs=1e-8)


def test_without_safeguards_rounding_takes_it():
    with warnings.catch_warnings(action="ignore"):  # the lost pivot may have either sign
        keys = CENTRED | {"dirichlet": "x^2", "kappa": [1e16, 1], "solver": "direct"}
        lost, kept = (solved(keys, safeguards=flag).solution([0.1, 0.1]) for flag in (False, True))
    assert abs(lost - kept) > 0.03


@coarse
def test_a_floating_ball_keeps_its_potential_and_energy():
    keys = {"box": [[-1, 1]] * 3, "cells": 8, "level_set": "sqrt(x^2 + y^2 + z^2) - 0.5"}
    keys["dirichlet"] = "1 + x - 0.125*x/(x^2 + y^2 + z^2)^1.5"
    mild, extreme = (solved(keys, kappa=[contrast, 1]) for contrast in (1e4, 1e16))
    assert extreme.solution([0.1, 0.1, 0]) == pytest.approx(1, abs=1e-7)
    assert extreme.energy == pytest.approx(mild.energy, rel=1e-3)


@coarse
def test_each_conductor_has_its_own_potential():
    grid = {"box": [[0, 1], [0, 1]], "cells": 36, "level_set": "cos(6*pi*x) + cos(6*pi*y) + 1"}
    result = solved(grid, kappa=[1e16, 1], boundary=LEFT_TO_RIGHT, solver="cg")
    centres = [1 / 6, 1 / 2, 5 / 6]
    assert result.solution([[x, 0.5] for x in centres]) == pytest.approx(centres, abs=1e-3)


@pytest.mark.parametrize("shell", [1e15, 1e12, 1e8, 1e4])
def test_a_conductor_may_float_inside_another(shell):
    materials = [
        {"kappa": 1e16, "level_set": "hypot(x, y) - 0.3"},
        {"kappa": shell, "level_set": "hypot(x, y) - 0.5"},
        {"kappa": 1},
    ]
    result = solved(SQUARE, materials=materials, dirichlet="1 + x")
    assert result.solution([0.1, 0.1]) == pytest.approx(1, abs=1e-8)


def test_too_many_grades_of_conductors_are_warned_of():
    rings = [
        {"kappa": 30.0**n, "level_set": f"hypot(x, y) - {0.9 - 0.07 * n}"} for n in range(9, 0, -1)
    ]
    with pytest.warns(cutdg.CutDGWarning) as caught:
        solved(SQUARE, materials=[*rings, {"kappa": 1}], dirichlet="1 + x")
    assert any("grades of better conductors" in str(warning.message) for warning in caught)


def test_a_heated_conductor_rises_until_its_heat_gets_out():
    core = {"kappa": 1e16, "level_set": "hypot(x, y) - 0.3", "source": 1}
    result = solved(SQUARE, order=2, level_set="hypot(x, y) - 0.9", materials=[core, {"kappa": 1}])
    assert result.solution([0, 0]) == pytest.approx(0.3**2 / 2 * math.log(3), rel=1e-3)


def test_a_weak_robin_condition_holds_a_conductor():
    cooled = {"kind": "robin", "alpha": 1, "value": 0}
    result = solved(
        SQUARE, order=2, level_set="hypot(x, y) - 0.5", kappa=1e14, source=1, boundary=cooled
    )
    assert result.solution([0, 0]) == pytest.approx(0.25, rel=1e-6)


@pytest.mark.parametrize("solver", ["direct", "cg"])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_pure_neumann_problem_is_right_whichever_side_comes_first(sign, solver):
    keys = {"cells": [4, 32], "order": 3, "kappa": [1e-12, 1e-18], "boundary": "neumann"}
    keys |= {"level_set": f"0.06*x + {sign}*y + 0.8", "exact": ["x^3 - y*x", "y^3 + x^2"]}
    assert solved(SQUARE | keys, solver=solver).error_l2 < 1e-7


ELECTRODES = {"box": [[0, 1], [0, 1]], "cells": 16, "level_set": "0.2 - abs(x - 0.5)"}


def test_electrodes_at_different_potentials_have_the_right_fluxes():
    result = solved(ELECTRODES, kappa=[1e16, 1], boundary=LEFT_TO_RIGHT)
    assert [result.energy, *map(abs, list(result.fluxes.values())[:2])] == pytest.approx([2.5] * 3)


def test_fluxes_that_rounding_spoils_are_warned_of():
    with pytest.warns(cutdg.CutDGWarning, match="miss their balance"):
        solved(ELECTRODES, kappa=[1e16, 1], boundary=LEFT_TO_RIGHT, safeguards=False)
