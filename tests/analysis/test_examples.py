"""The examples give the answers that theory expects."""

import runpy

import numpy as np
import pytest
from conftest import ROOT

import cutdg

EXAMPLES = ROOT / "examples"


@pytest.fixture
def printed(tmp_path, monkeypatch, capsys):
    def run(name):
        monkeypatch.chdir(tmp_path)
        runpy.run_path(str(EXAMPLES / name), run_name="__main__")
        return [float(line.split("=")[-1]) for line in capsys.readouterr().out.splitlines()]

    return run


def test_poisson(printed):
    assert printed("poisson.py") == pytest.approx([0.7**2 / 4], rel=1e-5)


def test_interface():
    assert cutdg.solve(cutdg.Problem.from_file(EXAMPLES / "interface.yaml")).error_l2 < 1e-4


def test_stl_part(printed):
    volume, temperature = printed("stl_part.py")
    assert volume == pytest.approx(2 * np.pi**2 * 0.6 * 0.25**2, rel=0.015)
    # A thin fin of this section, between the held arc and the far side, loses this much.
    length = 0.6 * (np.pi - np.arccos(0.7 / 0.85) / 2)
    assert temperature == pytest.approx(1 / np.cosh(np.sqrt(2 * 0.1 / 0.25) * length), rel=0.15)


def test_image(printed):
    pores = 4 / 3 * np.pi * 0.35**3
    # Rayleigh's formula for a cubic array of insulating balls.
    conductivity = 1 - 3 * pores / (2 + pores - 0.392 * pores ** (10 / 3))
    assert printed("image.py") == pytest.approx([1 - pores, conductivity], rel=0.01)


@pytest.mark.parametrize(
    ("name", "rate"),
    [("reaction", 3), ("nonsymmetric", 2), ("advection", 3), ("heat", 2), ("ghost_penalty", 3)],
)
def test_forms_of_ones_own_converge_at_their_rate(printed, name, rate):
    (found,) = printed(f"{name}.py")
    assert rate - 0.1 < found < rate + 0.8


def test_newtons_method_converges_quadratically(printed):
    *steps, error = printed("newton.py")
    assert steps[1] < steps[0] ** 2 < 1e-3 and steps[2] < 2 * steps[1] ** 2 + 1e-12
    assert error < 1e-4


def test_refinement_on_the_l_shape_restores_the_optimal_rate(printed):
    rate, spread = printed("l_shape.py")
    assert 0.9 < rate < 1.6 and spread < 1.5


def test_both_drums_have_driscolls_eigenvalues(printed):
    published = [2.53794399980, 3.65550971352, 5.17555935622, 6.53755744376]
    assert printed("drums.py") == pytest.approx(2 * published, abs=1e-4)
