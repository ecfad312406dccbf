"""The examples give the answers that theory expects."""

import runpy

import numpy as np
import pandas as pd
import pytest
from conftest import ROOT
from pipeline.cases import expand
from pipeline.configuration import load_settings
from pipeline.methods import method_file

import cutdg
from cutdg.fem import Space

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


def results_of(study, where=None):
    """Call a method of the gallery on each case of one of its studies, without the workflow."""
    settings = load_settings(ROOT / "config/config.yaml", [EXAMPLES / "gallery.yaml"], {})
    rows = []
    for case in expand(settings["studies"][study], set()):
        if where is None or where(case):
            method = runpy.run_path(str(method_file(case.method)))
            rows.append(method["run"](Space(cutdg.Problem(**case.keys)), **case.parameters))
    return pd.DataFrame(rows)


@pytest.fixture
def in_gallery(monkeypatch):
    monkeypatch.chdir(EXAMPLES)


@pytest.mark.parametrize(
    ("name", "rate"),
    [("reaction", 3), ("nonsymmetric", 2), ("advection", 3), ("heat", 2), ("newton", 3)],
)
def test_forms_of_ones_own_converge_at_their_rate(in_gallery, name, rate):
    table = results_of("forms", lambda case: case.method == name and case.keys["cells"] in (8, 64))
    coarse, fine = table.filter(like="error").iloc[:, 0]
    assert rate - 0.1 < np.log2(coarse / fine) / 3 < rate + 0.8
    if name == "newton":
        assert table["newton_order"].between(1.8, 2.5).all()


def test_refinement_on_the_l_shape_restores_the_optimal_rate(in_gallery):
    table = results_of("l_shape", lambda case: case.parameters["budget"] <= 12_000)
    assert -1.6 < np.polyfit(np.log(table["unknowns"]), np.log(table["error_energy"]), 1)[0] < -0.9
    assert table["efficiency"].max() < 1.5 * table["efficiency"].min()


@pytest.mark.slow
def test_both_drums_have_driscolls_eigenvalues(in_gallery):
    published = [2.53794399980, 3.65550971352, 5.17555935622, 6.53755744376]
    found = results_of("drums").filter(like="eigenvalue").to_numpy()
    assert found == pytest.approx(np.array([published] * 2), abs=1e-4)
