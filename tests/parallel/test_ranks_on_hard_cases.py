"""Pieces, safeguards, materials, refinement and answers are the same on several ranks as on one."""

import json

import pytest
from conftest import ROOT
from launching import mpi_python, pytestmark  # noqa: F401
from rank_cases import CASES, SMOOTH

from cutdg.diffusion.error_bars import answers

QUICK = [
    *SMOOTH,
    "slit, oblique",
    "pure Neumann with contrast",
    "thin body",
    "local, with no cut on a rank",
    "refined",
    "mesh file",
    "floating conductors, unstructured",
]


@pytest.mark.parametrize(
    ("ranks", "names"),
    [(3, QUICK), *(pytest.param(n, list(CASES), marks=pytest.mark.slow) for n in (2, 3))],
    ids=["quick", "all on 2", "all on 3"],
)
def test_ranks_give_the_serial_answers(ranks, names):
    results = list(map(json.loads, mpi_python(ranks, ROOT / "tests/rank_cases.py", *names)))
    assert [name for name, *_ in results] == names
    for name, shared, serial in results:
        for key in ("unknowns", "unresolved_cells", "warnings"):
            assert shared[key] == serial[key], (name, key)
        tight = ["volume", "surface", "integral", "energy", "minimum", "maximum", "probes"]
        for key in tight + ["error_l2", "error_h1"] * (name in SMOOTH):
            assert shared[key] == pytest.approx(serial[key], rel=1e-6, abs=1e-8), (name, key)
        bars = [answers(own["error_bars"]) for own in (shared, serial) if "error_bars" in own]
        assert bars[:1] == [pytest.approx(own, rel=1e-3, abs=1e-7) for own in bars[1:]], name
        for key in ("fluxes", "error_l2", "error_h1", "error_energy", "error_estimate"):
            assert shared.get(key, 0) == pytest.approx(serial.get(key, 0), rel=1e-5, abs=1e-6), (
                name,
                key,
            )
