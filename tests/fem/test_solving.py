"""``V.solve`` with every kind of matrix, mesh and shape, and the manual's examples."""

import doctest
import importlib
import re

import numpy as np
import pytest
import pyvista as pv
from conftest import BALL, DISC, ROOT, problem
from test_forms import poisson

import cutdg
from cutdg.fem import Space, dot


def convected(V, speed):
    """Return the matrix and the load for u = 1 + x − 2y, which the method reproduces."""

    def exact(at):
        return 1 + at.x[0] - 2 * at.x[1]

    A = poisson(V) + V.matrix(lambda u, v, at: speed * u.grad[1] * v.value, "cells")
    b = V.vector(lambda v, at: -2 * speed * v.value, "cells")
    return A, b + V.vector(lambda v, at: exact(at) * (50 / at.h * v.value - v.dn), "boundary")


def patch_test_error(V, speed):
    uh = V.solve(*convected(V, speed))
    return V.integral(lambda u, at: (u.value - 1 - at.x[0] + 2 * at.x[1]) ** 2, "cells", uh) ** 0.5


@pytest.mark.parametrize(
    ("keys", "speed", "methods"),
    [
        ({"cells": 4}, 0, "cholmod mumps superlu"),
        ({"cells": 4}, 5, "mumps superlu"),
        ({"cells": 12}, 0, "cg+mg"),
        ({"cells": 12}, 5, "gmres+mg"),
        ({"cells": 8, "order": 2}, 5, "gmres+mg"),
        ({"cells": 10}, 1e5, "mumps superlu"),
    ],
)
def test_the_method_suits_the_matrix(library, keys, speed, methods, caplog):
    V = Space(problem(BALL | keys, geometry="linear", solver={"library": library}))
    with caplog.at_level("INFO", "cutdg"):
        assert patch_test_error(V, speed) < 1e-6
    assert re.findall(rf"{library} (\S+): \d+ unknowns", caplog.text)[-1] in methods.split()


@pytest.mark.filterwarnings("ignore::cutdg.CutDGWarning")
def test_the_patch_test_on_a_cad_part_and_on_a_refined_mesh(tmp_path):
    pv.Cube().rotate_x(20).rotate_z(30).triangulate().save(tmp_path / "cube.stl")
    part = cutdg.Problem(level_set=str(tmp_path / "cube.stl"), cells=6, order=2)
    refined = problem(DISC, source=1, accuracy=0.1)
    assert Space(refined).unknowns == cutdg.solve(refined).unknowns > Space(problem(DISC)).unknowns
    assert max(patch_test_error(Space(own), 3) for own in (part, refined)) < 1e-7


def test_a_solution_is_a_results_and_can_be_drawn_written_and_stored(tmp_path):
    stated = problem(DISC, order=2, source=1)
    V, result = Space(stated), cutdg.solve(stated)
    uh = V.solve(poisson(V), V.vector(lambda v, at: v.value, "cells"))
    assert type(uh) is type(result.solution)
    assert V.integral(lambda w, at: dot(w.grad, w.grad), "cells", result.solution) == pytest.approx(
        result.energy
    )
    uh.write_vtu(tmp_path / "u.vtu")
    uh.plot(tmp_path / "u.png")
    cutdg.save(tmp_path / "u.zip", uh)
    assert pv.read(tmp_path / "u.vtu")["u"].max() == pytest.approx(result.maximum, rel=0.01)
    assert (tmp_path / "u.png").stat().st_size > 10_000
    assert cutdg.load(tmp_path / "u.zip")([0, 0]) == pytest.approx(result.solution([0, 0]))


def test_a_matrix_that_leaves_a_constant_free_is_an_error():
    V = Space(problem(DISC))
    A = V.matrix(lambda u, v, at: dot(u.grad, v.grad), "cells") + V.ghost_penalty()
    with pytest.raises(cutdg.SolveError, match="singular"):
        V.solve(A, np.ones(V.unknowns))


@pytest.mark.parametrize(
    "name",
    [
        "fem",
        "fem.space",
        "fem.cut_mesh",
        "fem.assembly.symbols",
        "linalg.condition",
        "diffusion.norms",
        "diffusion.solve",
    ],
)
def test_the_docstrings_examples(name):
    outcome = doctest.testmod(importlib.import_module(f"cutdg.{name}"))
    assert outcome.attempted > 0 == outcome.failed


def test_the_guides_code_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "docs/forms.md").read_text(), re.DOTALL)
    names = {}
    exec("\n".join(blocks), names)
    assert names["uh"]([0, 0]) == pytest.approx(0.7**2 / 4, rel=1e-3)
    assert names["values"][0] == pytest.approx((2.404826 / 0.7) ** 2, rel=1e-3)
