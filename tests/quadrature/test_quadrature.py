"""Measures, the divergence theorem, and the order of the geometry."""

import math
from dataclasses import replace

import numpy as np
import pytest
from conftest import ROUND, geometry_of, polynomial_data, problem, system_of
from hypothesis import assume, given
from hypothesis import strategies as st

import cutdg
from cutdg._runtime.ranks import SERIAL
from cutdg.cut.cut import cut
from cutdg.mesh.reference import multi_indices, simplex_rule
from cutdg.quadrature.geometry import whole_face_rule

pytestmark = pytest.mark.filterwarnings("ignore::cutdg.CutDGWarning")
GEOMETRIES = st.sampled_from(["linear", "curved"])


def divergence_defect(geometry, degree):
    """The largest |∫ ∇p − ∮ p n| over all cut elements, for a polynomial p."""
    mesh, faces, elements = geometry.background, geometry.faces, geometry.elements
    slope = np.array([0.6, -0.8, 0.5])[: mesh.dimension]
    defect = np.zeros((len(elements), mesh.dimension))
    cells = geometry.cut_cells
    inner = degree * (0.3 + cells.points @ slope) ** (degree - 1)
    np.add.at(defect, cells.owners[:, 0], cells.integrate(np.outer(inner, slope)))
    pairs, local = (
        faces.elements[faces.is_whole],
        faces.kinds[faces.is_whole] % (mesh.dimension + 1),
    )
    whole = whole_face_rule(mesh, pairs, elements.cells[pairs[:, 0]], local, degree)
    for rule in (whole, geometry.cut_faces, geometry.walls, geometry.surface):
        flux = rule.integrate((0.3 + rule.points @ slope)[:, None] ** degree * rule.normals)
        for owners, sign in zip(rule.owners.T, (-1, 1), strict=False):
            np.add.at(defect, owners, sign * flux)
    return np.abs(defect[elements.is_cut]).max(initial=0)


def check_discrete_identities(keys):
    cut_problem = cutdg.Problem(**keys)
    geometry = geometry_of(cut_problem)
    for rule in (geometry.cut_cells, geometry.cut_faces, geometry.walls, geometry.surface):
        assert (rule.weights > 0).all()
    assert divergence_defect(geometry, 2 * keys["order"] - 1) < 1e-12
    if len(cut_problem.names) == 2:
        assert geometry.volumes.sum() == pytest.approx(1, abs=1e-12)
    matrix = system_of(cut_problem).matrix
    assert abs(matrix - matrix.T).max() < 1e-12 * abs(matrix).max()
    result = cutdg.solve(cut_problem)
    assert result.error_h1 < 1e-7
    return result


@pytest.mark.parametrize("vertices", [2, 3, 4])
@pytest.mark.parametrize("count", [1, 3, 6])
def test_simplex_rules_integrate_monomials_exactly(vertices, count):
    points, weights = simplex_rule(vertices, count)
    for powers in multi_indices(vertices, 2 * count - 1):
        exact = math.prod(map(math.factorial, powers)) / math.perm(
            sum(powers) + vertices - 1, sum(powers)
        )
        assert weights @ (points**powers).prod(axis=1) == pytest.approx(exact, rel=1e-12)


def grid_or_anywhere(low, high):
    on_grid = st.integers(math.ceil(8 * low), math.floor(8 * high)).map(lambda n: n / 8)
    nudged = st.tuples(on_grid, st.sampled_from([0, 0, 1e-15, -1e-12, 1e-9])).map(sum)
    return nudged | st.floats(low, high)


@pytest.mark.parametrize("dimension", [2, 3])
@given(data=st.data(), geometry=GEOMETRIES, order=st.integers(1, 2), sides=st.integers(1, 2))
def test_random_planes_have_exact_measures(dimension, data, geometry, order, sides):
    component = st.sampled_from([-2.0, -1.0, 1.0]) | st.floats(0.2, 1)
    normal = np.array(data.draw(st.lists(component, min_size=1, max_size=dimension)))
    point = np.array([data.draw(grid_or_anywhere(0.25, 0.75)) for _ in normal])
    level_set = " + ".join(
        f"{n}*({x} - {p})" for n, x, p in zip(normal, "xyz", point, strict=False)
    )
    keys = {"box": [[0, 1]] * dimension, "cells": 4, "level_set": level_set, "geometry": geometry}
    result = check_discrete_identities(keys | polynomial_data(dimension, order, sides))

    # The measure of a half space within the unit cube, by inclusion and exclusion of corners.
    count, corners = len(normal), np.array(list(np.ndindex((2,) * len(normal))))
    heights, signs = (point - corners) @ normal, (-1.0) ** corners.sum(axis=1) / normal.prod()
    heights, signs = heights[heights > 0], signs[heights > 0]
    assert result.volume == pytest.approx(signs @ heights**count / math.factorial(count), abs=1e-11)
    area = np.linalg.norm(normal) * signs @ heights ** (count - 1) / math.factorial(count - 1)
    assert result.surface == pytest.approx(area, abs=1e-10)


@pytest.mark.parametrize("dimension", [2, 3])
@given(data=st.data(), geometry=GEOMETRIES, sides=st.integers(1, 2), sign=st.sampled_from([1, -1]))
def test_random_spheres_are_watertight(dimension, data, geometry, sides, sign):
    centre = np.array([data.draw(grid_or_anywhere(0.375, 0.625)) for _ in range(dimension)])
    radius = data.draw(grid_or_anywhere(0.25, 0.375))
    assume(radius < min(centre.min(), 1 - centre.max()) + 1e-6)
    squares = " + ".join(f"({x} - {c})**2" for x, c in zip("xyz", centre, strict=False))
    order = data.draw(st.integers(1, 5 - dimension))
    keys = {"box": [[0, 1]] * dimension, "cells": 16 // 2 ** (dimension - 1), "geometry": geometry}
    # Safeguards would grade the mesh around so small a ball, which only takes time here.
    keys |= {"level_set": f"{sign}*(sqrt({squares}) - {radius})", "safeguards": dimension == 2}
    result = check_discrete_identities(keys | polynomial_data(dimension, order, sides))
    if geometry == "curved":
        ball = math.pi * radius**dimension * (1 if dimension == 2 else 4 / 3)
        assert (result.volume if sign > 0 else 1 - result.volume) == pytest.approx(ball, rel=5e-3)
        assert result.surface == pytest.approx(dimension * ball / radius, rel=1e-2)


@pytest.mark.parametrize(("dimension", "order"), [(2, 1), (2, 2), (2, 3), (3, 2), (3, 3)])
def test_curved_measures_converge_at_order_k_plus_one(dimension, order):
    cells = np.array([4, 8, 16])
    ball = math.pi * 0.71**dimension * (1 if dimension == 2 else 4 / 3)
    errors = []
    for n in cells:
        geometry = geometry_of(problem(ROUND[dimension], cells=n, order=order, geometry="curved"))
        assert geometry.unresolved == 0
        errors.append(
            [
                geometry.volumes.sum() - ball,
                geometry.surface.weights.sum() - dimension * ball / 0.71,
            ]
        )
    assert (-np.polyfit(np.log(cells), np.log(np.abs(errors)), 1)[0] > order + 1).all()


@pytest.mark.parametrize("dimension", [2, 3])
def test_curved_points_and_normals_are_those_of_the_true_surface(dimension):
    surface = geometry_of(problem(ROUND[dimension], cells=8, order=3)).surface
    outward = (surface.points - [0.03, -0.02, 0.01][:dimension]) / 0.71
    assert np.abs(np.linalg.norm(outward, axis=1) - 1).max() < 2e-5
    # Flat panels would be off by a few hundredths.
    assert (
        np.average(np.linalg.norm(surface.normals - outward, axis=1), weights=surface.weights)
        < 1e-4
    )


@pytest.mark.parametrize("dimension", [2, 3])
def test_a_cap_between_vertices_is_kept(dimension):
    # The ball passes y = 0.75 by 0.004 around x = 0.5625, where no vertex sees it.
    squares = "(x - 0.5625)**2 + (y - 0.45)**2" + " + (z - 0.53)**2" * (dimension == 3)
    keys = {
        "box": [[0, 1]] * dimension,
        "cells": 8,
        "level_set": f"sqrt({squares}) - 0.304",
        "order": 2,
    }
    cells = geometry_of(cutdg.Problem(**keys)).cut_cells
    r, depth = 0.304, 0.004
    angle = math.acos(1 - depth / r)
    cap = (
        r**2 * (angle - math.sin(2 * angle) / 2)
        if dimension == 2
        else math.pi * depth**2 * (r - depth / 3)
    )
    assert cells.weights[cells.points[:, 1] > 0.75].sum() == pytest.approx(cap, rel=1e-2)


def test_a_callable_s_kink_falls_back_with_a_warning_that_counts_cells():
    def lens(x, y):
        return np.maximum(np.hypot(x - 0.31, y - 0.013), np.hypot(x + 0.29, y - 0.013)) - 0.6

    with pytest.warns(
        cutdg.CutDGWarning, match=r"kink .* in (1 cell|2 cells); after up to 10 subdivisions"
    ):
        geometry = geometry_of(problem(ROUND[2], level_set=lens, order=3))
    assert geometry.volumes.sum() == pytest.approx(
        0.36 * (2 * math.pi / 3 - math.sqrt(3) / 2), abs=1e-6
    )


@pytest.mark.parametrize("dimension", [2, 3])
def test_panels_are_placed_once_and_are_those_of_a_fresh_band(monkeypatch, dimension):
    domain = problem(ROUND[dimension], order=2).domain
    band = cut(domain, cutdg.build_mesh(domain), SERIAL).dissection.band
    fresh = replace(band, known=()).panels
    monkeypatch.setattr("cutdg.cut.levelset.sweeps.panel_nodes", None)
    assert sum(len(panels.rows) for panels in fresh) == len(band.single) > 0
    for known, placed in zip(band.panels, fresh, strict=True):
        assert known.nodes == pytest.approx(placed.nodes, abs=1e-14)
