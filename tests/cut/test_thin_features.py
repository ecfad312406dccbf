"""Thin, close and touching geometry is right, or comes with a warning."""

import math

import numpy as np
import pytest
import thin_cases
from conftest import DISC, ROOT, STABILISING, coarse, geometry_of, problem, solved, system_of
from hard_cases import CASES, LEFT_TO_RIGHT, is_right

import cutdg
from cutdg.cut.resolve import topology_check

pytestmark = pytest.mark.filterwarnings("error::cutdg.CutDGWarning")
SQUARE = {"box": [[0, 1], [0, 1]], "cells": 16}
PLANAR = [name for name, (keys, _) in CASES.items() if len(keys["box"]) == 2]
SPATIAL = [name for name in CASES if name not in PLANAR]


def assert_right(name, cells, penalty):
    keys, right = CASES[name]
    energy = solved(keys, cells=cells, ghost_penalty=penalty).energy
    assert is_right(energy, right), (cells, penalty, energy, right)


@pytest.mark.parametrize("name", PLANAR)
def test_hard_cases_are_right(name):
    for cells, penalty in zip((16, 19, 22, 25), STABILISING, strict=True):
        assert_right(name, cells, penalty)


@pytest.mark.parametrize("name", ["slit, curved 3D", "layer, oblique 3D"])
def test_hard_cases_are_right_in_3d(name):
    assert_right(name, 4, "face")


@coarse
@pytest.mark.slow
@pytest.mark.parametrize("name", PLANAR)
def test_hard_cases_are_right_on_every_mesh(name):
    for cells in range(16, 65):
        for penalty in STABILISING:
            assert_right(name, cells, penalty)


@coarse
@pytest.mark.slow
@pytest.mark.parametrize("name", SPATIAL)
def test_hard_cases_are_right_on_several_meshes_in_3d(name):
    for cells, penalty in zip((11, 8, 6, 7), STABILISING, strict=True):
        assert_right(name, cells, penalty)


@pytest.mark.parametrize("seed", range(40))
def test_random_thin_geometry_is_definite_consistent_and_apart(seed):
    assert thin_cases.faults(seed, in_3d=False) == {}


@coarse
def test_without_safeguards_the_banks_of_a_gap_are_joined():
    keys = SQUARE | {"level_set": "0.025 - abs(x - 0.5)", "boundary": LEFT_TO_RIGHT, "cells": 32}
    assert solved(keys, safeguards=False).energy > 0.5 > 1e-8 > solved(keys).energy


def test_the_banks_of_a_slit_in_one_cell_have_their_own_polynomials():
    result = solved(SQUARE, level_set="0.001 - abs(x - 0.52)", boundary=LEFT_TO_RIGHT)
    assert not result.solution.space.elements.is_alone.all()
    values = result.solution([[0.5189, 0.31], [0.52, 0.31], [0.5211, 0.31]])
    assert values == pytest.approx([0, np.nan, 1], abs=1e-10, nan_ok=True)


def test_a_slit_that_ends_parts_its_banks_up_to_its_tip():
    # By duality, a square's conductance across a slit is one over that along the same slit as a
    # perfect conductor.
    slit = {"level_set": "max(abs(x - 0.51) - 1e-4, y - 0.5)", "cells": 40, "order": 2}
    upwards = [
        c if c == "neumann" else c | {"where": c["where"].replace("x", "y")} for c in LEFT_TO_RIGHT
    ]
    across = solved(SQUARE | slit, level_set=f"-{slit['level_set']}", boundary=LEFT_TO_RIGHT)
    along = solved(SQUARE | slit, kappa=[1e9, 1], boundary=upwards)
    assert across.energy * along.energy == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize(
    "level_set",
    [
        "0.005^2 - (0.96*(x - 0.5) + 0.28*(y - 0.5))^2",
        "0.005^2 - (x - 0.53125)^2",
        lambda x, y: 0.005 - abs(0.96 * (x - 0.5) + 0.28 * (y - 0.5)),
        "1e-6 - abs(hypot(x + 0.3, y - 0.5) - 0.9)",
    ],
    ids=["smooth formula", "midway", "callable", "hairline"],
)
def test_a_slit_that_no_vertex_sees_is_found(level_set):
    assert solved(SQUARE, level_set=level_set, boundary=LEFT_TO_RIGHT).energy < 1e-8


@pytest.mark.parametrize(
    ("level_set", "radius"),
    [
        ("hypot(x - 0.56, y - 0.53) - 1e-3", 1e-3),
        ("0.5 - exp(-1e5*((x - 0.56)^2 + (y - 0.53)^2))", math.sqrt(math.log(2) / 1e5)),
        (lambda x, y: np.hypot(x - 0.56, y - 0.53) - 5e-3, 5e-3),
    ],
    ids=["distance", "spike", "callable"],
)
@coarse
def test_a_domain_that_no_vertex_sees_is_found(level_set, radius):
    result = solved(SQUARE, level_set=level_set, source=1)
    assert result.volume == pytest.approx(math.pi * radius**2, rel=0.01)


def test_a_hole_too_small_to_find_is_warned_of():
    with pytest.warns(cutdg.CutDGWarning, match=r"under-resolved in 1 cell.*near \(0\.5[56]"):
        solved(SQUARE, level_set="1e-8 - hypot(x - 0.56, y - 0.53)")


@pytest.mark.parametrize(
    "level_set",
    ["abs(hypot(x - 0.5, y - 0.5) - 0.2) - 0.07", "x + y - 0.05", "abs(y - 0.51) - 0.1*(x - 0.3)"],
    ids=["ring", "corner of the box", "wedge"],
)
def test_what_is_thin_in_one_direction_only_leaves_the_mesh_as_it_is(level_set):
    geometry = geometry_of(problem(SQUARE, level_set=level_set, kappa=[1, 2]))
    assert (geometry.background.shape_scales == 1).all()


def test_a_square_wire_has_the_capacitance_of_its_logarithmic_radius():
    wire = "0.01 - max(abs(x - 0.515), abs(y - 0.507))"
    keys = {"level_set": f"max({wire}, hypot(x - 0.515, y - 0.507) - 0.45)"}
    result = solved(SQUARE | keys, dirichlet="(1 + sign(0.3 - hypot(x - 0.5, y - 0.5)))/2")
    radius = 0.02 * math.gamma(1 / 4) ** 2 / (4 * math.pi**1.5)
    assert result.energy == pytest.approx(2 * math.pi / math.log(0.45 / radius), rel=0.02)


@pytest.mark.parametrize("name", ["slit, straight", "wire"])
@coarse
def test_linear_geometry_stays_the_interpolant_and_says_what_it_missed(name):
    keys = CASES[name][0] | {"cells": 32, "order": 1, "geometry": "linear"}
    with pytest.warns(cutdg.CutDGWarning, match=r"loses or joins .* near \(0\.5.*leave out"):
        result = solved(keys)
    assert result.volume == solved(keys, safeguards=False).volume
    assert "loses or joins" in result.summary()["warnings"][0]


@pytest.mark.parametrize(
    ("name", "keys"),
    [
        ("flower_2d", {"cells": 16, "geometry": None}),
        ("flower_3d", {"geometry": None}),
        ("flower_2d", {"cells": 128, "order": 3, "geometry": None}),
        ("flower_2d", {"ghost_penalty": "node_patch"}),
        ("flower_high_contrast", {"order": 2, "geometry": None, "ghost_penalty": "agglomerated"}),
        ("moving_ball", {"geometry": None, "order": 1}),
        ("moving_ball", {"order": 3, "cells": 7}),
        ("eight_balls", {"cells": 12}),
    ],
)
def test_where_gamma_is_resolved_the_matrix_is_the_papers(name, keys):
    papers = cutdg.Problem.from_file(ROOT / f"config/problems/{name}.yaml").replace(**keys)
    theirs, ours = (system_of(papers.replace(safeguards=on)).matrix for on in (False, True))
    assert ours.shape == theirs.shape
    assert abs(ours - theirs).max() <= 1e-14 * abs(theirs).max()


def test_the_coarse_flower_keeps_the_ghost_faces_across_its_notches():
    flower = cutdg.Problem.from_file(ROOT / "config/problems/flower_2d.yaml").replace(cells=16)
    theirs, ours = (geometry_of(flower.replace(safeguards=on)).faces for on in (False, True))
    assert not ours.is_physical.all()
    assert len(ours.kinds) == len(theirs.kinds)


STRIP = {"level_set": "abs(y - 0.5003) - 0.002", "cells": 8, "order": 2, "exact": "x*y"}


def smallest_eigenvalue(keys, **changes):
    return np.linalg.eigvalsh(system_of(problem(keys, **changes)).matrix.toarray())[0]


def test_penalties_rise_where_no_neighbour_is_fat():
    assert (
        smallest_eigenvalue(SQUARE | STRIP, safeguards=False)
        < 0
        < smallest_eigenvalue(SQUARE | STRIP)
    )


@pytest.mark.parametrize("penalty", ["none", "gradient", {"gamma": [50, 0, 0]}])
def test_penalties_that_do_not_stabilise_are_not_strengthened(penalty):
    theirs, ours = (
        system_of(problem(SQUARE | STRIP, ghost_penalty=penalty, safeguards=on)).matrix
        for on in (False, True)
    )
    assert abs(ours - theirs).max() == 0


CUBICS = ["0.3 + x^3 - x*y^2 + y", "x^2*y - y^3 - x"]
SLIVERS = {
    "box near a wall": {
        "cells": 15,
        "level_set": "-max(abs(x - 13/15) - 2/15 + 1e-6, abs(y - 0.4) - 0.0676666)",
        "kappa": [1, 0.1],
    },
    "strip in stretched cells": {
        "cells": [4, 64],
        "level_set": "abs(x - 0.2495) - 0.0024",
        "kappa": [1, 1e6],
        "boundary": "neumann",
    },
}


@pytest.mark.parametrize("name", SLIVERS)
def test_cg_solves_slivers(name):
    result = solved(SQUARE | SLIVERS[name], order=3, exact=CUBICS, solver="cg")
    assert result.error_l2 < 1e-6


def test_a_condition_that_the_domain_does_not_reach_is_warned_of():
    with pytest.warns(cutdg.CutDGWarning, match="condition 1 selects no part"):
        assert solved(DISC, boundary={"kind": "neumann", "where": "x == 1"}).fluxes["1"] == 0
    with pytest.raises(cutdg.InputError, match=r"condition 2 .* an earlier one"):
        solved(DISC, boundary=["neumann", "dirichlet"])


def holes(seed, count, dimension):
    """Draw centres and radii; half sit on the points that bisection and sampling single out."""
    random = np.random.default_rng(seed)
    for number in range(count):
        within = (
            random.integers(13, size=dimension) / 12 if number % 2 else random.random(dimension)
        )
        yield (2 + within) / 5, 10 ** random.uniform(-1.3, -0.2) / 5


@pytest.mark.parametrize("form", ["distance", "square", "callable"])
def test_a_hole_keeps_its_perimeter_wherever_it_lies_in_a_cell(form):
    for (a, b), r in holes(0, 30, 2):
        level_set = {
            "distance": f"{r} - sqrt((x - {a})^2 + (y - {b})^2)",
            "square": f"{r}^2 - (x - {a})^2 - (y - {b})^2",
            "callable": lambda x, y, a=a, b=b, r=r: r - np.hypot(x - a, y - b),
        }[form]
        surface = geometry_of(problem(SQUARE, cells=5, level_set=level_set)).surface
        assert surface.weights.sum() == pytest.approx(2 * math.pi * r, rel=0.02), (a, b, r)


WIRE = {"box": [[-1, 1]] * 2, "cells": 6, "level_set": "0.01 - hypot(x - 0.1, y)", "source": 1}


@coarse
def test_grading_is_reported_and_bounded():
    free = solved(WIRE)
    assert free.summary()["graded_cells"] > 500
    assert "graded_cells" not in solved(WIRE, level_set="x - 0.5").summary()
    with pytest.warns(cutdg.CutDGWarning, match="grading .* stopped at 'max_unknowns'"):
        bounded = solved(WIRE, max_unknowns=1500)
    assert 700 < bounded.unknowns <= 1500 < free.unknowns


def test_a_search_for_lost_features_that_gives_up_says_so(monkeypatch):
    monkeypatch.setattr(topology_check, "MOST_SEARCHED_SIMPLICES", 0)
    speck = WIRE | {"level_set": "1e-6 - (x - 0.1)^2 - (y - 0.05)^2", "geometry": "linear"}
    with pytest.warns(cutdg.CutDGWarning, match="the search for thin features .* gave up"):
        geometry_of(cutdg.Problem(**speck))


def test_orders_above_three_are_said_to_be_unproved():
    with pytest.warns(cutdg.CutDGWarning, match="order 4 is unproved"):
        assert cutdg.Problem(**WIRE, order=4).warnings
