"""Level sets that are aligned with the grid, tiny, absent or non-smooth."""

import math

import numpy as np
import pytest
from conftest import geometry_of, polynomial_data, problem, solved

import cutdg

pytestmark = pytest.mark.filterwarnings("ignore::cutdg.CutDGWarning")


def ball(x, y, radius):
    """A disc, or in 3D a ball, once the text `+z` is filled in."""
    return f"(sqrt((x - {x})**2 + (y - {y})**2 +z) - {radius})"


# The level set, with its volume and surface where they are exact.
CUTS = {
    "on faces": ("x - 0.5", 0.5, 1),
    "on diagonals": ("x - y", 0.5, math.sqrt(2)),
    "just above diagonals": ("x - y + 1e-15", 0.5, math.sqrt(2)),
    "just below diagonals": ("x - y - 1e-15", 0.5, math.sqrt(2)),
    "sliver": ("x - 0.5 - 1e-10", 0.5 + 1e-10, 1),
    "tiny values": ("1e-20*(x - 0.43)", 0.43, 1),
    "huge values": ("1e200*(x - 0.43)", 0.43, 1),
    "no cut": ("x**2 + y**2 - 9", 1, 0),
    "zero on a wall": ("x - 1", 1, 0),
    "zero between two inner parts": ("-abs(x - 0.5)", 1, 0),
    "square on faces": ("max(abs(x - 0.5), abs(y - 0.5)) - 0.25", 0.25, 2),
    "half disc at a wall": (ball(0, 0.5, 0.33), None, None),
    "disc through vertices": (ball(0.5, 0.5, 0.25), None, None),
    "two discs in one cell": (f"min({ball(0.3, 0.5, 0.24)}, {ball(0.77, 0.53, 0.2)})", None, None),
    "union": (f"min({ball(0.4, 0.5, 0.26)}, {ball(0.63, 0.47, 0.27)})", None, None),
    "difference": (f"max({ball(0.5, 0.5, 0.4)}, -{ball(0.8, 0.55, 0.27)})", None, None),
}


@pytest.fixture(
    params=[(d, g, s) for d in (2, 3) for g in ("linear", "curved") for s in (1, 2)], ids=str
)
def unit_box(request):
    dimension, geometry, sides = request.param

    def keys(level_set):
        level_set = level_set.replace("+z", "+ (z - 0.5)**2" if dimension == 3 else "")
        order = 2 if (dimension, geometry) == (2, "curved") else 1
        box = {
            "box": [[0, 1]] * dimension,
            "cells": 8,
            "level_set": level_set,
            "geometry": geometry,
        }
        return box | polynomial_data(dimension, order, sides)

    return keys


@pytest.mark.parametrize("name", CUTS)
def test_boundary_closes_and_polynomials_are_reproduced(unit_box, name):
    level_set, volume, surface = CUTS[name]
    result = solved(unit_box(level_set))
    assert result.error_h1 < 1e-6
    if volume is not None:
        assert (result.volume, result.surface) == pytest.approx((volume, surface), abs=1e-12)
    geometry = result.solution.space.geometry
    inner_walls = geometry.walls.spread(geometry.elements.sides[geometry.walls.owners[:, 0]] == 0)
    rules = geometry.surface, geometry.walls.select(inner_walls)
    assert np.abs(sum(rule.weights @ rule.normals for rule in rules)).max() < 1e-12


def test_a_sliver_changes_neither_the_errors_nor_the_conditioning(unit_box):
    aligned, thick, sliver = (
        cutdg.solve(problem(unit_box(f"x - 0.5 - {width}"), exact="sin(2*x + y)"), condition=True)
        for width in (0, 1e-3, 1e-10)
    )
    assert sliver.error_h1 == pytest.approx(aligned.error_h1, rel=0.1)
    assert sliver.condition == pytest.approx(thick.condition, rel=0.2)


def test_scaling_the_level_set_changes_nothing(unit_box):
    plain, scaled = (
        solved(unit_box(f"{s}*{ball(0.5, 0.45, 0.3)}"), exact="sin(x*y)") for s in (1, 1e-20)
    )
    assert scaled.unknowns == plain.unknowns
    assert scaled.error_l2 == pytest.approx(plain.error_l2, rel=1e-6)


def test_an_interface_on_faces_couples_neighbouring_cells(unit_box):
    geometry = geometry_of(problem(unit_box("x - 0.5"), kappa=[1, 10]))
    assert not geometry.elements.is_cut.any()
    assert (geometry.elements.sides[geometry.surface.owners] == [0, 1]).all()
    assert (geometry.surface.normals[:, 0] == 1).all()


@pytest.mark.parametrize("level_set", ["1", "0", "abs(x - 0.5)"])
def test_an_empty_domain_is_an_error(unit_box, level_set):
    with pytest.raises(cutdg.InputError, match="the domain is empty on this mesh"):
        solved(unit_box(level_set))
