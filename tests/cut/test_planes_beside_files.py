"""Planes and files' faces that lie on a plane of the mesh, or within rounding of one."""

import numpy as np
import plane_cases
import pytest
from conftest import geometry_of
from parts import binary_stl, block, text_stl

import cutdg

LOWER, UPPER = (0.19, 0.23, 0.27), (0.81, 0.77, 0.73)
UNIT_BOX = {"box": [[0, 1]] * 3, "cells": 8}


def area(lower, upper):
    sides = np.subtract(upper, lower)
    return 2 * (sides.prod() / sides).sum()


@pytest.mark.parametrize("seed", range(45))
def test_a_bar_has_its_fluxes_and_its_surface(tmp_path, seed):
    assert plane_cases.faults(seed, tmp_path) == {}


@pytest.mark.parametrize(
    ("mesh", "split", "is_file"),
    [({"cells": 8}, 0.5, False), (UNIT_BOX, 0.500001, False), (UNIT_BOX, 0.500001, True)],
    ids=["the default box's middle", "near a mesh plane", "two bodies"],
)
def test_a_bar_that_is_split_conducts_like_a_whole_one(tmp_path, mesh, split, is_file):
    if is_file:
        left = binary_stl(tmp_path / "left.stl", block(LOWER, (split, *UPPER[1:])))
        right = binary_stl(tmp_path / "right.stl", block((split, *LOWER[1:]), UPPER))
        shapes = {"materials": [{"level_set": left}, {"level_set": right}]}
    else:
        bar = binary_stl(tmp_path / "bar.stl", block(LOWER, UPPER))
        shapes = {"level_set": bar, "materials": [{"level_set": f"x - {split}"}, {}]}
    hot, cold = ({"kind": "dirichlet", "where": f"x == {end[0]}"} for end in (LOWER, UPPER))
    boundary = [hot | {"value": 1}, cold, "neumann"]
    result = cutdg.solve(cutdg.Problem(boundary=boundary, **shapes, **mesh))
    assert result.fluxes["1"] == pytest.approx(0.54 * 0.46 / 0.62, rel=1e-5)
    assert result.surface == pytest.approx(area(LOWER, UPPER) + 0.54 * 0.46, rel=1e-5)


@pytest.mark.parametrize("gap", [0, 3.5e-7])
def test_a_small_body_touches_a_large_one_just_where_they_meet(tmp_path, gap):
    """The files' precision is 8e-7, and their common face moves through a mesh plane."""
    for number, split in enumerate(0.5 + 1e-7 * np.arange(-16, 17)):
        ends = (LOWER, (split, *UPPER[1:])), ((split + gap, 0.3, 0.35), (0.81, 0.6, 0.55))
        files = [text_stl(tmp_path / f"{number}-{n}.stl", block(*e)) for n, e in enumerate(ends)]
        materials = [{"level_set": path} for path in files]
        geometry = geometry_of(cutdg.Problem(materials=materials, box=[[0, 1]] * 3, cells=4))
        found = geometry.interface.weights.sum(), geometry.boundary.weights.sum()
        right = 0.06, area(*ends[0]) + area(*ends[1]) - 0.12
        assert found == pytest.approx(right, abs=1e-4), split


def test_a_layer_as_thin_as_rounding_leaves_one_interface_and_no_crack(tmp_path):
    bar = binary_stl(tmp_path / "bar.stl", block(LOWER, UPPER))
    materials = [{"level_set": "x - 0.45"}, {"level_set": "x - 0.4500014"}, {}]
    geometry = geometry_of(cutdg.Problem(level_set=bar, materials=materials, **UNIT_BOX))
    found = geometry.interface.weights.sum(), geometry.boundary.weights.sum()
    assert found == pytest.approx((0.54 * 0.46, area(LOWER, UPPER)), rel=1e-4)
