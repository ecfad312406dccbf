"""Narrow sources, Neumann data that do not balance, and a κ that vanishes on the boundary."""

import numpy as np
import pytest
from conftest import BALL, DISC, coarse, solved
from parts import binary_stl, block

import cutdg
from cutdg.quadrature import peaks

pytestmark = pytest.mark.filterwarnings("error::cutdg.CutDGWarning")
SQUARE = {"box": [[0, 1]] * 2, "cells": 16, "level_set": -1}


def squared(centre):
    return " + ".join(f"({x} - {c})^2" for x, c in zip("xyz", centre, strict=False))


def gaussian(centre, width, dimension):
    """Its integral over so many dimensions is one."""
    return f"exp(-({squared(centre)})/{width}^2)/(sqrt(pi)*{width})^{dimension}"


@coarse
@pytest.mark.parametrize("seed", range(6))
def test_a_narrow_source_delivers_its_power(seed):
    random, base = np.random.default_rng(seed), [DISC, DISC, BALL][seed % 3]
    dimension, width = len(base["box"]), 10 ** random.uniform(-5, -2)
    direction = random.normal(size=dimension)
    # Every other one lies in a cut cell, where the linear Γ would leave it out.
    centre = [0.03, -0.02, 0.01][:dimension] + direction / np.linalg.norm(direction) * (
        0.71 - 5 * width if seed % 2 else 0.3
    )
    result = solved(base, order=1 + seed // 3, source=f"7*{gaussian(centre, width, dimension)}")
    assert result.fluxes["rest"] == pytest.approx(-7, rel=1e-3)


@coarse
@pytest.mark.parametrize(
    "shape",
    [
        "(1 - sign({r2} - 1e-6))/(2*pi*1e-6)",
        "2*max(1 - ({r2})/1e-6, 0)/(pi*1e-6)",
        "1e-8/(pi*(1e-8 + {r2})^2)",
    ],
)
def test_peaks_of_other_shapes_are_found_on_a_background(shape):
    source = f"2 + {shape.format(r2=squared([0.31, 0.47]))}"
    assert solved(SQUARE, source=source).fluxes["rest"] == pytest.approx(-3, rel=1e-3)


@coarse
@pytest.mark.parametrize("surface", ["wall", "ball", "file"])
def test_a_laser_spot_delivers_its_power(tmp_path, surface):
    keys, centre = {"box": [[0, 1]] * 3, "cells": 4, "level_set": -1}, [0.5, 0.37, 1]
    if surface == "ball":
        keys, centre = BALL, np.add([0.03, -0.02, 0.01], 0.71 * np.array([2, 3, 6]) / 7)
    elif surface == "file":
        keys = {"level_set": binary_stl(tmp_path / "p.stl", block()), "cells": 4}
    spot = {"kind": "neumann", "where": "z > 0.2", "value": f"10*{gaussian(centre, 0.002, 2)}"}
    fluxes = solved(keys, boundary=spot, dirichlet=293).fluxes
    assert fluxes == pytest.approx({"1": 10, "rest": -10}, rel=1e-3)


def test_the_estimate_sees_a_peak_and_refinement_resolves_it():
    keys = DISC | {
        "order": 2,
        "level_set": "hypot(x, y) - 0.9",
        "source": gaussian([0, 0], 1e-3, 2),
    }
    with pytest.warns(cutdg.CutDGWarning, match="does not resolve"):
        solved(keys)
    peak = (np.log(0.9 / 1e-3) + np.euler_gamma / 2) / (2 * np.pi)
    assert solved(keys, accuracy=0.02).maximum == pytest.approx(peak, rel=1e-3)


@coarse
def test_a_search_for_peaks_that_gives_up_says_so(monkeypatch):
    monkeypatch.setattr(peaks, "MOST_SIMPLICES_AT_PEAKS", 2_000)
    with pytest.warns(cutdg.CutDGWarning, match="source: it varies too sharply"):
        solved(SQUARE, source="exp(-(x - y - 0.013)^2/1e-10)")


@pytest.mark.parametrize("miss", [0.09, 1e-3, 1e-6])
@pytest.mark.parametrize("profile", ["1", "3*y^2"])
def test_any_miss_of_exactly_integrated_data_is_an_imbalance(miss, profile):
    ends = [("x == 0", profile), ("x == 1", miss - 1)]
    boundary = [{"kind": "neumann", "where": where, "value": value} for where, value in ends]
    with pytest.warns(cutdg.CutDGWarning, match=f"do not balance.* integrate to {miss:.3g},"):
        solved(SQUARE, boundary=[*boundary, "neumann"])


@coarse
@pytest.mark.parametrize("base", [DISC, BALL | {"cells": 8}], ids=["disc", "ball"])
@pytest.mark.parametrize("order", [1, 2])
def test_the_error_of_quadrature_is_no_imbalance(base, order):
    dimension = len(base["box"])
    # u = r⁴ about the centre
    source = (
        f"-{4 * (2 + dimension)}*({squared([0.03, -0.02, 0.01][:dimension])}) + sin(9*(x - 0.03))"
    )
    keys, flux = base | {"order": order, "source": source}, 4 * 0.71**3
    assert not [
        w
        for w in solved(keys, boundary={"kind": "neumann", "value": flux}).warnings
        if "balance" in w
    ]
    with pytest.warns(cutdg.CutDGWarning, match="do not balance"):
        solved(
            keys,
            cells=2 * base["cells"] if order == 1 else base["cells"],
            boundary={"kind": "neumann", "value": 1.2 * flux},
        )


@coarse
def test_narrow_sources_that_balance_are_not_warned_of():
    source = f"{gaussian([0.3, 0.3], 1e-3, 2)} - {{}}*{gaussian([0.7, 0.6], 0.02, 2)}"
    assert solved(SQUARE, source=source.format(1), boundary="neumann").integral == pytest.approx(
        0, abs=1e-9
    )
    with pytest.warns(cutdg.CutDGWarning, match="do not balance"):
        solved(SQUARE, source=source.format(0.95), boundary="neumann")


HALF_DISC = {"box": [[0, 1], [-1, 1]], "cells": [16, 32], "level_set": "hypot(x, y) - 0.9"}


@coarse
@pytest.mark.parametrize("order", [1, 2])
def test_kappa_may_vanish_on_a_wall(order):
    keys = HALF_DISC | {"order": order, "kappa": "2*pi*x", "source": "2*pi*x"}
    result = solved(keys, boundary={"kind": "neumann", "part": "walls"})
    assert result.maximum == pytest.approx(0.135, rel=0.01 / order**8)
    with pytest.warns(cutdg.CutDGWarning, match="kappa vanishes on a Dirichlet part"):
        assert solved(keys).maximum == pytest.approx(result.maximum)


@pytest.mark.parametrize("order", [1, 2])
def test_kappa_may_vanish_on_a_curved_boundary(order):
    hole = {"box": [[-1, 1]] * 2, "cells": 24, "level_set": "0.43 - hypot(x, y)", "order": order}
    keys = hole | {"kappa": "hypot(x, y) - 0.43", "exact": "x*y + sin(x)"}
    result = solved(keys, boundary={"kind": "neumann", "part": "surface"})
    assert result.error_l2 < 5e-3 / order**5


def test_a_kappa_that_is_negative_inside_is_refused_before_the_solve():
    problem = cutdg.Problem(**DISC, kappa="0.69 - hypot(x - 0.03, y + 0.02)", order=2)
    geometry = cutdg.cut_mesh(problem.domain, cutdg.build_mesh(problem.domain))
    with pytest.raises(cutdg.InputError, match="kappa: must be positive, but is not at"):
        cutdg.assemble(problem, geometry)
