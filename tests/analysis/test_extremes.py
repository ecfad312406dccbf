"""The extremes of a solution, and the faces of it that a picture shows."""

import numpy as np
import pytest
import pyvista as pv
from conftest import BALL, ROUND, solved

import cutdg
from cutdg.fem.evaluation.grid import hull, whole_domain

pytestmark = pytest.mark.filterwarnings("ignore::cutdg.CutDGWarning")


@pytest.mark.parametrize("kappa", [1, [1, 5]])
@pytest.mark.parametrize("turned", [False, True])
@pytest.mark.parametrize("dimension", [2, 3])
def test_a_linear_solution_has_its_extremes_at_corners_of_its_pieces(dimension, turned, kappa):
    base = ROUND[dimension]
    level_set = f"-({base['level_set']})" if turned else base["level_set"]
    data = {"source": "20*sin(5*x)", "dirichlet": "cos(4*x + 3*y)", "kappa": kappa}
    result = solved(base | data, level_set=level_set, geometry="linear")
    values = whole_domain(result.solution)["u"]
    assert (result.minimum, result.maximum) == pytest.approx((values.min(), values.max()))


def test_the_hull_of_a_grid_is_its_boundary():
    result = solved(BALL, cells=6, source=1, geometry="linear")
    faces = hull(whole_domain(result.solution))
    assert np.sum(faces.compute_cell_sizes()["Area"]) == pytest.approx(result.surface)
    assert "u" in faces.point_data


@pytest.mark.parametrize(("thickness", "error"), [(2e-6, 0.001), (3e-8, 0.15)])
def test_no_polynomial_is_evaluated_outside_a_thin_curved_layer(tmp_path, thickness, error):
    materials = [
        {"kappa": 400, "source": 1e7, "level_set": "hypot(x, y) - 0.01"},
        {"kappa": 0.026 * thickness / 2e-6, "level_set": f"hypot(x, y) - 0.01 - {thickness}"},
        {"kappa": 200},
    ]
    keys = {"box": [[-0.022, 0.022]] * 2, "cells": 32, "order": 2, "materials": materials}
    result = solved(keys, level_set="hypot(x, y) - 0.02", dirichlet=20)
    assert (result.minimum, result.maximum) == pytest.approx((20, 26.203), abs=error)

    result.write_vtu(tmp_path / "u.vtu")
    result.save(tmp_path / "u.zip")
    angles, radii = np.random.default_rng(0).random((2, 500))
    points = ((0.01 + (3 * radii - 1) * thickness) * [np.cos(7 * angles), np.sin(7 * angles)]).T
    stored = cutdg.load(tmp_path / "u.zip").solution
    for values in (pv.read(tmp_path / "u.vtu")["u"], result.solution(points), stored(points)):
        assert 19.99 < values.min() <= values.max() < 26.21 + 4 * error
