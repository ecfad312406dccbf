"""The code of the README and the tutorials runs as printed, and so do the gallery's notebooks."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from conftest import ROOT
from extensions.examples import CHECKS, read_gallery
from extensions.notebooks import data_files, execute, notebook_of

BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.DOTALL | re.MULTILINE)
FILE_NAME = re.compile(r"# ([\w/]+\.(?:py|yaml))\n")
# The README's two commands take minutes in full, so they only start here. CI runs them after all.
SHORTENED = {"./run": "--dry-run", "./run test": "--version"}


def run_command(line, folder):
    words = shlex.split(line, comments=True)
    if words[0] == "cutdg":
        command = [sys.executable, "-m", *words]
    elif Path(sys.prefix).resolve() == (ROOT / ".venv").resolve():
        command = [ROOT / "run", *words[1:], SHORTENED[" ".join(words)]]
    else:
        return ""  # ./run would first set up another environment
    process = subprocess.run(
        command, cwd=folder, env=os.environ, capture_output=True, text=True, timeout=600
    )
    assert process.returncode == 0, process.stdout + process.stderr
    return process.stdout + process.stderr


@pytest.fixture
def follow(tmp_path, monkeypatch):
    """Do as a page says: save the blocks that name a file, and run the others."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)

    def follow(page):
        variables, printed = {}, ""
        for language, text in BLOCK.findall((ROOT / page).read_text(encoding="utf-8")):
            if name := FILE_NAME.match(text):
                Path(name[1]).parent.mkdir(exist_ok=True)
                Path(name[1]).write_text(text, encoding="utf-8")
            elif language == "python":
                exec(text, variables)
            elif language == "sh":
                printed += "".join(run_command(line, tmp_path) for line in text.splitlines())
            else:
                assert language == "math", f"this block of {page} is not run:\n{text}"
        return variables, printed

    yield follow
    for name in [name for name in sys.modules if name.split(".")[0] == "methods"]:
        del sys.modules[name]


def test_the_readme(follow):
    variables, _ = follow("README.md")
    assert Path("disc.png").is_file() and Path("disc.vtu").is_file()
    assert variables["uh"]([0, 0]) == pytest.approx(0.095752, rel=1e-3)  # (1 − 1 / I₀(0.7 √3)) / 3


def test_the_tutorial_on_problem_files(follow):
    variables, printed = follow("docs/tutorials/problem.md")
    area = 3.141593 * (0.9 * 0.6 - 0.2**2)
    assert float(re.search(r"flux rest +(\S+) ±", printed)[1]) == pytest.approx(-area, rel=1e-4)
    assert list(variables["rates"]) == pytest.approx([3, 3], abs=0.5)


def test_the_tutorial_on_forms(follow):
    variables, printed = follow("docs/tutorials/form.md")
    assert variables["results"]["error_l2"] < 1e-3
    assert "2 checks of your own (reproduced: 2)" in printed


def test_the_tutorial_on_penalties(follow):
    _, printed = follow("docs/tutorials/penalty.md")
    assert len(re.findall(r"EP\d holds", printed)) == 4 and Path("mine_report_card.png").is_file()
    conditions = pd.read_csv("results/tables/cuts.csv").groupby("penalty")["condition"]
    spread = conditions.max() / conditions.min()
    assert spread["paper"] < 3 and spread["mine"] < 3 and spread["none"] > 100


def test_the_page_on_systems(follow):
    variables, _ = follow("docs/systems.md")
    # The force (y, 0) is ∇(x y / 2) plus a rotation, and drives u = (R² − r²) (y, −x) / 16.
    assert variables["uh"]([0, 0.3]) == pytest.approx([0.0075, 0], abs=2e-5)
    assert variables["ph"]([0.3, 0.3]) == pytest.approx(0.045, rel=0.03)


def test_the_page_on_moving_domains_and_surfaces(follow):
    variables, _ = follow("docs/moving.md")
    assert Path("disc.gif").is_file()
    assert variables["ellipse"].region("cells").measure == pytest.approx(
        3.141593 / 8**0.5, rel=1e-5
    )
    assert 0 < variables["uh"]([0.5**0.5, 0]) < 0.5**0.5


def test_each_tutorial_has_a_test():
    names = {path.stem for path in (ROOT / "docs/tutorials").glob("*.md")}
    assert names == {"problem", "form", "penalty"}


@pytest.fixture(scope="module")
def gallery():
    return {example.name: example for example in read_gallery()}


def test_each_example_has_a_text_and_claims_with_stored_results(gallery):
    stored = json.loads(CHECKS.read_text(encoding="utf-8"))
    for name, example in gallery.items():
        assert example.text and example.claims and example.claims.keys() <= stored.keys(), name


def test_an_example_gets_only_its_own_claims_and_those_of_its_helpers(gallery):
    assert list(gallery["heat"].claims) == ["heat_rate"]
    assert "upwind_stabilised" in gallery["upwind"].claims and "upwind_condition" not in gallery


@pytest.mark.parametrize(
    ("name", "answer", "expected"),
    [
        ("reaction", "results['error_l2']", pytest.approx(0, abs=1e-4)),
        ("face_patches", "result.error_l2", pytest.approx(0, abs=1e-4)),
        ("scan", "result.fluxes['hot']", pytest.approx(0.7527, rel=0.01)),
    ],
    ids=["a method", "a ghost penalty", "a problem with a file"],
)
def test_a_notebook_runs_in_a_folder_of_its_own(gallery, tmp_path, name, answer, expected):
    notebook = notebook_of(gallery[name])
    assert str(ROOT) not in json.dumps(notebook)
    for path in data_files(gallery[name]):
        shutil.copy(path, tmp_path)
    assert eval(answer, execute(notebook, tmp_path)) == expected
    assert (tmp_path / "solution.png").is_file()
