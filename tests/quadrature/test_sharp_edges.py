"""Cutting by each smooth operand makes edges and corners exact."""

import math

import numpy as np
import pytest
from conftest import coarse, geometry_of, polynomial_data, problem, solved
from hypothesis import given
from hypothesis import strategies as st
from test_quadrature import divergence_defect

import cutdg
from cutdg.expressions.expression import evaluate
from cutdg.expressions.formula import FUNCTIONS, parse_formula
from cutdg.expressions.intervals import bounds

pytestmark = pytest.mark.filterwarnings("error::cutdg.CutDGWarning")


def turned(dimension, seed):
    """Coordinates in a random frame; seed 0 is the mesh's own."""
    rng = np.random.default_rng(seed)
    frame = np.linalg.qr(rng.normal(size=(dimension,) * 2))[0] if seed else np.eye(dimension)
    return [
        "({})".format(" + ".join(f"({f})*{x}" for f, x in zip(row, "xyz", strict=False)))
        for row in frame
    ]


# Sections in the frame (a, b), with their areas and perimeters.
SECTIONS = {
    "box": ("max(abs({a}) - 0.5, abs({b}) - 0.25)", 0.5, 3),
    "L": ("max(abs({a}) - 0.5, abs({b}) - 0.5, min({a}, {b}))", 0.75, 4),
    "wedge": ("max(abs({b}) - ({a} + 0.5)/8, {a} - 0.5)", 0.125, 0.25 + math.sqrt(65) / 4),
    "diamond": ("abs({a}) + abs({b}) - 0.5", 0.5, 2 * math.sqrt(2)),
}


@pytest.mark.parametrize("name", SECTIONS)
@pytest.mark.parametrize(("dimension", "seed"), [(2, 0), (2, 1), (2, 2), (3, 0), (3, 1)])
def test_polyhedra_have_exact_measures_and_pass_the_patch_test(name, dimension, seed):
    a, b, *c = turned(dimension, seed)
    formula, volume, surface = SECTIONS[name]
    formula = formula.format(a=a, b=b)
    if c:
        formula, volume, surface = (
            f"max({formula}, abs({c[0]}) - 0.3)",
            0.6 * volume,
            0.6 * surface + 2 * volume,
        )
    keys = {
        "box": [[-1, 1]] * dimension,
        "cells": 16 // dimension - dimension + 2,
        "level_set": formula,
    }
    result = solved(keys | polynomial_data(dimension, 1 + seed % 3, 1))
    assert (result.volume, result.surface) == pytest.approx((volume, surface), abs=1e-12)
    assert result.error_h1 < 1e-8
    geometry = result.solution.space.geometry
    assert all((rule.weights > 0).all() for rule in (geometry.cut_cells, geometry.surface))


def test_an_apex_of_many_planes_is_exact():
    sides = [
        f"({math.cos(t)})*x + ({math.sin(t)})*y + (z - 0.8)/2" for t in np.arange(7) * math.tau / 7
    ]
    result = solved(
        {"box": [[-1, 1]] * 3, "cells": 3}, level_set=f"max(-0.8 - z, {', '.join(sides)})"
    )
    assert result.volume == pytest.approx(7 * 0.8**2 * math.tan(math.pi / 7) * 1.6 / 3, abs=1e-12)


def test_a_box_that_all_but_follows_the_mesh_is_exact():
    box = {"box": [[6000, 6600]] * 2, "cells": 12, "order": 2, "exact": "(x/600 - 10)*(y/600 - 10)"}
    hole = "-max(abs(x - 6400) - 50 + 6e-7, abs(y - 6200) - 100 + 6e-13)"
    result = solved(box, level_set=hole, boundary="neumann", ghost_penalty="face_patch")
    assert result.volume == pytest.approx(600**2 - (100 - 12e-7) * 200, rel=1e-13)
    assert result.error_l2 < 1e-7


BALLS = (
    "min(sqrt((x - 0.25)^2 + (y - 0.19)^2 + z^2), sqrt((x + 0.23)^2 + (y + 0.17)^2 + z^2)) - 0.5"
)
CURVED = {
    "two balls": (BALLS, math.pi * (1 / 3 - 2.6 * 0.4**2 / 12), 1.6 * math.pi),
    "cut cylinder": (
        "max(hypot(x - 0.02, y) - 0.6, z - 0.3*x - 0.2*y - 0.1)",
        0.36 * 1.106 * math.pi,
        (1.2 * 1.106 + 0.36 * math.sqrt(1.13)) * math.pi,
    ),
}


@pytest.mark.parametrize("order", [1, *(pytest.param(k, marks=pytest.mark.slow) for k in (2, 3))])
@pytest.mark.parametrize("name", CURVED)
def test_curved_edges_keep_the_order(name, order):
    level_set, volume, surface = CURVED[name]
    # At high order, bisection makes 4 cells nearly as accurate as 8, which hides the rate.
    cells, errors = (4, 8, 16) if order == 1 else (8, 16, 32), []
    for n in cells:
        geometry = geometry_of(
            problem({"box": [[-1, 1]] * 3}, level_set=level_set, cells=n, order=order)
        )
        errors.append([geometry.volumes.sum() - volume, geometry.surface.weights.sum() - surface])
    assert (-np.polyfit(np.log(cells), np.log(np.abs(errors)), 1)[0] > order + 1).all()
    assert divergence_defect(geometry, 2 * order - 1) < 1e-9


@coarse
@pytest.mark.parametrize("order", [1, 2, 3])
def test_a_lens_is_solved_at_the_optimal_rate(order):
    discs = [f"(x - {c})^2 + (y - 0.013)^2 - 0.36" for c in (0.31, -0.29)]
    keys = {"box": [[-1, 1]] * 2, "level_set": f"max({discs[0]}, {discs[1]})", "dirichlet": 0}
    keys |= {"exact": f"({discs[0]})*({discs[1]})*exp(x)", "order": order}
    coarse, fine = (solved(keys, cells=n).error_l2 for n in (24, 48))
    assert math.log2(coarse / fine) > order + 1 - 0.25


def test_quadrants_that_touch_at_a_point_are_exact():
    result = solved(
        {"box": [[-1, 1]] * 2, "cells": 7}, level_set="(x - 0.1)*(y + 0.2)", kappa=[2, 1]
    )
    assert (result.volume, result.surface) == pytest.approx((1.1 * 1.2 + 0.9 * 0.8, 4), abs=1e-12)


HEATED = {"kind": "neumann", "value": 1}
DISC = {"box": [[0, 1]] * 2, "level_set": "hypot(x - 0.5, y - 0.5) - 0.4", "order": 2}


@pytest.mark.parametrize(
    ("keys", "where", "size"),
    [
        ({"box": [[0, 1]] * 2}, "x == 1 and abs(y - 0.5) < 0.0203125", 0.040625),
        ({"box": [[0, 1]] * 2}, "x == 1 and 0.501 < y < 0.502", 0.001),
        (
            {"box": [[0, 1]] * 3, "cells": 4},
            "x == 1 and hypot(y - 0.47, z - 0.52) < 0.2",
            0.04 * math.pi,
        ),
        (DISC, "y > 0.63", 0.8 * math.acos(0.13 / 0.4)),
        (DISC, "0.2 < atan2(y - 0.5, x - 0.5) < 0.7", 0.2),
    ],
)
@coarse
def test_a_condition_gets_exactly_its_part(keys, where, size):
    result = solved({"level_set": -1, "cells": 16} | keys, boundary=HEATED | {"where": where})
    assert result.fluxes["1"] == pytest.approx(size, rel=1e-3)


@coarse
def test_an_edge_that_cannot_be_cut_is_warned_of():
    heater = HEATED | {"where": lambda x, y: (x == 1) & (abs(y - 0.5) < 0.0203125)}
    with pytest.warns(cutdg.CutDGWarning, match="the edge of condition 1"):
        solved({"box": [[0, 1]] * 2, "cells": 32, "level_set": -1}, boundary=heater)


OPERANDS = st.sampled_from(
    ["x", "y - 0.3", "0.2", "x*y", "hypot(x, y) - 0.6", "sin(3*x)", "2*y + x"]
)
SHAPES = [
    "min({}, {})",
    "max({}, {})",
    "abs({}) - ({})",
    "({}) - 2*({})",
    "({})*({})",
    "-({})^2 + ({})",
]


@given(
    st.recursive(
        OPERANDS, lambda p: st.builds(str.format, st.sampled_from(SHAPES), p, p), max_leaves=6
    )
)
def test_the_operands_make_up_the_formula_s_region(formula):
    domain = problem({"box": [[-1, 1]] * 2, "cells": 1, "level_set": formula}).domain
    points = np.random.default_rng(0).uniform(-1, 1, (500, 2))
    points = points[np.abs(domain.level_set(points)) > 1e-12]
    assert ((domain.layout.materials_at(points) == 0) == (domain.level_set(points) < 0)).all()


@pytest.mark.parametrize("name", [*FUNCTIONS, "/", "^", "^-2 +", "^3 *"])
def test_bounds_hold_every_value_in_a_box(name):
    arguments = ["(x*y)", "(x - 2*y)"]
    formula = name.join(arguments)
    if name in FUNCTIONS:
        formula = f"{name}({', '.join(arguments[: FUNCTIONS[name].nin])})"
    expression, rng = parse_formula(formula, 2), np.random.default_rng(0)
    lower = rng.uniform(-2, 2, (2000, 2))
    upper = lower + rng.uniform(0, 1, lower.shape) ** 3
    low, high = bounds(expression, lower, upper)
    values = evaluate((expression,), rng.uniform(lower, upper))[0]
    assert not ((values < low) | (values > high)).any()
    assert np.median(high[np.isfinite(values)] - low[np.isfinite(values)]) < 20
