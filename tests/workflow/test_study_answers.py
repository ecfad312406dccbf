"""Fluxes, probes, materials and warnings in a user's study."""

import importlib.util
import os
import shutil
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from conftest import ROOT, run
from pipeline.configuration import load_settings
from pipeline.plan import Plan

from cutdg import InputError

# Two conductors in series: the flux is 1 / (0.4/1 + 0.6/3) = 5/3.
WALL = """\
box: [[0, 1], [0, 1]]
cells: 4
materials:
  - {name: Substrate 1, Level_Set: left.npy, kappa: 1}
  - {name: lost, level_set: x + 5}
  - {name: metal, kappa: 3}
boundary:
  - {kind: dirichlet, name: "$in_{50%}$", where: x == 1, value: 1}
  - {kind: dirichlet, where: x == 0, value: 0}
  - {kind: neumann, name: sides}
probes: [[0.2, 0.5], [2, 2]]
"""
STUDY = """\
paper: false
large: 500
studies:
  wall: {problem: wall.yaml, cells: [4, 16], vary: {minimum: {a label: {}}}}
"""


@pytest.fixture
def config(tmp_path):
    folder = tmp_path / "inputs"
    folder.mkdir()
    np.save(folder / "left.npy", np.linspace(-0.4, 0.6, 11)[:, None] * np.ones(11))
    (folder / "wall.yaml").write_text(WALL)
    (folder / "study.yaml").write_text(STUDY)
    return folder / "study.yaml"


@pytest.mark.slow
def test_answers_and_warnings_reach_the_tables_from_one_rank_or_two(tmp_path, config):
    ranks = 2 if importlib.util.find_spec("petsc4py") and os.cpu_count() > 1 else 1
    as_root = {"OMPI_ALLOW_RUN_AS_ROOT": "1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1"}
    arguments = "studies", "--configfile", config, "--config", f"ranks={ranks}"
    process = run("reproduce", *arguments, cwd=tmp_path, env=as_root)
    assert process.returncode == 0, process.stderr
    assert "wall, in 2 of its cases; the first: the material 'lost' has no" in process.stderr
    assert (tmp_path / "results/distributed").exists() == (ranks == 2)

    table = pd.read_csv(tmp_path / "figures/studies/wall_table.csv")
    expected = {"flux_$in_{50%}$": 5 / 3, "flux_2": -5 / 3, "energy": 5 / 3, "probe_1": 1 / 3}
    for column, value in (expected | {"mean_substrate_1": 1 / 3, "warnings": 1}).items():
        assert table[column].tolist() == pytest.approx([value] * 2, rel=1e-4), column
    assert table[["probe_2", "mean_lost"]].isna().all(axis=None)
    assert set(table["minimum"]) == {"a label"}
    latex = (tmp_path / "figures/studies/wall_table.tex").read_text()
    assert r"flux \$in \{50\%\}\$" in latex


def test_a_materials_file_is_an_input_and_a_setting(config):
    def plan():
        return Plan(load_settings(ROOT / "config/config.yaml", [config], {}))

    before = plan().reference("wall").settings
    job = pd.Series({"study": "wall", "batch": "small"})
    assert plan().level_set_files(job) == [str(config.with_name("left.npy"))]
    np.save(config.with_name("left.npy"), np.load(config.with_name("left.npy")) + 0.01)
    assert plan().reference("wall").settings != before


def test_names_that_would_share_a_column_are_refused(config):
    config.with_name("wall.yaml").write_text(WALL.replace("metal", "LOST"))
    with pytest.raises(InputError, match="'lost' would share the column"):
        Plan(load_settings(ROOT / "config/config.yaml", [config], {}))


@pytest.mark.slow
def test_a_mesh_file_is_an_input_and_is_refined_in_the_mesh_rule(tmp_path):
    shutil.copy(ROOT / "tests/mesh/gmsh/l_shape_4.1.msh", tmp_path / "my mesh.msh")
    (tmp_path / "l.yaml").write_text("mesh: my mesh.msh\nsource: 1\norder: 2")
    (tmp_path / "study.yaml").write_text(
        "paper: false\nstudies:\n  l: {problem: l.yaml, measure: [errors, error_estimate], "
        "vary: {goal: {none: {}, fine: {accuracy: 0.01}}}}"
    )

    def plan():
        return Plan(load_settings(ROOT / "config/config.yaml", [tmp_path / "study.yaml"], {}))

    process = run("reproduce", "drift", "--configfile", "study.yaml", cwd=tmp_path)
    assert process.returncode == 0, process.stderr
    table = pd.read_csv(tmp_path / "results/tables/l.csv", index_col="goal")
    assert table["error_estimate"]["fine"] <= 0.01 < table["error_estimate"]["none"]
    assert table["integral"]["fine"] == pytest.approx(0.2140758022, rel=2e-4)

    batch = SimpleNamespace(study="l", batch=next(iter(plan().studies["l"].batches)))
    assert plan().level_set_files(batch) == [str(tmp_path / "my mesh.msh")]
    before = plan().reference("l").settings
    shutil.copy(ROOT / "tests/mesh/gmsh/l_shape_2.2.msh", tmp_path / "my mesh.msh")
    assert plan().reference("l").settings != before
