"""The real workflow, on a copy of the checkout: what reruns, what resumes, and the verdict."""

import json
import os
import re
import resource
import shutil
import signal
import subprocess
import sys
import time

import pandas as pd
import pytest
from conftest import ROOT, run

import cutdg

LABEL = "=<b>50% & $x$</b>"
CONFIG = f"""\
paper: false
studies:
  ball:
    problem: checkout/config/problems/flower_3d.yaml
    set: {{beta: 50}}
    cells: [6, 12]
    vary: {{label: {{"{LABEL}": {{}}}}}}
  sweep:
    problem: checkout/config/problems/disc.yaml
    set: {{ghost_penalty: face}}
    shifts: 10
    measure: condition
figures:
  errors: {{kind: table, panels: {{study: ball, y: error_l2}}}}
  conditions: {{title: "{LABEL}", panels: {{study: sweep, x: shift, y: condition}}}}
claims:
  second_order:
    {{figure: errors, statement: s, study: ball, y: error_l2, statistic: rate, min: 1.5}}
  robust:
    {{figure: conditions, statement: s, study: sweep, y: condition, statistic: spread, max: 10}}
  later:
    {{figure: errors, statement: s, study: ball, y: error_h1, statistic: rate, min: 9,
    needs: {{cells: 96}}}}
"""


class Project:
    def __init__(self, folder):
        self.folder, self.checkout = folder, folder / "checkout"
        for name in ("cutdg", "workflow", "config", "envs"):
            shutil.copytree(ROOT / name, self.checkout / name)
        shutil.copy2(ROOT / "Snakefile", self.checkout)
        (folder / "my config.yaml").write_text(CONFIG, encoding="utf-16")
        self.arguments = "--configfile", "my config.yaml", "--cores", "2"
        self.env = {"PYTHONPATH": str(self.checkout)}

    def run(self, *arguments):
        return run("reproduce", *arguments, *self.arguments, cwd=self.folder, env=self.env)

    def start(self, **options):
        command = [sys.executable, "-m", "cutdg", "reproduce", *self.arguments]
        options |= {"cwd": self.folder, "env": os.environ | self.env, "stderr": subprocess.DEVNULL}
        return subprocess.Popen(command, start_new_session=True, **options)

    def kill_during(self, stage):
        with self.start() as process:
            while process.poll() is None and not self.has_started(stage):
                time.sleep(0.01)
            os.killpg(process.pid, signal.SIGKILL)

    def has_started(self, stage):
        logs = self.folder / "results" / "logs"
        return any(logs.glob(f"{stage}/**/*.log")) or (logs / f"{stage}.log").exists()

    def tables(self):
        return {path.name: path.read_bytes() for path in self.folder.glob("figures/*.csv")}

    def planned(self):
        """The rules that would run now."""
        process = self.run("--dry-run")
        assert process.returncode == 0, process.stderr
        return set(re.findall(r"^(?:local)?rule (\w+):", process.stdout, re.MULTILINE)) - {"all"}

    def configure(self, old, new):
        (self.folder / "my config.yaml").write_text(CONFIG.replace(old, new))

    def edit(self, name, old, new):
        """Change a source file, and return a function that restores it."""
        path = self.checkout / name
        text, times = path.read_text(), path.stat()
        assert old in text
        path.write_text(text.replace(old, new))

        def restore():
            path.write_text(text)
            os.utime(path, ns=(times.st_atime_ns, times.st_mtime_ns))

        return restore

    def verdicts(self):
        claims = json.loads((self.folder / "results/verdicts.json").read_text())["claims"]
        return {claim["name"]: claim["checks"][0]["verdict"] for claim in claims}


@pytest.fixture
def project(tmp_path):
    cutdg.solve(cutdg.Problem.from_file(ROOT / "config/problems/flower_3d.yaml").replace(cells=12))
    return Project(tmp_path)


@pytest.mark.slow
def test_a_killed_run_resumes_and_then_only_what_changed_reruns(project):
    project.kill_during("assembly")
    meshes = {path: path.stat().st_mtime_ns for path in project.folder.glob("results/mesh/*/*.zip")}
    resumed = project.run()
    assert resumed.returncode == 0, resumed.stderr
    assert any(path.stat().st_mtime_ns == made for path, made in meshes.items())
    table = pd.read_csv(project.folder / "figures/errors.csv")
    assert table["error_l2"].tolist() == pytest.approx([5.864e-2, 1.770e-2], rel=5e-3)  # ngsxfem's
    assert project.verdicts() == {
        "second_order": "reproduced",
        "robust": "reproduced",
        "later": "not checked at this size",
    }
    for name in ("index.html", "README.md", "errors.tex"):
        text = (project.folder / "figures" / name).read_text()
        assert "50" in text
        assert "<b>50% & $x$" not in text
    for name in ("figures/errors.csv", "results/tables/ball.csv"):
        assert set(pd.read_csv(project.folder / name)["label"]) == {f"'{LABEL}"}
    assert resumed.stderr.endswith("not compared: ball, sweep\nOpen figures/index.html\n")
    assert project.planned() == set()

    pages = {"report", "check"}
    solved = {"assembly", "solve", "collect", "table", "judge", "comparison"}
    project.configure("beta: 50", "beta: 60")
    assert project.planned() == solved | pages
    project.configure("", "")
    for name, expected in {
        "workflow/scripts/plot.py": {"plot"},
        "cutdg/diffusion/norms.py": solved,
        "cutdg/diffusion/terms/conduction.py": solved | {"condition", "plot"},
        "cutdg/quadrature/cutting.py": solved | {"quadrature", "condition", "plot"},
    }.items():
        restore = project.edit(name, "\n\n\n", "\n\nUNUSED = 1\n\n")
        assert project.planned() == expected | pages, name
        restore()
    project.edit("cutdg/thresholds.py", '"""The problem', '# A comment.\n"""Some problem')
    assert project.planned() == set()

    geometry = project.folder / "results/quadrature/ball/small.zip"
    times = geometry.stat()
    geometry.write_bytes(geometry.read_bytes()[:-100])
    os.utime(geometry, ns=(times.st_atime_ns, times.st_mtime_ns))
    damaged = project.run("--forcerun", "assembly")
    assert damaged.returncode != 0
    assert "results/quadrature/ball/small.zip: is damaged" in damaged.stderr


@pytest.mark.slow
@pytest.mark.parametrize(
    "fault",
    ["mesh", "quadrature", "solve", "condition", "collect", "plot", "report", "disk", "memory"],
)
def test_the_run_after_a_failure_gives_the_same_tables(project, undisturbed_tables, fault):
    limits = {
        "disk": (resource.RLIMIT_FSIZE, 1_000_000),
        "memory": (resource.RLIMIT_AS, 450_000_000),
    }
    if fault in limits:
        kind, size = limits[fault]
        limited = project.start(preexec_fn=lambda: resource.setrlimit(kind, (size, size)))
        assert limited.wait(timeout=300) != 0
        assert project.has_started("mesh")  # so it was a job that failed
    else:
        project.kill_during(fault)
    assert project.run().returncode == 0
    assert project.tables() == undisturbed_tables


@pytest.fixture(scope="module")
def undisturbed_tables(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("undisturbed"))
    assert project.run().returncode == 0
    assert len(project.tables()) == 2
    return project.tables()


def test_a_broken_method_changes_the_verdict_and_fails_the_run(project):
    project.configure("ghost_penalty: face", "ghost_penalty: none")
    project.edit(
        "cutdg/fem/penalties.py",
        "return penalised",
        "return mean(u.value * v.value) / at.h**2 + penalised",
    )
    process = project.run()
    assert process.returncode != 0
    assert "unexpected differences" in process.stderr
    assert project.verdicts().items() >= {"second_order": "differs", "robust": "differs"}.items()
    assert "differs, unexpectedly: 2" in (project.folder / "figures/index.html").read_text()


@pytest.mark.slow
def test_the_example_studies_get_figures_tables_and_a_guard(tmp_path):
    def reproduce(*arguments):
        example = ROOT / "examples/study.yaml"
        return run("reproduce", *arguments, "--configfile", example, cwd=tmp_path)

    process = reproduce("studies", "accept")
    assert process.returncode == 0, process.stderr
    folder = tmp_path / "figures/studies"
    finest = pd.read_csv(folder / "convergence_table.csv").query("cells == 32")
    assert (finest["rate_l2"] > finest["order"] + 0.7).all()
    worst = pd.read_csv(folder / "conditioning_table.csv").set_index("penalty")["max_condition"]
    assert worst["none"] > 100 * worst["face"]
    assert {path.name for path in folder.glob("*.pdf")} == {"convergence.pdf", "conditioning.pdf"}

    accepted = tmp_path / "accepted/convergence.csv"
    accepted.write_text(accepted.read_text().replace("\n1,8,0.0,", "\n1,8,0.0,1"))
    drifted = reproduce("studies")
    assert drifted.returncode != 0
    assert "Drift: in 1 of 2 studies.\n  convergence: unknowns: 1 of 6" in drifted.stderr


def test_bad_configuration_exits_with_2(tmp_path):
    (tmp_path / "bad.yaml").write_text("studys: {}")
    process = run("reproduce", "--configfile", "bad.yaml", cwd=tmp_path)
    assert process.returncode == 2
    assert "bad.yaml: unknown key 'studys'; did you mean 'studies'?" in process.stderr
    assert "Traceback" not in process.stderr


def test_the_first_releases_targets_and_keys_still_plan(tmp_path):
    (tmp_path / "old.yaml").write_text(
        "version: 1\nranks: 1\nmpi_launcher: mpirun\nlarge: 300000\n"
        "studies:\n"
        "  eight_balls: {measure: [errors, iterations]}\n"
        "  flower_2d: {vary: {energy: {a: {}}, lower_bound: {b: {}}, warnings: {c: {}}}}\n"
    )
    files = ["checked", "verdicts.json", "tables/flower_2d.csv", "figures/index.html"]
    targets = ["all", "paper", "extras", "studies", *(f"results/smoke/{name}" for name in files)]
    options = "--profile", "smoke", "--configfile", "old.yaml", "--dry-run", "--quiet", "rules"
    process = run("reproduce", *targets, *options, cwd=tmp_path)
    assert process.returncode == 0, process.stderr
    assert re.search(r"^approximation +5$", process.stdout, re.MULTILINE)
