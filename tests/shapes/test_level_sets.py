"""Level sets from surfaces, images and callables."""

from functools import cache

import numpy as np
import pytest
import pyvista as pv
from conftest import BALL, DISC, solved

import cutdg

pytestmark = pytest.mark.filterwarnings("ignore::cutdg.CutDGWarning")
CENTRE = np.array([0.1, -0.05, 0.0])
TORSION = BALL | {
    "cells": 10,
    "source": 1,
    "ghost_penalty": "face",
    "level_set": "sqrt((x - 0.1)^2 + (y + 0.05)^2 + z^2) - 0.7",
}


def sphere(radius=0.7):
    return pv.Sphere(radius=radius, center=CENTRE, theta_resolution=60, phi_resolution=60)


def distances(*shape):
    grid = np.meshgrid(*(np.linspace(-1, 1, n) for n in shape), indexing="ij")
    return np.linalg.norm(np.stack(grid, axis=-1) - CENTRE[: len(shape)], axis=-1) - 0.7


@cache
def formula_ball(**keys):
    return solved(TORSION, **keys)


def assert_same_ball(level_set, tolerance, geometry="curved", **keys):
    """Files are integrated faithfully by default, so the formula's Γ must be curved to match."""
    formula = formula_ball(geometry=geometry, **keys)
    other = solved(TORSION, level_set=level_set, **keys)
    assert (other.volume, other.integral) == pytest.approx(
        (formula.volume, formula.integral), rel=tolerance
    )
    points = [[0.51, 0.02, 0.03], [0.01, 0.37, 0.22]]
    assert other.solution(points) == pytest.approx(formula.solution(points), rel=2 * tolerance)


@pytest.mark.parametrize(("flipped", "binary"), [("none", False), ("all", True), ("some", True)])
def test_an_stl_ball_is_the_formula_s(tmp_path, binary, flipped):
    surface = sphere()
    faces = surface.regular_faces.copy()
    rows = {"none": slice(0), "all": slice(None), "some": slice(None, None, 3)}[flipped]
    faces[rows] = faces[rows, ::-1]
    pv.PolyData.from_regular_faces(surface.points, faces).save(
        tmp_path / "a ball.stl", binary=binary
    )
    assert_same_ball(tmp_path / "a ball.stl", 0.01)


def test_curved_geometry_works_on_files(tmp_path):
    sphere().save(tmp_path / "ball.ply")
    np.save(tmp_path / "ball.npy", distances(30, 31, 32))
    for name in ("ball.ply", "ball.npy"):
        assert_same_ball(tmp_path / name, 0.01, order=2, cells=5)


def test_an_inner_shell_is_a_cavity(tmp_path):
    (sphere() + sphere(0.4)).save(tmp_path / "hollow.stl")
    result = solved(TORSION, cells=16, level_set={"surface": tmp_path / "hollow.stl"})
    assert result.volume == pytest.approx(4 / 3 * np.pi * (0.7**3 - 0.4**3), rel=0.02)


@pytest.mark.parametrize(
    ("convert", "keys", "tolerance"),
    [
        (lambda d: d, {}, 1e-4),
        (lambda d: 100 - 50 * d, {"level": 100, "inside": "above"}, 1e-4),
        (lambda d: d < 0, {}, 0.02),
        (lambda d: 255 * (d < 0).astype(np.uint8), {}, 0.02),
        (lambda d: np.where(d < 0, 3, 7), {"label": 3}, 0.02),
    ],
    ids=["samples", "grey values", "mask", "bytes", "labels"],
)
def test_an_array_ball_is_the_formula_s(tmp_path, convert, keys, tolerance):
    geometry = "auto" if tolerance < 0.01 else "curved"  # smooth samples are cut as formulas are
    np.save(tmp_path / "ball.npy", convert(distances(60, 64, 56)))
    assert_same_ball({"image": tmp_path / "ball.npy", **keys}, tolerance, geometry)


@pytest.mark.parametrize("on_cells", [False, True])
def test_a_vti_ball_is_the_formula_s(tmp_path, on_cells):
    image = pv.ImageData(dimensions=(41, 51, 45), spacing=(0.06, 0.05, 0.055), origin=(-1.2,) * 3)
    image["phi"] = (
        np.linalg.norm((image.cell_centers() if on_cells else image).points - CENTRE, axis=1) - 0.7
    )
    image.save(tmp_path / "ball.vti")
    assert_same_ball(tmp_path / "ball.vti", 1e-4, "auto")


def test_paths_are_relative_to_the_problem_file(problem_file, tmp_path):
    np.save(tmp_path / "my disc.npy", distances(40, 40))
    result = cutdg.solve(
        cutdg.Problem.from_file(problem_file(DISC, level_set="my disc.npy", order=2))
    )
    assert result.volume == pytest.approx(np.pi * 0.49, rel=1e-4)


def test_bad_files_are_refused_with_their_cause(tmp_path):
    sphere().clip("z").save(tmp_path / "open.stl")
    np.save(tmp_path / "pickled.npy", np.array([{}], dtype=object))
    np.save(tmp_path / "flat.npy", distances(9, 9))
    np.save(tmp_path / "holes.npy", np.full((4, 4, 4), np.nan))
    for name in ("junk.stl", "junk.vti", "junk.npy"):
        (tmp_path / name).write_text("junk")
    causes = {
        "open.stl": "not closed",
        "pickled.npy": "never loaded",
        "flat.npy": "box is 3D",
        "holes.npy": "finite",
    }
    for path in tmp_path.iterdir():
        with pytest.raises(
            cutdg.InputError, match=f"level_set: {path.name}: .*{causes.get(path.name, '')}"
        ):
            solved(TORSION, level_set=path)


def test_callables_serve_for_the_level_set_and_the_data():
    formulas = solved(DISC, order=2, kappa="2 + x", exact="sin(x)*y")
    callables = solved(
        DISC,
        order=2,
        level_set=lambda x, y: np.hypot(x - 0.03, y + 0.02) - 0.71,
        kappa=lambda x, y: 2 + x,
        exact=lambda x, y: np.sin(x) * y,
    )
    assert callables.error_h1 == pytest.approx(formulas.error_h1, rel=1e-5)
    with pytest.raises(cutdg.InputError, match="source: the callable must take 2"):
        solved(DISC, source=lambda x: x)


def test_solutions_evaluate_on_each_side_and_are_nan_outside():
    interface = solved(DISC, level_set="x", kappa=[1, 2], exact=["1 + y", "x - 1"]).solution
    points = np.array([[[-0.5, 0.25], [0.3, 1.0]], [[0.0, 0.5], [1.5, 0.0]]])
    assert interface(points) == pytest.approx(np.array([[1.25, -0.7], [1.5, np.nan]]), nan_ok=True)
    assert interface([0, 0.5], side=1) == pytest.approx(-1)
    assert np.isnan(solved(DISC, source=1).solution([0.745, 0]))
