"""Contacts, tensors, reactions and bodies of revolution, alone and together."""

import math

import numpy as np
import pytest
import pyvista as pv
from conftest import DISC, ROOT, STABILISING, coarse, problem, solved, system_of
from parts import binary_stl, block, two_walls
from physics_cases import TERMS, keys_of

import cutdg
from cutdg.fem import Space

pytestmark = pytest.mark.filterwarnings("error::cutdg.CutDGWarning")
CASES = [(term, d) for d in (2, 3) for term in TERMS if (term, d) != ("axisymmetric", 3)]
SQUARE = {"box": [[0, 1], [0, 1]], "cells": 8, "order": 2}
LAYERS = [{"name": "brick", "kappa": 0.8, "level_set": "x - 0.37"}, {"name": "foam", "kappa": 0.04}]


@pytest.mark.parametrize(
    ("term", "dimension", "order"),
    [
        pytest.param(term, d, k, marks=[pytest.mark.slow] * (d == 3 and term != "all"))
        for term, d in CASES
        for k in (1, 2, 3)
    ],
)
def test_polynomials_are_exact(term, dimension, order):
    result = solved(keys_of(term, dimension, order), solver="direct")
    assert result.error_h1 < 1e-7
    assert result.error_estimate < 1e-4


@pytest.mark.parametrize("penalty", STABILISING)
@pytest.mark.parametrize("more", [{"mesh": "unstructured"}, {"interface_weights": "cut_volume"}])
def test_all_terms_work_with_every_penalty_and_mesh(penalty, more):
    assert solved(keys_of("all", 2, 2) | more, ghost_penalty=penalty).error_h1 < 1e-8


@coarse
@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize(
    ("term", "dimension"),
    [pytest.param(*case, marks=[pytest.mark.slow] * (case[1] == 3)) for case in CASES],
)
def test_the_rates_are_optimal_and_the_estimate_follows(term, dimension, order):
    cells = [16, 32] if dimension == 2 else [[27, 40], [15, 22], [8, 12]][order - 1]
    results = [solved(keys_of(term, dimension, order, smooth=True), cells=n) for n in cells]
    assert not any(result.graded_cells for result in results)
    rates = [
        math.log(getattr(results[0], k) / getattr(results[1], k), cells[1] / cells[0])
        for k in ("error_h1", "error_l2")
    ]
    assert rates[0] > order - 0.15
    assert rates[1] > order + 0.7
    estimated = results[1].error_estimate * math.sqrt(results[1].energy)
    assert 1 / 3 < estimated / results[1].error_energy < 3


@pytest.mark.parametrize("term", [*TERMS, "aligned"])
def test_the_condition_number_is_independent_of_the_cut(term):
    keys = keys_of("tensor" if term == "aligned" else term, 2, 1) | {"cells": 12}
    keys |= {"kappa": {"xx": 1000, "yy": 1}} if term == "aligned" else {}
    shifts = [[0, shift] for shift in np.linspace(0, 1 / 6, 12)]
    values = [
        cutdg.condition_number(system_of(problem(keys, shift=s)).blocks).value for s in shifts
    ]
    assert max(values) < 10 * min(values)


@pytest.mark.parametrize("resistance", [0, 1e-8, 0.5, 1e8, 1e12])
@pytest.mark.parametrize("between", [["brick", "foam"], ["Foam", "brick"]])
def test_a_layered_wall_with_a_contact(resistance, between):
    contacts = [{"name": "joint", "between": between, "resistance": resistance}]
    result = solved(SQUARE, materials=LAYERS, contacts=contacts, boundary=two_walls())
    flux = 1 / (0.37 / 0.8 + resistance + 0.63 / 0.04)
    assert result.contacts["joint"] == pytest.approx(
        flux if between[0] == "Foam" else -flux, rel=1e-6
    )
    assert result.fluxes["hot"] == pytest.approx(flux, rel=1e-6, abs=1e-12)


@pytest.mark.parametrize("resistance", [1e-3, 1e4, 1e8, 1e12])
@pytest.mark.parametrize("solver", ["direct", "cg"])
def test_a_body_that_only_a_contact_holds_has_its_level(resistance, solver):
    materials = [{"name": "core", "source": 1, "level_set": "hypot(x, y) - 0.4"}, {"name": "shell"}]
    keys = DISC | {"level_set": "hypot(x, y) - 0.9", "cells": 16, "order": 2, "solver": solver}
    contacts = [{"between": ["core", "shell"], "resistance": resistance}]
    result = solved(keys, materials=materials, contacts=contacts, probes=[[0.6, 0]])
    assert result.contacts == pytest.approx({"core-shell": 0.16 * math.pi}, rel=1e-4)
    assert result.probes == pytest.approx([0.08 * math.log(1.5)], rel=3e-3)
    peak = 0.08 * math.log(0.9 / 0.4) + 0.2 * resistance + 0.04
    assert result.maximum == pytest.approx(peak, rel=1e-3)


def test_a_contact_stands_for_a_thin_layer():
    rod = {"name": "rod", "kappa": 400, "source": 1e7, "level_set": "hypot(x, y) - 0.01"}
    keys = {"box": [[-0.022, 0.022]] * 2, "cells": 32, "order": 2, "dirichlet": 20}
    keys |= {
        "level_set": "hypot(x, y) - 0.02",
        "materials": [rod, {"name": "sleeve", "kappa": 200}],
    }
    result = solved(keys, contacts=[{"between": ["rod", "sleeve"], "resistance": "2e-6/0.026"}])
    assert result.maximum == pytest.approx(26.203, abs=0.002)


@pytest.mark.parametrize("offset", [0, 293.15])
def test_a_cooling_fin(offset):
    root = {"name": "root", "kind": "dirichlet", "where": "x == 0", "value": offset + 1}
    keys = SQUARE | {"level_set": "y - 0.3", "kappa": 2, "reaction": 18, "source": 18 * offset}
    result = solved(keys, cells=16, boundary=[root, "neumann"])
    assert result.fluxes["root"] == pytest.approx(0.3 * 6 * math.tanh(3), rel=1e-4)
    assert result.minimum - offset == pytest.approx(1 / math.cosh(3), rel=1e-3)


@pytest.mark.parametrize("c", [5, 1e-6, 1e-12])
def test_an_insulated_part_with_a_reaction_is_not_singular(c):
    two = "min(hypot(x - 0.5, y), hypot(x + 0.5, y)) - 0.3"
    keys = {"level_set": two, "cells": 16, "reaction": c, "source": "2 + sign(x)", "order": 2}
    result = solved(DISC | keys, boundary="neumann")
    assert (result.minimum, result.maximum) == pytest.approx((1 / c, 3 / c), rel=1e-5)


BALL_OF_REVOLUTION = {"axisymmetric": True, "cells": [12, 24], "order": 2, "source": 1}


@pytest.mark.parametrize(
    "keys",
    [
        {"box": [[0, 1], [-1, 1]], "level_set": "hypot(x, y) - 0.9"},
        {"box": [[-0.13, 1], [-1, 1]], "level_set": "max(hypot(x, y) - 0.9, -x)"},
    ],
)
@pytest.mark.parametrize("boundary", [None, [{"kind": "dirichlet", "name": "skin"}, "neumann"]])
def test_a_heated_ball_is_a_body_of_revolution(keys, boundary):
    result, volume = solved(BALL_OF_REVOLUTION | keys, boundary=boundary), 4 / 3 * math.pi * 0.9**3
    assert result.maximum == pytest.approx(0.9**2 / 6, rel=1e-4)
    found = (
        result.volume,
        result.surface,
        -sum(result.fluxes.values()),
        result.integral,
        result.energy,
    )
    wanted = volume, 4 * math.pi * 0.81, volume, volume * 0.81 / 15, volume * 0.81 / 15
    assert found == pytest.approx(wanted, rel=1e-4)


def test_a_users_forms_have_the_bodys_measure():
    V = Space(problem(BALL_OF_REVOLUTION, box=[[0, 1], [-1, 1]], level_set="y"))
    assert V.integral(lambda at: 1 + 0 * at.h, "cells") == pytest.approx(math.pi)


@coarse
def test_a_spot_on_the_axis_delivers_its_power():
    spot = {"kind": "neumann", "where": "y == 1", "value": "exp(-x^2/1e-8)/(pi*1e-8)"}
    result = solved(SQUARE, axisymmetric=True, level_set=-1, boundary=spot)
    assert result.fluxes == pytest.approx({"1": 1, "rest": -1}, rel=1e-4)


def test_a_tensors_flux_and_energy_reach_the_files(tmp_path):
    kappa = {"xx": "2 + y", "yy": 1, "zz": 3, "xz": 0.5}
    keys = {"level_set": binary_stl(tmp_path / "p.stl", block()), "cells": 3, "order": 2}
    result = solved(keys, kappa=kappa, exact="x + 2*z")
    assert result.energy == pytest.approx(2.5 + 2 + 12)
    result.save(tmp_path / "u.zip")
    for own, error in ((result, 1e-5), (cutdg.load(tmp_path / "u.zip"), 0.4)):
        own.write_vtu(tmp_path / "u.vtu")
        grid = pv.read(tmp_path / "u.vtu")
        wanted = [-3, 0, -6.5] - grid.points[:, 1:2] * [1, 0, 0]
        assert grid["flux"] == pytest.approx(wanted, abs=error)


def test_refinement_reaches_its_accuracy_with_all_terms():
    result = solved(keys_of("all", 2, 2, smooth=True), accuracy=1e-3)
    assert result.refinements
    assert result.error_energy < 1.5e-3 * math.sqrt(result.energy)


def test_the_chip_sheds_its_heat():
    result = cutdg.solve(cutdg.Problem.from_file(ROOT / "examples" / "chip.yaml"))
    assert sum(result.fluxes.values()) == pytest.approx(-5)
    assert 4.5 < result.contacts["chip-board"] < 5


def contact(*between, resistance=1):
    return {"materials": LAYERS, "contacts": [{"between": between, "resistance": resistance}]}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"kappa": {"xx": 1, "yy": 1, "xy": 2}}, "kappa: must be positive definite, .* -1"),
        (
            {"kappa": {"xx": 1, "yy": 1, "xy": "3*x"}},
            "kappa: must be positive definite, but is not at",
        ),
        ({"kappa": {"xx": 1}}, "kappa: yy: this key is required"),
        ({"kappa": {"xx": 1, "yy": 1, "zz": 1}}, "kappa: unknown key 'zz'"),
        ({"reaction": -1}, "reaction: must not be negative"),
        ({"reaction": "x"}, "reaction: must not be negative, but is at"),
        (contact("brick", "fome"), "contacts: 1: between: unknown material 'fome'; did you mean"),
        (contact("brick", "brick"), "contacts: 1: between: expected two different"),
        (contact("brick"), "contacts: 1: between: expected the names of two"),
        (contact("brick", "foam", resistance=-1), "contacts: 1: resistance: must not be negative"),
        ({"axisymmetric": True}, "axisymmetric: x is the radius, but the domain reaches x < 0"),
        ({"axisymmetric": True, "box": [[0, 1]] * 3}, "axisymmetric: it needs a 2D problem"),
    ],
)
def test_bad_values_are_named(keys, message):
    with pytest.raises(cutdg.InputError, match=message):
        solved(DISC | keys)


@coarse
def test_a_contact_of_materials_that_do_not_touch_is_warned_of():
    materials = [LAYERS[0], {"level_set": "x - 0.5"}, LAYERS[1]]
    with pytest.warns(cutdg.CutDGWarning, match="'brick' and 'foam' do not touch"):
        assert solved(SQUARE | contact("brick", "foam"), materials=materials).contacts == {
            "brick-foam": 0
        }


def test_a_dirichlet_condition_on_the_axis_alone_is_warned_of():
    axis = {"kind": "dirichlet", "where": "x == 0", "value": 7}
    with pytest.warns(cutdg.CutDGWarning, match="the axis, which takes no condition"):
        assert solved(SQUARE, axisymmetric=True, level_set=-1, boundary=axis).maximum == 0
