"""The method on meshes other than the box: scattered, ill-shaped and graded ones."""

import numpy as np
import pytest
from conftest import DISC, STABILISING, coarse, polynomial_data, problem, rate, solved
from hard_cases import CASES
from scipy.spatial import Delaunay
from test_mesh_files import written

import cutdg
from cutdg.mesh.background import Background
from cutdg.mesh.refine.bisection import bisected
from cutdg.mesh.scattered import scattered
from cutdg.mesh.sharing import hilbert_order
from cutdg.mesh.simplices import WALL, measure

pytestmark = pytest.mark.filterwarnings("error::cutdg.CutDGWarning")


@pytest.mark.parametrize("dimension", [2, 3])
def test_a_hilbert_curve_steps_from_neighbour_to_neighbour(dimension):
    points = np.indices((8,) * dimension).reshape(dimension, -1).T.astype(float)
    steps = np.abs(np.diff(points[hilbert_order(points)], axis=0)).sum(axis=1)
    assert (steps == 1).all()


@pytest.mark.parametrize("dimension", [2, 3])
def test_random_bisection_keeps_a_mesh_conforming_and_well_shaped(dimension):
    mesh = first = scattered(Background(((0.0, 1.0),) * dimension, (3,) * dimension))
    random = np.random.default_rng(dimension)
    for _ in range(4):
        times = random.integers(1, 4, len(mesh)) * (random.random(len(mesh)) < 0.05)
        mesh = bisected(mesh, times).as_mesh(mesh)
    assert len(mesh) > 2 * len(first)
    assert (mesh.across >= WALL).all()
    assert measure(mesh.corners).sum() == pytest.approx(1, abs=1e-13)
    flatness = [(m.shape_scales / m.shape_sizes).min() for m in (first, mesh)]
    assert flatness[1] > flatness[0] / 3


@coarse
@pytest.mark.parametrize("order", [1, 2, 3])
def test_rates_are_optimal(order):
    keys = DISC | {"mesh": "unstructured", "order": order, "exact": "sin(2*x)*cos(y)"}
    assert rate(keys, (12, 24, 48), "error_h1") > order - 0.15


@pytest.mark.parametrize("seed", range(24))
def test_any_delaunay_mesh_is_definite_and_passes_the_patch_test(tmp_path, seed):
    """Random points give needles and slivers, and the power grades the mesh."""
    random = np.random.default_rng(seed)
    dimension, order, sides = 2 + seed % 2, 1 + seed // 2 % 3, 1 + seed // 6 % 2
    points = 2 * random.random((100 if dimension == 2 else 40, dimension)) ** (1 + seed % 3) - 1
    path = written(tmp_path / "random.vtu", points, Delaunay(points).simplices)
    keys = polynomial_data(dimension, order, sides) | {"level_set": "x + 0.37*y + 0.2"}
    penalty = STABILISING[seed // 3 % 4] if dimension == 2 else "face"
    result = solved(keys, mesh=path, ghost_penalty=penalty, solver="direct")
    assert result.error_energy < 1e-6 * np.sqrt(result.energy)


@pytest.mark.parametrize("name", ["slit, oblique", "layer, curved", "wire"])
def test_the_safeguards_hold(name):
    keys, energy = CASES[name]
    result = solved(keys, cells=24, mesh="unstructured")
    assert result.energy == pytest.approx(energy, rel=0.02, abs=1e-8)


def test_a_callable_gives_the_formulas_domain():
    keys = DISC | {"mesh": "unstructured", "order": 2, "source": 1}
    ours = solved(keys, level_set=lambda x, y: np.hypot(x - 0.03, y + 0.02) - 0.71)
    assert ours.integral == pytest.approx(solved(keys).integral, rel=1e-6)


@pytest.mark.parametrize("changes", [{"mesh": "unstructured"}, {"accuracy": 0.02}], ids=str)
def test_a_formula_beside_a_file_is_followed(tmp_path, changes):
    np.save(tmp_path / "square.npy", np.pad(np.ones((8, 8), dtype=bool), 4))
    materials = [{"level_set": "hypot(x - 0.5, y - 0.48) - 0.15", "kappa": 5}, {}]
    keys = {"box": [[0, 1]] * 2, "cells": 9, "level_set": tmp_path / "square.npy", "order": 2}
    result = solved(keys, materials=materials, source=1, **changes)
    assert result.materials["1"]["volume"] == pytest.approx(np.pi * 0.15**2, rel=1e-3)
    assert sum(result.fluxes.values()) == pytest.approx(-result.volume)


def test_the_stages_can_be_stored_one_by_one(tmp_path):
    def stored(data):
        cutdg.save(tmp_path / "stage.zip", data)
        return cutdg.load(tmp_path / "stage.zip")

    own = problem(DISC, mesh="unstructured", order=2, source=1)
    geometry = stored(cutdg.cut_mesh(own.domain, stored(cutdg.build_mesh(own.domain))))
    found = cutdg.solve_system(own, stored(cutdg.assemble(own, geometry))).coefficients
    assert found == pytest.approx(cutdg.solve(own).solution.coefficients, abs=1e-12)
