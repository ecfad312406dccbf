"""Answers depend neither on a constant added to u, nor on the units, nor on the origin."""

import numpy as np
import pytest
from conftest import coarse, solved
from parts import two_walls

import cutdg

pytestmark = pytest.mark.filterwarnings("error::cutdg.CutDGWarning")


def answers(seed, offset=0.0, length=1.0, heat=1.0, origin=0.0):
    """Solve a random problem in other terms, and return its answers in the original ones."""
    random = np.random.default_rng(seed)
    dimension, order = (3, 1) if seed % 4 == 3 else (2, int(random.integers(1, 4)))
    x, y = (f"(({axis} - {origin})/{length})" for axis in "xy")
    (a, b), contrast = random.uniform(0.4, 0.6, 2), 10.0 ** random.integers(-4, 5)
    film = heat / length * random.uniform(1, 5)
    keys = {
        "box": [[origin, origin + length]] * dimension,
        "cells": 24 // dimension,
        "order": order,
    }
    keys |= {"source": f"{heat / length**2}*(1 + {x})", "solver": ["direct", "cg"][seed % 2]}
    keys["level_set"] = f"{y} - 0.8 - 0.1*sin(3*{x})"
    keys["materials"] = [
        {"kappa": heat * contrast, "level_set": f"{x} - {a} - 0.2*({y} - {b})^2"},
        {"kappa": heat},
    ]
    keys["boundary"] = [
        {"kind": "dirichlet", "where": f"x == {origin}", "value": f"{offset} + 0.01*{y}"},
        {"kind": "robin", "part": "surface", "alpha": film, "value": film * (offset - 0.5)},
        "neumann",
    ]
    result = solved(keys, probes=[[origin + length * 0.7] * dimension])
    values = [result.minimum, result.maximum, *result.probes, result.materials["2"]["mean"]]
    flows = np.array([result.energy, *result.fluxes.values()]) / heat / length ** (dimension - 2)
    return [*np.subtract(values, offset), *flows, result.error_estimate]


@coarse
@pytest.mark.parametrize("seed", range(8))
def test_other_terms_give_the_same_answers(seed):
    wanted = pytest.approx(answers(seed), rel=2e-5, abs=1e-8)
    assert answers(seed, offset=[293.15, -1e5][seed % 2]) == wanted
    assert answers(seed, length=10.0 ** (seed - 6), heat=10.0 ** (9 - 3 * seed)) == wanted
    assert answers(seed, origin=[1000.3, -77.7][seed % 2]) == wanted


@pytest.mark.parametrize("cold", [0, 293.15, 1e6])
@pytest.mark.parametrize("solver", ["direct", "cg"])
def test_a_small_flux_survives_temperatures_in_kelvin(cold, solver):
    walls = two_walls()
    walls[0]["value"], walls[1]["value"] = cold + 0.01, cold
    materials = [{"kappa": 400, "level_set": "x - 0.37"}, {"kappa": 0.004}]
    keys = {"box": [[0, 1]] * 3, "cells": 6, "materials": materials, "boundary": walls}
    result, flux = solved(keys, solver=solver), 0.01 / (0.37 / 400 + 0.63 / 0.004)
    assert [result.fluxes["cold"], -result.fluxes["hot"]] == pytest.approx([flux] * 2, rel=1e-5)
    assert result.error_estimate < 1e-3


def test_a_constant_solution_has_no_error_and_no_warning():
    keys = {"box": [[0, 1]] * 2, "cells": 12, "order": 2, "level_set": "x - 0.4 - y^2/3"}
    result = solved(keys, kappa=[1e4, 1], dirichlet=293.15)
    assert (result.minimum, result.maximum) == pytest.approx((293.15, 293.15), rel=1e-13)
    assert result.error_estimate == 0


def test_the_balance_is_checked_without_the_safeguards_too():
    keys = {"box": [[0, 1]] * 2, "cells": 8, "level_set": -1, "boundary": two_walls()}
    with pytest.warns(cutdg.CutDGWarning) as caught:
        solved(keys, safeguards=False, solver={"method": "cg", "tolerance": 0.3})
    assert any("miss their balance" in str(warning.message) for warning in caught)
