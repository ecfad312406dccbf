"""Agreement with an independent code."""

import json

import pytest
from conftest import ROOT

import cutdg

FOLDER = ROOT / "tests" / "reference"
EXPECTED = json.loads((FOLDER / "expected.json").read_text())
TOLERANCES = {"unknowns": 0, "volume": 1e-8, "surface": 1e-8, "condition": 1e-3}
ERROR_TOLERANCE = 5e-3


@pytest.mark.parametrize("library", ["auto", "scipy"])
@pytest.mark.parametrize("case", EXPECTED)
def test_values_agree_with_ngsxfem(case, library):
    problem = cutdg.Problem.from_file(FOLDER / f"{case}.yaml").replace(solver={"library": library})
    result = cutdg.solve(problem, condition="condition" in EXPECTED[case]).summary()
    for key, value in EXPECTED[case].items():
        assert result[key] == pytest.approx(value, rel=TOLERANCES.get(key, ERROR_TOLERANCE)), key
