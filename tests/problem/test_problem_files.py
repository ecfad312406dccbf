"""Problem files as people write them, and the command line."""

import json

import numpy as np
import pytest
import pyvista as pv
import yaml
from conftest import BALL, DISC, run

import cutdg
from cutdg.cli import main

CLEAN = """\
box: [[-1, 1], [-1, 1]]
cells: 8
level_set: x**2 + y**2 - 0.5  # a disc
kappa: [1, 1000000]
exact: [sin(pi*x), 'atan2(y, x + 3)']
ghost_penalty: {kind: face_patch}
"""
VARIANTS = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "windows line ends": CLEAN.replace("\n", "\r\n").encode(),
    "code page in a comment": CLEAN.replace("a disc", "Gürkan’s disc").encode("cp1252"),
    "exponent": CLEAN.replace("1000000", "1e6").encode(),
    "typeset": CLEAN.replace("**", "^").replace("-", "−").replace("pi", "π").encode(),
    "upper case": CLEAN.upper().encode(),
    "tabs and hard spaces": CLEAN.replace(": ", ":\t").replace(", ", ",\u00a0").encode(),
    "comma inside a listed formula": CLEAN.replace("'", "").encode(),
    "null": f"{CLEAN}beta: null\nsource: ~\nsolver: {{options: NULL}}".encode(),
    "on": CLEAN.replace("face_patch", "face_patch, times_kappa: on").encode(),
    "merged": f"<<: [{{Cells: 4, beta: 50}}, {{beta: 9}}]\n{CLEAN}".encode(),
    "versioned": f"version: 1\n{CLEAN}".encode(),
}


def solve_text(tmp_path, content):
    (tmp_path / "p.yaml").write_bytes(content)
    return cutdg.solve(cutdg.Problem.from_file(tmp_path / "p.yaml"))


@pytest.mark.parametrize("variant", VARIANTS)
def test_variants_give_the_clean_result(tmp_path, variant):
    assert (
        solve_text(tmp_path, VARIANTS[variant]).error_l2
        == solve_text(tmp_path, CLEAN.encode()).error_l2
    )


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        ("sorce: 1", "unknown key 'sorce'; did you mean 'source'"),
        ("source: 1\nSource: 2", "Source: the key is repeated"),
        ("kappa: [1, 0]", "kappa: must be positive"),
        ("kappa: x", "kappa: must be positive, but is not at"),
        ("kappa: 1,5", "kappa: '1,5' looks like a decimal comma"),
        ("ghost_penalty: {gamma: [50, 0,1]}", "gamma: '0,1' looks like a decimal comma"),
        (
            "ghost_penalty: {kind: faces}",
            "ghost_penalty: kind: unknown choice 'faces'; did you mean",
        ),
        ("order: 2\nghost_penalty: {gamma: [1, 1]}", "needs 3 weights at order 2"),
        ("source: z", "source: z appears in a 2D problem"),
        ("source: log(x)", "source: is not finite at"),
        ("dirichlet: sqrt(x)", "dirichlet: is not finite at"),
        ("source:", "source: the value is missing"),
        ("source: 'null'", "unknown name"),
        ("level_set: null", "level_set: this key is required"),
        ("<<: 1", "<<: expected a mapping"),
        ("source: [1, 2]", "source: got 2 values"),
        ("jump: 1", "jump: only an interface problem"),
        ("level_set: 1 + x^2", "level_set: the domain is empty"),
        ("level_set: missing.npy", "missing.npy' does not exist"),
        ("cells: 10000000", "GB of memory"),
        ("box: [[0, 1], [0, 1], [0, 1]]\ncells: 20000", "GB of memory"),
        ("cells: 20000\norder: 3", "GB of memory"),
        ("boundary: {kind: neumann, value: 0,5}", "value: '0,5' looks like a decimal comma"),
        ("cells: 2.5", "cells: must be a whole number"),
        ("order: 40", "order: the limit is 5"),
        ("box: [[1, -1], [0, 1]]", "box: the interval [1, -1] is empty"),
        ("boundary: {kind: neumann, where: x > 5}", "condition 1 selects no part"),
        ("boundary: robin", "alpha: this key is required"),
        ("version: 2", "version: this cutdg reads format 1"),
        ("source: [1", "not valid YAML"),
        ("source: &a [*a]", "nests too deeply"),
    ],
)
def test_bad_input_exits_with_2_and_names_file_key_and_cause(tmp_path, capfd, lines, words):
    kept = [f"{key}: {value}\n" for key, value in DISC.items() if f"{key}:" not in lines]
    (path := tmp_path / "bad.yaml").write_text("".join(kept) + lines)
    assert main(["solve", str(path), "--output", str(tmp_path / "u.vtu")]) == 2
    out, err = capfd.readouterr()
    assert not out
    assert "bad.yaml" in err
    assert words in err
    assert list(tmp_path.iterdir()) == [path]


def test_anchors_merge_and_off_is_false(tmp_path):
    conditions = "[&hot {kind: dirichlet, value: 1, where: x > 0}, {<<: *hot, where: x <= 0}]"
    text = f"{yaml.safe_dump(DISC)}boundary: {conditions}\nsafeguards: Off"
    assert solve_text(tmp_path, text.encode()).solution.coefficients == pytest.approx(1)
    assert cutdg.Problem.from_file(tmp_path / "p.yaml").domain.safeguards is False


def test_a_missing_file_or_folder_exits_with_2(problem_file, tmp_path, capfd):
    assert main(["solve", str(tmp_path / "none.yaml")]) == 2
    assert main(["solve", str(problem_file(DISC)), "--output", str(tmp_path / "no" / "u.vtu")]) == 2
    assert capfd.readouterr().err.count("\n") == 2


def test_a_failed_solve_exits_with_1_and_keeps_an_earlier_output(problem_file, tmp_path, capfd):
    (output := tmp_path / "u.vtu").write_text("earlier")
    path = problem_file(DISC, source=1, beta=0.5, solver="cg")
    assert main(["solve", str(path), "--output", str(output)]) == 1
    assert "did not converge" in capfd.readouterr().err
    assert output.read_text() == "earlier"


def test_json_is_the_only_output_and_has_the_promised_keys(problem_file):
    path = problem_file(DISC, exact="x*y")
    process = run(
        "solve", path, "--json", "--condition", env={"PETSC_OPTIONS": "-ksp_view -log_view"}
    )
    promised = "unknowns volume surface integral error_l2 error_h1 error_energy condition"
    promised += " solver iterations seconds"
    assert json.loads(process.stdout).keys() >= set(promised.split())
    assert "PETSc Performance Summary" in process.stderr or "scipy" in process.stdout


@pytest.mark.parametrize("base", [DISC, BALL], ids=["2d", "3d"])
def test_the_vtu_follows_the_curved_domain_and_the_picture_is_drawn(problem_file, tmp_path, base):
    path = problem_file(base, cells=6, order=2, exact="x^2 - y")
    process = run("solve", path, "--output", "u.vtu", "--plot", cwd=tmp_path)
    assert "L2 error" in process.stdout, process.stderr
    grid = pv.read(tmp_path / "u.vtu")
    sizes = grid.compute_cell_sizes()
    measure, exact = (
        (sizes["Area"], np.pi * 0.71**2)
        if base is DISC
        else (sizes["Volume"], 4 / 3 * np.pi * 0.71**3)
    )
    assert measure.sum() == pytest.approx(exact, rel=0.01)
    assert grid["u"] == pytest.approx(grid.points[:, 0] ** 2 - grid.points[:, 1], abs=3e-3)
    pixels = pv.read(tmp_path / "my problem.png").active_scalars
    assert 0.1 < (pixels[:, :3] < 250).any(axis=1).mean() < 0.8
