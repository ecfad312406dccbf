"""The examples with published or closed-form answers meet them."""

import math

import pytest
from conftest import ROOT

import cutdg

pytestmark = pytest.mark.filterwarnings("error::cutdg.CutDGWarning")


def example(name):
    return cutdg.solve(cutdg.Problem.from_file(ROOT / "examples" / f"{name}.yaml"))


@pytest.mark.slow
def test_the_thermal_bridge_meets_iso_10211():
    result = example("thermal_bridge")
    assert (result.fluxes["warm"], result.fluxes["cold"]) == pytest.approx((0.54, -0.54), rel=0.01)
    assert result.probes == pytest.approx([0.805], abs=0.005)


def test_the_capacitor_has_its_closed_form_charge():
    capacitance = 2 * math.pi * 2 / math.acosh((0.05**2 + 1 - 0.5**2) / (2 * 0.05))
    result = example("capacitor")
    assert (result.fluxes["wire"], result.energy) == pytest.approx([capacitance] * 2, rel=0.005)


def test_nearly_touching_cylinders_have_their_known_conductivity():
    result = example("cylinders")
    assert (result.energy, result.fluxes["right"]) == pytest.approx([35.934] * 2, rel=5e-4)
