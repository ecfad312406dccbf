"""Bodies that touch along curved faces are joined, and faces are found by their coordinates."""

import numpy as np
import pytest
from conftest import coarse, geometry_of, solved
from parts import binary_stl, block, hull, pipe, text_stl
from scipy.spatial.transform import Rotation

import cutdg

pytestmark = pytest.mark.filterwarnings("error::cutdg.CutDGWarning")
BOX = {"box": [[-1.45, 1.45]] * 3, "cells": 5}


def pin(sides, radius=0.5, half=0.5, turn=0.0):
    angles = turn + 2 * np.pi * np.arange(sides) / sides
    ring = [(radius * np.cos(t), radius * np.sin(t), z) for t in angles for z in (-half, half)]
    return hull(np.array(ring))[0]


def outer_area(tmp_path, *bodies, in_one_file=False):
    paths = [binary_stl(tmp_path / f"{n}.stl", body) for n, body in enumerate(bodies)]
    keys = {"materials": [{"level_set": path} for path in paths]}
    if in_one_file:
        keys = {"level_set": binary_stl(tmp_path / "all.stl", *bodies)}
    return geometry_of(cutdg.Problem(**BOX, **keys)).boundary.weights.sum()


@pytest.mark.parametrize("in_one_file", [False, True])
@pytest.mark.parametrize(
    ("sides", "hole", "half", "turn"),
    [(48, 96, 0.5, 0), (96, 24, 0.5, 0.01), (20, 31, 0.8, 0.1), (32, 32, 0.3, np.pi / 32)],
)
def test_a_pin_and_its_sleeve_are_joined(tmp_path, sides, hole, half, turn, in_one_file):
    tilt = Rotation.from_rotvec([turn, 2 * turn, 0]).as_matrix()
    bodies = pin(sides, half=half, turn=turn) @ tilt, pipe(0.5, hole) @ tilt
    wanted = 4 * np.pi + 2 * np.pi * abs(half - 0.5)
    assert outer_area(tmp_path, *bodies, in_one_file=in_one_file) == pytest.approx(
        wanted, rel=0.015
    )


def test_the_joined_bodies_have_the_whole_ones_maximum(tmp_path):
    paths = binary_stl(tmp_path / "a.stl", pipe(0.5, 96)), binary_stl(tmp_path / "b.stl", pin(48))
    result = solved(BOX, order=2, cells=10, source=1, materials=[{"level_set": p} for p in paths])
    assert result.maximum == pytest.approx(0.101, rel=0.03)


@pytest.mark.parametrize("radius", [0.495, 0.45])
def test_a_real_gap_stays_open(tmp_path, radius):
    wanted = 4.5 * np.pi + 2 * np.pi * radius * (1 + radius)
    assert outer_area(tmp_path, pin(48, radius), pipe(0.5, 96)) == pytest.approx(wanted, rel=0.005)


def test_a_roller_on_a_plate_keeps_its_line_of_contact(tmp_path):
    roller, plate = pin(24), block((0.5, -1, -1), (1, 1, 1))
    wanted = 12 + hull(roller.reshape(-1, 3))[2]
    assert outer_area(tmp_path, roller, plate) == pytest.approx(wanted, rel=1e-4)


def test_slivers_against_a_formula_are_warned_of(tmp_path):
    sleeve = "max(0.5 - hypot(x, y), hypot(x, y) - 1, abs(z) - 0.5)"
    materials = [{"level_set": binary_stl(tmp_path / "pin.stl", pin(16))}, {"level_set": sleeve}]
    with pytest.warns(cutdg.CutDGWarning, match="gaps narrower than the facets' error"):
        geometry_of(cutdg.Problem(**BOX | {"cells": 10}, materials=materials))


@coarse
@pytest.mark.parametrize("length", [304.8, 0.0123, 1234.567])
@pytest.mark.parametrize("kind", ["binary", "text"])
def test_an_equation_selects_a_face_that_rounding_has_moved(tmp_path, length, kind):
    plate = block(upper=(0.5, 1 + 1.2e-7, 0.25)) * length
    path = tmp_path / "p.stl"
    binary_stl(path, plate) if kind == "binary" else text_stl(path, plate, digits=6)
    ends = [{"kind": "dirichlet", "where": f"y == {y}", "value": y} for y in (0, length)]
    result = solved({"level_set": path, "cells": 4}, boundary=[*ends, "neumann"])
    assert result.fluxes["2"] == pytest.approx(length**2 / 8, rel=1e-4)


def test_an_equation_selects_a_slanted_side_of_a_formula():
    side = {"kind": "neumann", "where": "x + 3*y == 1.7", "value": 1}
    keys = {"box": [[0, 1]] * 2, "cells": 8, "level_set": "x + 3*y - 1.7", "order": 2}
    assert solved(keys, boundary=side).fluxes["1"] == pytest.approx(np.hypot(1, 1 / 3))
