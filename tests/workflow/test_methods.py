"""A user's own method in the workflow: from `cutdg new` to the verdict, and its refusals."""

import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from conftest import ROOT
from pipeline.calling import at_shift
from pipeline.claims import judge
from pipeline.configuration import load_settings
from pipeline.methods import method_sources
from pipeline.plan import Plan

import cutdg

DISC = "box: [[-1, 1], [-1, 1]]\ncells: 8\nlevel_set: hypot(x, y) - 0.7\nexact: sin(2*x) * exp(y)"
FACE_PENALTY = """\
from cutdg.fem import jump
from weights import GAMMA

def ghost_penalty(V):
    def form(u, v, at):
        values, slopes = jump(u.value) * jump(v.value), jump(u.dn) * jump(v.dn)
        return GAMMA[0] / at.h * values + GAMMA[1] * at.h * slopes

    return V.matrix(form, "ghost_faces")
"""
MOMENT = """\
def run(V, Power, label):
    assert label == "plain text" and V.problem.exact
    uh = V.interpolate("x")
    moment = V.integral(lambda u, at: Power * u.value**2, "cells", uh)
    return {"Second moment": moment, "missing": float("nan"), "u": uh}
"""
STUDIES = """\
paper: false
studies:
  penalties:
    problem: disc.yaml
    shifts: 2
    measure: [errors, condition, constants, consistency, smallest_beta, iterations]
    vary: {penalty: {paper: {}, mine: {method: Face}}}
  moments:
    problem: disc.yaml
    set: {order: 2}
    shifts: 0
    method: moment
    parameters: {Power: [1, 2.5, 1e3], label: plain text}
"""


def reproduce(folder, *arguments):
    command = [sys.executable, "-m", "cutdg", "reproduce", *arguments, "--configfile", "study.yaml"]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)


def planned(folder):
    """The rule and the batch of each job that would run now."""
    text = reproduce(folder, "drift", "--dry-run").stdout
    return set(re.findall(r"output: results/(\w+)/(\w+/[\w-]+)\.", text))


@pytest.fixture
def project(tmp_path, monkeypatch):
    (tmp_path / "methods").mkdir()
    for name, text in {
        "disc.yaml": DISC,
        "study.yaml": STUDIES,
        "methods/Face.py": FACE_PENALTY,
        "methods/weights.py": "GAMMA = 50, 0.1\n",
        "methods/moment.py": MOMENT,
    }.items():
        (tmp_path / name).write_text(text)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def plan_of(text):
    Path("study.yaml").write_text(text)
    return Plan(load_settings(ROOT / "config/config.yaml", [Path("study.yaml")], {}))


@pytest.mark.slow
def test_a_new_project_ends_with_a_figure_and_a_verdict(tmp_path):
    def new():
        command = [sys.executable, "-m", "cutdg", "new", "my paper"]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)

    assert new().returncode == 0
    process = reproduce(folder := tmp_path / "my paper")
    assert process.returncode == 0, process.stderr
    assert "Verdict: 2 checks of your own (reproduced: 2)." in process.stderr
    page = (folder / "figures/index.html").read_text()
    assert "<h1>A reaction–diffusion problem on a disc</h1>" in page and "Massing" not in page
    assert (folder / "figures/convergence.pdf").stat().st_size > 5000
    (folder / "study.yaml").write_text("mine")
    assert "already has README.md" in new().stderr and (folder / "study.yaml").read_text() == "mine"


def test_methods_are_computed_guarded_and_rerun_alone(project):
    process = reproduce(project, "accept", "figures/studies/moments.csv")
    assert process.returncode == 0, process.stderr
    table = pd.read_csv("results/tables/penalties.csv").set_index("penalty")
    columns = [
        "error_l2",
        "condition",
        "ep1",
        "ep2",
        "ep3",
        "ep4",
        "smallest_beta",
        "cg_iterations",
    ]
    ours, built_in = (table.loc[name, columns].to_numpy() for name in ("mine", "paper"))
    assert ours == pytest.approx(built_in, rel=1e-9)
    plotted = pd.read_csv("figures/studies/moments.csv")
    expected = np.array([1, 2.5, 1e3]) * np.pi * 0.7**4 / 4
    assert plotted["second_moment"].to_numpy() == pytest.approx(expected, rel=1e-3)
    assert cutdg.load("results/method/moments/small-moment.zip")[0]["u"]([0.3, 0]) == pytest.approx(
        0.3
    )

    Path("methods/weights.py").write_text("GAMMA = 50, 0.2\n")
    stages = "assembly", "solve", "condition", "stability"
    assert planned(project) == {(stage, "penalties/small-Face") for stage in stages}
    Path("methods/weights.py").write_text("GAMMA = 50, 0.1\n")
    Path("methods/moment.py").write_text(MOMENT.replace("**2", "**4"))
    drifted = reproduce(project, "drift")
    assert drifted.returncode == 1 and "second_moment: 3 of 3 values" in drifted.stderr

    Path("methods/moment.py").write_text(MOMENT.replace("Power * u", "1 / (Power - 2.5) * u"))
    failed = reproduce(project, "drift").stderr
    assert "methods/moment.py failed for power 2.5, label plain text, order 2, cells 8" in failed
    assert 'moment.py", line 4, in run' in failed and "ZeroDivisionError" in failed
    assert "scripts" not in failed


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("method: ../outside", "may have only letters"),
        ("method: os.path", "may have only letters"),
        ("vary: {a: {b: {method: /tmp/x}}}", "may have only letters"),
        ("method: momemt", "does not exist.*moment"),
        ("method: weights", "defines neither"),
        ("method: Face, parameters: {a: 1}", "there is none"),
        ("method: moment, measure: condition", "remove this key"),
        ("method: moment, parameters: {order: 1}", "another column"),
        ("method: moment, parameters: {a b: 1}", "only letters"),
        ("vary: {a: {b: {method: Face, ghost_penalty: none}}}", "choose one"),
        ("set: {method: Face}", "method"),
        ("add: {penalty: {b: {}}}", "vary has no column"),
    ],
)
def test_a_wrong_method_is_refused_before_anything_runs(project, keys, message):
    Path("outside.py").write_text("def run(V): pass")
    with pytest.raises(cutdg.InputError, match=message):
        plan_of(f"paper: false\nstudies: {{a: {{problem: disc.yaml, {keys}}}}}")


def test_a_variants_own_penalty_comes_before_the_studys_method(project):
    vary = "{penalty: {mine: {}, none: {ghost_penalty: none}, paper: {method: null}}}"
    plan = plan_of(
        f"paper: false\nstudies: {{a: {{problem: disc.yaml, method: Face, vary: {vary}}}}}"
    )
    batches = plan.studies["a"].batches.items()
    labels = {name: [case["columns"]["penalty"] for case in batch.cases] for name, batch in batches}
    assert labels == {"small-Face": ["mine"], "small": ["none", "paper"]}


def test_every_way_to_import_a_neighbour_is_followed(project):
    Path("methods/parts").mkdir()
    files = {
        "top": "import a\nfrom methods import b\nfrom . import c\ndef f():\n from parts.d import x",
        "parts/d": "from ..e import y\nfrom . import g",
        **dict.fromkeys(["a", "b", "c", "e", "parts/g", "parts/__init__"], "import numpy"),
    }
    for name, text in files.items():
        Path(f"methods/{name}.py").write_text(text)
    assert method_sources("top") == sorted(f"methods/{name}.py" for name in files)


def test_the_documented_config_adds_a_penalty_to_figure_2_8(project):
    text = re.search(r"```yaml\n(output: .*?)```", (ROOT / "docs/methods.md").read_text(), re.S)[1]
    Path("methods/Face.py").rename("methods/mine.py")
    plan, paper = plan_of(text), plan_of("version: 1")
    assert len(text.splitlines()) < 15
    for panel in plan.figures["fig_2_8_condition_against_cut"]["panels"]:
        assert {"g¹", "mine"} < set(panel["where"]["penalty"])
    old, new = paper.studies["moving_ball"].batches, plan.studies["moving_ball"].batches
    assert {name: new[name] for name in old} == old  # so these are not computed again
    assert {batch.method for batch in new.values()} == {"", "mine"}


def test_a_rate_takes_any_column_as_its_abscissa(project):
    contrast = 10.0 ** np.arange(5)
    table = pd.DataFrame({"contrast": contrast, "condition": 7 * contrast**0.5})
    table = table.assign(order=1, cells=8, h=0.25, shift=0)
    claim = {"study": "a", "statistic": "rate", "y": ["condition"], "min": 0.49, "max": 0.51}
    (check,) = judge(claim | {"x": "contrast"}, table, None)
    assert (check.ours, check.verdict) == ("0.5", "reproduced")
    assert "slope against contrast" in check.criterion
    claim |= {"figure": "studies/a", "statement": "It grows."}
    config = {"paper": False, "studies": {"a": {"problem": "disc.yaml", "measure": "condition"}}}
    (warning,) = plan_of(json.dumps(config | {"claims": {"c": claim}})).settings["warnings"]
    assert "one value of h" in warning


def test_a_method_sees_the_level_set_that_was_cut(project):
    study = "a: {problem: disc.yaml, method: moment, shifts: 5, set: {shift: [0.01, 0]}}"
    (batch,) = plan_of(f"paper: false\nstudies: {{{study}}}").studies["a"].batches.values()
    problem = cutdg.Problem(**batch.cases[0]["keys"])
    for run, domain in enumerate(batch.shifted_domains()):
        assert domain.shift == pytest.approx([0.01 + (run + 1) / 20, (run + 1) / 20])
        assert at_shift(batch, problem, run).domain.shift == domain.shift


def test_a_picture_of_a_shifted_study_has_the_shifted_shape(project):
    study = "a: {problem: disc.yaml, method: moment, shifts: 5}"
    figure = "u: {kind: solutions, panels: [{study: a}]}"
    plan = plan_of(f"paper: false\nstudies: {{{study}}}\nfigures: {{{figure}}}")
    assert plan.figures["u"]["panels"][0]["keys"]["shift"] == pytest.approx([0.25 / 5] * 2)
    assert plan.solution_files("u") == ["results/method/a/small-moment.zip"]
