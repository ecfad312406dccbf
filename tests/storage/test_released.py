"""Programs and files of the releases at commits 40b7b14, 42fca47 and ee1eaf8 keep working.

They wrote `stored/format_*_stages.zip`: for each problem its keys, the results of its four stages
and its summary, and from format 2 on its saved result. `stored/programs` has examples of ee1eaf8.
"""

import runpy

import numpy as np
import pytest
import pyvista as pv
from conftest import ROOT

import cutdg
from cutdg.io.released import upgraded
from cutdg.mesh.background import Background
from cutdg.mesh.mesh import Mesh

pytestmark = pytest.mark.filterwarnings("ignore::cutdg.CutDGWarning")  # the meshes are coarse
STORED = {
    f"format {version}, {name}": entry
    for version in (1, 2, 3)
    for name, entry in cutdg.load(ROOT / f"tests/stored/format_{version}_stages.zip").items()
}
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
        if key == "warnings":
            assert len(summary[key]) == len(value)
        elif key != "solver":  # it depends on what is installed
            assert_same(summary[key], value)


def assert_same(found, stored):
    assert type(found) is type(stored)
    if isinstance(stored, dict):
        assert found.keys() == stored.keys()
        for key in stored:
            assert_same(found[key], stored[key])
    else:
        assert found == pytest.approx(stored, rel=1e-6, abs=1e-12)


@pytest.mark.parametrize("name", [name for name in STORED if "result" in STORED[name]])
def test_a_saved_result_keeps_its_answers_and_its_solution(name, tmp_path):
    saved, today = STORED[name]["result"], cutdg.solve(cutdg.Problem(**STORED[name]["keys"]))
    assert saved.summary().items() >= STORED[name]["summary"].items()
    points = np.random.default_rng(0).uniform(-1, -0.5, (20, len(STORED[name]["keys"]["box"])))
    assert saved.solution(points) == pytest.approx(today.solution(points), abs=1e-8)
    saved.write_vtu(tmp_path / "u.vtu")
    assert pv.read(tmp_path / "u.vtu").n_cells > 0


def test_a_ranks_slab_of_the_box_keeps_its_cells():
    box, materials = Background(((0, 1), (0, 1)), (4, 3)), np.zeros(12, dtype=np.int8)
    old = {"background": box, "first": 6, "materials": materials, "owned": (12, 18)}
    mesh = Mesh(**upgraded("Mesh", old, 2))
    own = mesh.background.vertices(np.arange(*mesh.owned))
    assert (own == box.vertices(np.arange(12, 18))).all()


@pytest.mark.parametrize(("name", "rate"), [("heat", 2), ("advection", 3), ("ghost_penalty", 3)])
def test_a_released_example_of_forms_still_converges(name, rate, capsys):
    runpy.run_path(str(ROOT / f"tests/stored/programs/{name}.py"), run_name="__main__")
    assert rate - 0.1 < float(capsys.readouterr().out.split("=")[1]) < rate + 0.8


def test_a_saved_tensor_still_gives_the_flux(tmp_path):
    entry = STORED["format 3, tensor and contact"]
    entry["result"].write_vtu(tmp_path / "saved.vtu")
    cutdg.solve(cutdg.Problem(**entry["keys"])).write_vtu(tmp_path / "today.vtu")
    saved, today = (pv.read(tmp_path / f"{name}.vtu") for name in ("saved", "today"))
    in_tensor = [grid.extract_cells(grid["material"] == 0)["flux"] for grid in (saved, today)]
    assert np.unique(in_tensor[0].round(6), axis=0) == pytest.approx(
        np.unique(in_tensor[1].round(6), axis=0), abs=1e-5
    )
