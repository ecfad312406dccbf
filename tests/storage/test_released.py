"""Programs and files of the release at commit 40b7b14 keep working.

That release wrote `stored/format_1_stages.zip`: for each problem its keys, the results of its four
stages, and its summary.
"""

import pytest
from conftest import ROOT

import cutdg

STORED = cutdg.load(ROOT / "tests/stored/format_1_stages.zip")
NAMES = """CutDGWarning InputError Problem Result SolveError assemble build_mesh condition_number
convergence_rates cut_mesh load save solve solve_system"""


def test_every_public_name_is_still_there():
    assert all(name in cutdg.__all__ and getattr(cutdg, name) for name in NAMES.split())


@pytest.mark.parametrize("name", STORED)
def test_each_stored_stage_carries_through_the_later_ones(name, tmp_path):
    problem = cutdg.Problem(**STORED[name]["keys"])
    cutdg.save(tmp_path / "again.zip", STORED[name]["stages"])
    for mesh, geometry, system, solution in (
        STORED[name]["stages"],
        cutdg.load(tmp_path / "again.zip"),
    ):
        geometries = cutdg.cut_mesh(problem.domain, mesh), geometry
        for own in (*(cutdg.assemble(problem, g) for g in geometries), system):
            found = cutdg.solve_system(problem, own).coefficients
            assert found == pytest.approx(solution.coefficients, abs=1e-6)
        assert geometry.surface.weights.sum() == pytest.approx(STORED[name]["summary"]["surface"])


@pytest.mark.parametrize("name", STORED)
def test_the_summary_keeps_its_keys_and_values(name):
    summary = cutdg.solve(cutdg.Problem(**STORED[name]["keys"])).summary()
    for key, value in STORED[name]["summary"].items():
        assert type(summary[key]) is type(value), key
        if key != "solver":  # it depends on what is installed
            assert summary[key] == pytest.approx(value, rel=1e-6, abs=1e-12), key
