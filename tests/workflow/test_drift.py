"""The guard on the accepted numbers: what fails a run, what does not, and how to accept."""

import math
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from conftest import ROOT, run
from pipeline.accepted import Reference
from pipeline.configuration import load_settings
from pipeline.drift import accept, compare
from pipeline.plan import Plan
from pipeline.tolerances import agrees

from cutdg import InputError

SMOKE = ROOT / "config/smoke.yaml"


@pytest.mark.parametrize(
    "target", ["results/smoke/tables/flower_3d.csv", pytest.param("all", marks=pytest.mark.slow)]
)
def test_smoke_run_fails_on_a_changed_penalty_but_not_on_scipy_or_a_setting(tmp_path, target):
    checkout = tmp_path / "checkout"
    for name in ("cutdg", "workflow", "config", "envs"):
        shutil.copytree(ROOT / name, checkout / name)
    shutil.copy2(ROOT / "Snakefile", checkout)
    (checkout / "sitecustomize.py").write_text("import sys\nsys.modules['petsc4py'] = None")

    def smoke(*arguments):
        arguments = "reproduce", target, "--profile", "smoke", *arguments
        return run(*arguments, cwd=tmp_path, env={"PYTHONPATH": str(checkout)})

    with_scipy = smoke()
    assert with_scipy.returncode == 0, with_scipy.stderr
    assert "Drift: none in" in with_scipy.stderr
    assert "Solved with SciPy, not with PETSc" in with_scipy.stderr
    assert len(with_scipy.stderr.splitlines()) < 30
    assert "scipy" in (tmp_path / "results/smoke/tables/flower_3d.csv").read_text()

    (tmp_path / "beta.yaml").write_text("studies: {flower_3d: {set: {beta: 50.5}}}")
    configured = smoke("--configfile", "beta.yaml")
    assert configured.returncode == 0, configured.stderr
    assert "changed settings, so not compared: flower_3d\n" in configured.stderr
    assert "not the paper's set-up: the settings of flower_3d are" in configured.stderr

    settings = checkout / "cutdg/fem/penalties.py"
    assert settings.read_text().count("(PAPERS_BETA,)") == 1
    settings.write_text(settings.read_text().replace("(PAPERS_BETA,)", "(50.5,)"))
    edited = smoke()
    assert edited.returncode != 0
    assert "flower_3d: error_l2: 2 of 2 values" in edited.stderr


def plan_with(*files, **overrides):
    return Plan(load_settings(ROOT / "config/config.yaml", files, overrides))


@pytest.mark.parametrize(("size", "files"), [("full", []), ("smoke", [SMOKE])])
def test_every_packaged_study_is_guarded_on_any_ranks(size, files):
    """Otherwise editing a study and not accepting its numbers would switch its guard off."""
    plan = plan_with(*files, ranks=2, large=20_000)
    assert [name for name in plan.studies if plan.reference(name).is_altered] == []
    found = {plan.reference(name).matching_file() for name in plan.studies}
    assert found == set(map(str, (ROOT / "config/accepted" / size).iterdir()))


def own_reference(folder, **keys):
    folder.mkdir(exist_ok=True)
    (folder / "p.yaml").write_text("box: [[-1, 1], [-1, 1]]\ncells: 4\nlevel_set: x - 0.1")
    study = {"problem": str(folder / "p.yaml"), "set": keys}
    return plan_with(paper=False, studies={"mine": study}).reference("mine")


def test_only_what_changes_the_numbers_counts_as_a_setting(tmp_path):
    plain = own_reference(tmp_path, beta=60).settings
    assert own_reference(tmp_path / "moved", beta="6e1").settings == plain
    assert own_reference(tmp_path, beta=60, solver={"library": "scipy"}).settings == plain
    for keys in ({"beta": 61}, {}, {"beta": 60, "solver": {"tolerance": 1e-3}}):
        assert own_reference(tmp_path, **keys).settings != plain


def test_a_level_set_file_counts_by_its_content(tmp_path):
    def settings(name, offset):
        np.save(tmp_path / name, np.linspace(-1, 1, 9)[:, None] + np.full((9, 9), offset))
        return own_reference(tmp_path, level_set=str(tmp_path / name)).settings

    assert settings("a.npy", 0.1) == settings("b.npy", 0.1) != settings("a.npy", 0.2)


def test_a_users_numbers_never_replace_the_packaged_ones():
    plan = plan_with(SMOKE, studies={"flower_3d": {"set": {"beta": 60}}})
    assert plan.reference("flower_3d").destination == "accepted/flower_3d.csv"
    assert plan.reference("flower_2d").destination == f"{ROOT}/config/accepted/smoke/flower_2d.csv"


@pytest.mark.parametrize(
    ("column", "accepted", "unstabilised", "allowed", "drifted"),
    [
        ("error_l2", 1e-2, False, [1.000001e-2], [1.0001e-2, math.nan, math.inf]),
        ("error_l2", 1e-2, True, [1.0001e-2], [1.01e-2, math.nan]),
        ("error_l2", 1e-14, False, [3e-14], [1e-8]),
        ("flux_side", 1e-6, False, [-1e-5], [1e-2]),
        ("unknowns", 3_000_000, False, [3_000_000], [3_000_004]),
        ("condition", 1e4, True, [1.000001e4], [1.001e4, 1e16]),
        ("condition", 1e12, True, [1.001e12], [2e12, math.inf]),
        ("condition", 1e15, True, [4e13, 1e18], [1e10, math.nan]),
        ("ep2", 1e-5, False, [1.0005e-5], [1.01e-5, math.nan]),
        ("ep2", 1e-2, False, [1.000005e-2], [1.0001e-2, math.inf]),
        ("cg_iterations", 12, False, [14], [24, math.nan]),
        ("cg_iterations", math.nan, True, [80, math.nan], []),
        ("smallest_beta", math.inf, False, [math.inf], [50.0]),
    ],
)
def test_tolerances(column, accepted, unstabilised, allowed, drifted):
    ours = pd.Series(allowed + drifted)
    table = pd.DataFrame({"flux_in": 100.0, column: accepted}, ours.index)
    verdicts = agrees(column, ours, table, pd.Series(unstabilised, ours.index))
    assert verdicts.tolist() == [True] * len(allowed) + [False] * len(drifted)


TABLE = """\
label,order,cells,h,shift,unknowns,error_l2,solver
'=a,1,8,0.25,0.0,100,0.123456789,petsc
b,1,8,0.25,0.0,100,0.5,petsc
"""


@pytest.fixture
def reference(tmp_path):
    (tmp_path / "table.csv").write_text(TABLE)
    columns = ["unknowns", "error_l2"]
    path = str(tmp_path / "accepted/study.csv")
    reference = Reference(str(tmp_path / "table.csv"), columns, "abc", [path], path, [])
    assert compare(reference).status == "unguarded"
    assert accept(reference)
    return reference


def rewritten(reference, text):
    Path(reference.table).write_text(text)
    return compare(reference)


def test_accepting_ends_drift_and_leaves_agreeing_files_alone(reference):
    assert not accept(reference)
    assert compare(replace(reference, settings="other")).status == "changed"
    assert rewritten(reference, TABLE.replace("0.123456789", "0.124")).findings == [
        "error_l2: 1 of 2 values; got 0.124, accepted 0.1234568 at label =a, order 1, cells 8"
    ]
    assert accept(reference)
    assert compare(reference).status == "same"


def test_rows_may_move_and_columns_appear_but_neither_may_vanish(reference):
    heading, first, second = TABLE.splitlines()
    wider = replace(reference, columns=[*reference.columns, "energy"])
    assert rewritten(wider, f"{heading},energy\n{second},1\n{first},2\n").status == "same"
    assert accept(wider)
    assert rewritten(wider, TABLE).findings[0].startswith("energy: 2 of 2")
    assert rewritten(reference, f"{heading}\n{first}\n").status == "drifted"


@pytest.mark.parametrize(
    ("old", "new"), [("format 1", "format 2"), ("0.5", "x"), ("order", "k"), ("b,", "'=a,")]
)
def test_a_damaged_file_is_named_and_can_be_replaced(reference, old, new):
    path = Path(reference.destination)
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(InputError, match=r"study\.csv: is damaged"):
        compare(reference)
    assert accept(reference)
    assert compare(reference).status == "same"
