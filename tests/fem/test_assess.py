"""``cutdg assess`` on the paper's penalties, and on ones that are built to break one property."""

import json
import math

import pytest
from conftest import ROOT, STABILISING, run
from PIL import Image

from cutdg.diffusion.assessment import assess, judge_constants
from cutdg.fem import CutMesh, Space, extension_constants, jump

PROPERTIES = ("ep1", "ep2", "ep3", "ep4")
CHECKED = [
    (1, 2),
    *(pytest.param(*own, marks=pytest.mark.slow) for own in [(2, 2), (3, 2), (1, 3)]),
]


def failures(report):
    return [name for name in PROPERTIES if not report[name]]


def on_ghost_faces(V, j, power):
    return V.matrix(
        lambda u, v, at: at.h**power * jump(u.derivative(j)) * jump(v.derivative(j)), "ghost_faces"
    )


def too_weak_on_slopes(V):
    return on_ghost_faces(V, 0, -1) + on_ghost_faces(V, 1, 2)


def pulls_to_zero(V):
    return V.ghost_penalty() + V.matrix(lambda u, v, at: u.value * v.value, "cut_cells")


def too_strong_on_values(V):
    return V.ghost_penalty() + 50 * on_ghost_faces(V, 0, -2)


def strong_but_blind_to_values(V):
    return 1e4 * V.ghost_penalty("gradient")


def on_patches(weight, power):
    return lambda V: V.matrix(
        lambda u, v, at: weight * at.h**power * jump(u.value) * jump(v.value), "face_patches"
    )


def only_on_the_left(V):
    return V.matrix(
        lambda u, v, at: (at.x[0] < 0) / at.h**2 * jump(u.value) * jump(v.value), "face_patches"
    )


@pytest.mark.parametrize(("order", "dimension"), CHECKED)
@pytest.mark.parametrize("kind", [*STABILISING, "local"])
def test_the_stabilising_penalties_pass(kind, order, dimension):
    report = assess(kind, order, dimension)
    assert failures(report) == []
    # In 3D the meshes have only 4 to 16 cells. `local` has the rates 0.68 and 0.82 there, and 0.94
    # on to 32 cells, with smaller errors than `face` on each mesh.
    assert report["numbers"]["rates"]["error_h1"] > order - (0.2 if dimension == 2 else 0.3)


@pytest.mark.parametrize(
    ("penalty", "failing"),
    [
        (too_weak_on_slopes, ["ep1"]),
        (pulls_to_zero, ["ep2"]),
        ("gradient", ["ep3"]),
        (strong_but_blind_to_values, ["ep3"]),
        (too_strong_on_values, ["ep4"]),
        (only_on_the_left, ["ep1", "ep3"]),
        ("none", ["ep1", "ep3"]),
    ],
)
def test_a_penalty_fails_just_what_it_breaks(penalty, failing):
    report = assess(penalty)
    assert failures(report) == failing
    assert None not in [report[name] for name in PROPERTIES]


@pytest.mark.parametrize(
    ("order", "weight", "power"),
    [(3, 1e-2, -2), (3, 1e5, -2), (3, 1e7, -1), (1, 1, -1), (1, 1e7, -1), (1, 1e7, -1.5)],
)
def test_the_weight_changes_no_verdict(order, weight, power):
    verdicts, _ = judge_constants(on_patches(weight, power), order, 2)
    assert verdicts == {"ep1": power == -2, "ep3": True, "ep4": True}


def test_a_large_weight_hides_no_wrong_power_in_one_term():
    verdicts, _ = judge_constants(
        lambda V: 50 * on_ghost_faces(V, 0, -1) + 1000 * on_ghost_faces(V, 1, 2), 1, 2
    )
    assert verdicts == {"ep1": False, "ep3": True, "ep4": True}


def test_the_constant_tends_to_that_of_the_penaltys_kernel():
    """All cells are cut, so a large penalty leaves one polynomial, and its norms are known."""
    V = Space(CutMesh(box=[[0, 1]] * 2, cells=1, level_set="x - 0.25", safeguards=False))
    # For a + bx, C is the larger root of det(M₁ − C M₂) with the moments on (0, 1) and (0, ¼).
    ep3 = 88 + math.sqrt(88**2 - 256)
    for scale in (1e8, 1e20):
        found = extension_constants(V, capped=False, scale=scale)
        assert (found["ep1"], found["ep3"]) == pytest.approx((4, ep3), rel=1e-5)


@pytest.mark.slow
def test_what_rounding_hides_is_undecided(tmp_path):
    text = 'def ghost_penalty(V):\n    return V.ghost_penalty({"gamma": [50, 1e-10]})'
    (tmp_path / "mine.py").write_text(text)
    lines = run("assess", "mine.py", cwd=tmp_path).stdout.splitlines()
    assert [line.split()[1] for line in lines[:4]] == ["undecided", "holds", "undecided", "holds"]
    assert lines[4].startswith("order 1 in 2D")


def test_the_command_runs_a_file_and_draws_its_card(tmp_path):
    example = (ROOT / "examples/methods/face_patches.py").read_text()
    (tmp_path / "mine.py").write_text(f"{example}\nprint('chatter')")
    process = run("assess", "mine.py", "--json", cwd=tmp_path)
    report = json.loads(process.stdout)
    assert [report[name] for name in PROPERTIES] == [True] * 4
    assert report["numbers"]["sizes"] != report["reference"]["sizes"]
    assert Image.open(tmp_path / "mine_report_card.png").convert("L").getextrema()[0] < 50


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        (None, "is neither a file nor one of face,"),
        ("x = 1", "must define the function ghost_penalty(V)"),
        ("def ghost_penalty(V:", "SyntaxError"),
        ("def ghost_penalty(V):\n    return V.matrx", "mine.py, line 2: AttributeError"),
        ("def ghost_penalty(V):\n    return 0", "must return a matrix"),
    ],
)
def test_a_bad_file_is_named(tmp_path, text, complaint):
    if text:
        (tmp_path / "mine.py").write_text(text)
    process = run("assess", "mine.py", cwd=tmp_path)
    assert process.returncode == 2
    assert complaint in process.stderr
    assert "Traceback" not in process.stderr
