"""The error estimate follows the true error, and warns when that is large."""

import math

import numpy as np
import pytest
import pyvista as pv
from conftest import BALL, DISC, ROOT, STABILISING, coarse, polynomial_data, solved
from hard_cases import CHECKERBOARD, LEFT_TO_RIGHT, NARROW_CAPACITOR

import cutdg

pytestmark = pytest.mark.filterwarnings("error::cutdg.CutDGWarning")

BOX = {"box": [[-1.13, 1.07], [-1.09, 1.11]], "cells": 24, "source": 0}
SLIT = BOX | {"level_set": "min(-x, 1e-6 - abs(y))"}
SINGULAR = {
    "L-shape": BOX
    | {"level_set": "min(x, y)", "exact": "hypot(x, y)^(2/3)*cos(2/3*atan2(x - y, -x - y))"},
    "slit": SLIT | {"exact": "hypot(x, y)^0.5*cos(atan2(y, x)/2)"},
    "insulated slit": SLIT
    | {"exact": "hypot(x, y)^0.5*sin(atan2(y, x)/2)"}
    | {"boundary": {"kind": "neumann", "part": "surface", "value": 0}},
    "slit across a contrast": SLIT
    | {"exact": "hypot(x, y)^0.5*cos(atan2(y, x)/2)"}
    | {"materials": [{"level_set": "y", "kappa": 1e6}, {"kappa": 1}]},
}
# The solution vanishes on the true circle alone.
HELD_DISC = DISC | {
    "cells": 16,
    "exact": "(0.71^2 - (x - 0.03)^2 - (y + 0.02)^2)*cos(2*x - y)",
    "dirichlet": 0,
}


def effectivity(result):
    return result.error_estimate * math.sqrt(result.energy) / result.error_energy


def paper(name, **changes):
    path = ROOT / "config/problems" / f"{name}.yaml"
    return cutdg.solve(cutdg.Problem.from_file(path).replace(**changes))


@coarse
@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize("name", ["flower_2d", "flower_no_contrast", "flower_high_contrast"])
def test_it_is_within_a_factor_of_three_on_the_papers_planar_cases(name, order):
    assert 1 / 3 < effectivity(paper(name, order=order)) < 3


@coarse
@pytest.mark.parametrize(("order", "cells"), [(1, 20), (2, 8), (3, 6)])
def test_it_is_within_a_factor_of_three_in_3d(order, cells):
    assert 1 / 3 < effectivity(paper("flower_3d", order=order, cells=cells)) < 3


@coarse
@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize("name", SINGULAR)
def test_it_is_within_a_factor_of_three_at_a_singularity(name, order):
    assert 1 / 3 < effectivity(solved(SINGULAR[name], order=order)) < 3


@pytest.mark.parametrize(
    "changes",
    [
        *({"ghost_penalty": kind} for kind in STABILISING[1:]),
        {"kappa": "2 + x*y"},
        {"kappa": lambda x, y: 2 + x * y},
        {"boundary": "neumann"},
        {"boundary": {"kind": "robin", "alpha": 1e4}},
        {"mesh": "unstructured"},
        {"cells": [32, 16]},
    ],
    ids=lambda changes: str(changes).partition(" at 0x")[0],
)
def test_it_holds_for_other_data_penalties_and_meshes(changes):
    assert 1 / 3 < effectivity(solved(HELD_DISC, order=2, **changes)) < 3


def test_it_includes_the_error_of_a_polygonal_boundary():
    polygon, circle = (solved(HELD_DISC, order=3, geometry=g) for g in ("linear", "curved"))
    assert polygon.error_energy > 10 * circle.error_energy
    assert 1 / 3 < effectivity(polygon) < 3


def test_it_includes_a_feature_that_the_geometry_has_lost():
    keys = {"box": [[0, 1], [0, 1]], "cells": 8, "boundary": LEFT_TO_RIGHT}
    with pytest.warns(cutdg.CutDGWarning):
        result = solved(keys, level_set="0.002 - abs(x - 0.71)", geometry="linear")
    assert result.error_estimate > 0.9  # u_h = x leaves no residual, but u is a step


@pytest.mark.parametrize("base", [DISC, BALL], ids=["2d", "3d"])
@pytest.mark.parametrize("sides", [1, 2])
def test_an_exact_solution_has_none(base, sides):
    result = solved(base, **polynomial_data(len(base["box"]), 2, sides), geometry="linear")
    assert result.error_estimate < 1e-7


@pytest.mark.parametrize("level", [0, 300])
@pytest.mark.parametrize("solver", ["direct", "cg"])
def test_a_constant_solution_gives_no_warning(level, solver):
    assert solved(DISC, cells=32, dirichlet=level, solver=solver).error_estimate == 0


def test_it_does_not_depend_on_units_or_on_the_level_of_u():
    plain = solved(DISC, order=2, source="1 + x")
    scaled = solved(
        DISC,
        box=[[-1e-3, 1e-3]] * 2,
        level_set="hypot(x - 3e-5, y + 2e-5) - 7.1e-4",
        order=2,
        kappa=1e5,
        source="7e11*(1 + 1e3*x)",
        dirichlet=300,
    )
    assert scaled.error_estimate == pytest.approx(plain.error_estimate, rel=1e-4)


@pytest.mark.parametrize(
    ("keys", "place"),
    [
        (CHECKERBOARD, (0, 0)),
        (CHECKERBOARD | {"cells": 33}, (0, 0)),
        (NARROW_CAPACITOR, (0.95, 0.5)),
    ],
    ids=["checkerboard", "checkerboard, cut", "capacitor"],
)
def test_an_unresolved_solution_is_warned_of_at_its_place(keys, place):
    with pytest.warns(cutdg.CutDGWarning, match="does not resolve the solution.*accuracy"):
        result = solved(keys)
    named = result.warnings[0].partition("near (")[2].partition(")")[0].split(",")
    assert math.dist(map(float, named), place) < 0.07


def test_the_vtu_and_a_stored_result_have_each_elements_share(tmp_path):
    result = solved(SINGULAR["L-shape"], order=2)
    result.save(tmp_path / "result.zip")
    cutdg.load(tmp_path / "result.zip").write_vtu(tmp_path / "u.vtu")
    grid = pv.read(tmp_path / "u.vtu")
    _, first = np.unique(grid["element"], return_index=True)
    assert grid["error_share"][first].sum() == pytest.approx(1)
    assert np.linalg.norm(grid.cell_centers().points[grid["error_share"].argmax()]) < 0.15
