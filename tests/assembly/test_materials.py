"""Several materials, and the answers that are reported of a solution."""

import json
import math

import numpy as np
import pytest
import pyvista as pv
from conftest import BALL, DISC, coarse, run, solved
from hard_cases import LEFT_TO_RIGHT
from material_cases import LAYOUTS, with_data

import cutdg

pytestmark = pytest.mark.filterwarnings("error::cutdg.CutDGWarning")
SQUARE = {"box": [[0, 1], [0, 1]], "cells": 11}


@pytest.mark.parametrize(("dimension", "order"), [(2, 1), (2, 2), (2, 3), (3, 1), (3, 2)])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_materials_pass_the_patch_test(layout, dimension, order):
    result = solved(
        with_data(layout, dimension, order, smooth=False), cells=9 if dimension == 2 else 4
    )
    assert result.error_energy < 1e-7 * math.sqrt(result.energy)


@pytest.mark.parametrize(
    ("dimension", "order", "cells"),
    [(2, 1, 24), (2, 2, 24), (2, 3, 16), (3, 1, 8), pytest.param(3, 2, 6, marks=pytest.mark.slow)],
)
@pytest.mark.parametrize("layout", LAYOUTS)
def test_materials_converge_at_optimal_rates(layout, dimension, order, cells):
    keys = with_data(layout, dimension, order, smooth=True)
    coarse, fine = (solved(keys, cells=n) for n in (cells, 2 * cells))
    assert math.log2(coarse.error_energy / fine.error_energy) > order - 0.15
    assert math.log2(coarse.error_l2 / fine.error_l2) > order + 1 - 0.25


def test_two_values_of_kappa_are_two_materials():
    keys = DISC | {"order": 2, "source": 1}
    inner = {"kappa": 7, "level_set": DISC["level_set"]}
    pair, listed = (
        solved(keys, kappa=[7, 2]),
        solved(keys, level_set=None, materials=[inner, {"kappa": 2}]),
    )
    assert np.array_equal(pair.solution.coefficients, listed.solution.coefficients)
    assert pair.materials == listed.materials


def test_a_point_belongs_to_the_first_material_that_claims_it():
    materials = [
        {"name": "left", "level_set": "x - 0.3"},
        {"name": "low", "level_set": "y - 0.45"},
    ]
    result = solved(SQUARE, materials=materials, exact="x")
    assert result.materials["left"] == pytest.approx({"volume": 0.3, "mean": 0.15})
    assert result.materials["low"] == pytest.approx({"volume": 0.7 * 0.45, "mean": 0.65})
    assert np.isnan(result.solution([0.5, 0.5]))  # nothing claims it


@pytest.mark.parametrize(
    ("outer", "first", "second", "volumes"),
    [
        (
            "max(abs(x - 0.5), abs(y - 0.5)) - 0.4",
            "max(0.1 - x, x - 0.3, abs(y - 0.5) - 0.2)",
            "max(3*(0.3 - x), x/7 - 0.9/7, abs(y - 0.5) - 0.2)",
            [0.08, 0.24],
        ),
        (
            "hypot(x - 0.5, y - 0.5) - 0.4",
            "max((x - 0.5)^2 + (y - 0.5)^2 - 0.16, x - 0.5)",
            "exp(hypot(x - 0.5, y - 0.5) - 0.4) - 1",
            [0.08 * math.pi] * 2,
        ),
    ],
    ids=["planes", "circles"],
)
def test_surfaces_that_coincide_leave_no_sliver(outer, first, second, volumes):
    materials = [{"kappa": 5, "level_set": first}, {"kappa": 2, "level_set": second}]
    result = solved(SQUARE, level_set=outer, materials=materials, order=2, exact="x*y")
    assert [m["volume"] for m in result.materials.values()] == pytest.approx(volumes, rel=1e-6)
    assert result.error_h1 < 1e-9


def test_a_step_in_kappa_on_faces_is_exact_as_materials():
    keys = SQUARE | {"cells": 16, "boundary": LEFT_TO_RIGHT}
    result = solved(keys, materials=[{"kappa": 0.1, "level_set": "x - 0.5"}, {"kappa": 50}])
    assert result.energy == pytest.approx(1 / (0.5 / 0.1 + 0.5 / 50))


@pytest.mark.parametrize(
    "kappa",
    [
        "0.1 + 49.9*(1 + sign(x - 0.5))/2",
        "2 + sign(abs(x - 0.52) - 0.01)",
        "2 + tanh(1e4*(hypot(x, y) - 0.6))",
        lambda x, y: np.where(x + y < 0.77, 1.0, 3.0),
    ],
    ids=["on faces", "thin layer", "steep", "callable"],
)
def test_a_kappa_that_jumps_names_materials_as_the_cure(kappa):
    with pytest.warns(cutdg.CutDGWarning):
        first, *_ = solved(SQUARE, cells=16, level_set=-1, kappa=kappa).warnings
    assert first.startswith("kappa jumps near (")
    assert "'materials'" in first


@pytest.mark.parametrize("radius", [0.2, 0.005])
def test_a_formula_beside_a_file_is_right_or_warned_of(tmp_path, radius):
    pv.Box((0, 1, 0, 1, 0, 1)).triangulate().save(tmp_path / "cube.stl")
    rod = {"kappa": 9, "level_set": f"hypot(x - 0.53, y - 0.47) - {radius}"}
    keys = {"level_set": tmp_path / "cube.stl", "cells": 5, "materials": [rod, {}]}
    if radius > 0.1:
        assert solved(keys).materials["1"]["volume"] == pytest.approx(math.pi * radius**2, rel=0.03)
    else:
        with pytest.warns(cutdg.CutDGWarning):
            assert "loses a thin feature" in solved(keys).warnings[0]


def test_a_material_with_no_volume_is_warned_of():
    with pytest.warns(cutdg.CutDGWarning, match="'far' has no volume"):
        result = solved(SQUARE, materials=[{"name": "far", "level_set": "x + 5"}, {}])
    assert result.materials["far"] == {"volume": 0, "mean": None}


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"materials": []}, "materials: expected 1 to 100"),
        ({"materials": [{}, {"level_set": "x"}]}, "materials: 1: has no level_set"),
        ({"materials": [{"kapa": 1}]}, "materials: 1: unknown key 'kapa'; did you mean"),
        ({"materials": ["iron"]}, "materials: 1: expected keys"),
        ({"materials": [{"kappa": 0}]}, "materials: 1: kappa: must be positive"),
        ({"materials": [{"level_set": "z"}]}, "materials: 1: level_set: z appears"),
        ({"materials": [{"name": "a", "level_set": "x"}, {"name": "a"}]}, "'a' is taken"),
        ({"materials": [{"exact": "x", "level_set": "x"}, {}]}, "for every material, or for none"),
        ({"materials": [{}], "kappa": [1, 2]}, "kappa: give each of the materials its own"),
        ({"materials": [{"level_set": "x"}, {}], "jump": 1}, "jump: u and its flux are continuous"),
        ({"kappa": [1, 2, 3]}, "give more as 'materials'"),
        ({"boundary": {"kind": "neumann", "name": "rest"}}, "'rest' is taken"),
        ({"probes": [[0, 0], [1, 2, 3]]}, "probes: point 2 has 3 coordinates"),
    ],
)
def test_bad_materials_names_and_probes_are_refused(keys, words):
    with pytest.raises(cutdg.InputError, match=words):
        cutdg.Problem(**DISC | keys)


MIXED = [
    {"kind": "robin", "name": "air", "where": "y > 0.3", "alpha": "2 + x", "value": 1},
    {"kind": "neumann", "where": "x < -0.4", "value": "y"},
]


@pytest.mark.parametrize(
    ("base", "penalty"), [(DISC, "node_patch"), (BALL | {"cells": 8}, "face")], ids=["2d", "3d"]
)
@coarse
def test_fluxes_balance_the_source(base, penalty):
    materials = [
        {"kappa": 30, "level_set": "x - y/3", "source": 2},
        {"kappa": "1 + y^2", "source": -5},
    ]
    result = solved(base, materials=materials, boundary=MIXED, dirichlet="x", ghost_penalty=penalty)
    made = 2 * result.materials["1"]["volume"] - 5 * result.materials["2"]["volume"]
    assert list(result.fluxes) == ["air", "2", "rest"]
    assert sum(result.fluxes.values()) == pytest.approx(-made, abs=1e-6)


def test_fluxes_point_outwards():
    result = solved(SQUARE, level_set=-1, kappa=3, boundary=LEFT_TO_RIGHT)
    assert result.fluxes == pytest.approx({"1": -3, "2": 3, "3": 0})
    assert result.energy == pytest.approx(3)


def test_extremes_are_found_at_corners_and_between_nodes():
    diamond = solved(SQUARE, level_set="abs(x - 0.52) + abs(y - 0.49) - 0.3", exact="x")
    assert (diamond.minimum, diamond.maximum) == pytest.approx((0.22, 0.82), abs=1e-12)
    dome = solved(DISC, order=2, exact="1 - (x - 0.03)^2 - (y + 0.02)^2")
    assert (dome.minimum, dome.maximum) == pytest.approx((1 - 0.71**2, 1), abs=2e-4)


def test_json_and_the_summary_have_the_answers(problem_file):
    probes = [[0.2, 0.1], [0.74, -0.02], [0.9, 0.9], [7, 0]]
    path = problem_file(
        DISC, order=2, exact="x*y", probes=probes, boundary=MIXED[0] | {"value": None}
    )
    answers = json.loads(run("solve", path, "--json").stdout)
    assert answers["probes"] == [pytest.approx(0.02), pytest.approx(-0.0148), None, None]
    assert answers.keys() >= {"energy", "fluxes", "minimum", "maximum", "materials", "warnings"}
    summary = run("solve", path).stdout
    for words in ("energy", "minimum", "flux air", "flux rest", "probe 1", "outside", "material 1"):
        assert words in summary


TWO = SQUARE | {
    "order": 2,
    "level_set": "max(hypot(x - 0.5, y - 0.5) - 0.4, 0.002 - abs(y - 0.52))",
    "materials": [
        {"name": "Gürkan's", "kappa": 3, "level_set": "x - 0.43", "exact": "x^2"},
        {"kappa": 5, "exact": "x*y"},
    ],
}
POINTS = np.array([[0.3, 0.5], [0.44, 0.517], [0.44, 0.52], [0.05, 0.05], [0.42, 0.523]])


def test_gradients_are_those_of_each_material():
    expected = [[0.6, 0], [0.517, 0.44], [np.nan] * 2, [np.nan] * 2, [0.84, 0]]
    assert solved(TWO).solution.gradient(POINTS) == pytest.approx(
        np.array(expected), abs=1e-9, nan_ok=True
    )


def test_the_vtu_has_each_material_s_shape_and_flux(tmp_path):
    result = solved(TWO)
    result.write_vtu(tmp_path / "u.vtu")
    grid = pv.read(tmp_path / "u.vtu")
    assert len(grid.field_data["materials"]) == 2
    for index, measures in enumerate(result.materials.values()):
        part = grid.extract_cells(grid["material"] == index)
        x, y, zero = part.points.T
        expected = (
            -5 * np.column_stack([y, x, zero]) if index else -6 * np.column_stack([x, zero, zero])
        )
        assert part.area == pytest.approx(measures["volume"], rel=1e-3)
        assert part["flux"] == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize(
    "level_set", [TWO["level_set"], lambda x, y: np.hypot(x - 0.5, y - 0.5) - 0.4]
)
def test_a_stored_result_answers_as_before(tmp_path, level_set):
    result = solved(TWO, level_set=level_set, probes=POINTS)
    result.save(tmp_path / "result.zip")
    loaded = cutdg.load(tmp_path / "result.zip")
    assert loaded.summary() == result.summary()
    points = np.vstack([POINTS, [[0.9, 0.5], [0.43, 0.3]]])
    assert loaded.solution(points) == pytest.approx(result.solution(points), nan_ok=True)
    assert loaded.solution.gradient(points) == pytest.approx(
        result.solution.gradient(points), nan_ok=True
    )
    loaded.write_vtu(tmp_path / "u.vtu")
    assert pv.read(tmp_path / "u.vtu").area == pytest.approx(result.volume, rel=1e-3)
