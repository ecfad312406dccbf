"""Several ranks give what one gives, and fail together."""

import json

import numpy as np
import pytest
import pyvista as pv
from conftest import BALL, DISC, ROOT
from launching import mpi_python, mpi_solve, pytestmark  # noqa: F401
from rank_cases import INTERFACE, WAVE

import cutdg


@pytest.mark.parametrize(
    "keys",
    [
        BALL | INTERFACE | {"cells": 11},
        BALL | WAVE | {"cells": 12, "order": 2, "geometry": "linear"},
        pytest.param(
            DISC
            | WAVE
            | {
                "box": [[0, 0.1], [0, 10]],
                "cells": [10, 1000],
                "level_set": "x - 0.0153",
                "order": 2,
            },
            marks=pytest.mark.slow,
        ),
    ],
    ids=["interface", "patches", "idle rank"],
)
def test_the_default_tolerance_on_ranks_gives_the_serial_errors(problem_file, keys):
    shared = json.loads(mpi_solve(3, problem_file(keys), "--json").stdout)
    assert shared["ranks"] == 3
    serial = cutdg.solve(cutdg.Problem(**keys | {"solver": {"method": "cg", "tolerance": 1e-13}}))
    assert (shared["error_l2"], shared["error_h1"]) == pytest.approx(
        (serial.error_l2, serial.error_h1), rel=1e-5
    )


@pytest.mark.parametrize(("ranks", "count"), [(4, 4), pytest.param(7, 100, marks=pytest.mark.slow)])
def test_problems_with_several_algebraic_levels_have_the_serial_errors(ranks, count):
    cases = list(map(json.loads, mpi_python(ranks, ROOT / "tests/mpi_cases.py", 0, count)))
    print(*cases, sep="\n")
    assert len(cases) == count
    assert max(case["shared"]["levels"] for case in cases) >= 3
    for case in cases:
        shared, serial = case["shared"], case["serial"]
        assert shared["levels"] >= 2, case
        assert {key: shared[key] for key in serial} == pytest.approx(serial, rel=1e-5), case


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [4, 8])
def test_the_cycle_on_ranks_is_symmetric_and_as_good_as_on_one(ranks):
    cases = list(map(json.loads, mpi_python(ranks, ROOT / "tests/solver_on_ranks.py")))
    assert len(cases) == 5
    for name, shared, serial, products in cases:
        assert shared["iterations"] <= 1.3 * serial["iterations"], name
        for key in ("energy", "probes"):
            assert shared[key] == pytest.approx(serial[key], rel=1e-8), name
        gram = np.array(products)
        assert gram == pytest.approx(gram.T, abs=1e-8 * gram.max()), name
        assert (np.linalg.eigvalsh(gram) > 0).all(), name


INDEFINITE = """
import sys, cutdg, cutdg.linalg.backends.petsc
from mpi4py import MPI
for cutdg.linalg.backends.petsc.HAS_MUMPS in (True, False):
    shared, alone = (
        cutdg.solve(cutdg.Problem.from_file(sys.argv[1]), comm=c) for c in (MPI.COMM_WORLD, None)
    )
    assert shared.warnings == alone.warnings and "pivots are negative" in shared.warnings[0]
    assert abs(shared.error_l2 / alone.error_l2 - 1) < 1e-6
    if MPI.COMM_WORLD.rank == 0:
        print(shared.solver)
"""


def test_ranks_count_the_same_negative_pivots_with_and_without_mumps(problem_file):
    path = problem_file(BALL | WAVE, cells=6, beta=1, safeguards=False, solver="direct")
    assert mpi_python(2, "-c", INDEFINITE, path) == ["petsc mumps", "scipy superlu"]


def test_ranks_write_one_whole_file(problem_file, tmp_path):
    process = mpi_solve(2, problem_file(DISC | WAVE), "--json", "--output", tmp_path / "u.vtu")
    assert pv.read(tmp_path / "u.vtu").area == pytest.approx(json.loads(process.stdout)["volume"])


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ({"source": "sqrt(0.4 - x)"}, "source: is not finite"),
        ({"level_set": "1"}, "domain is empty"),
    ],
    ids=["on one rank", "on all ranks"],
)
def test_an_error_ends_all_ranks_with_one_message(problem_file, fault, cause):
    process = mpi_solve(2, problem_file(DISC | fault))
    assert process.returncode == 2
    assert process.stderr.count(cause) == 1
    assert "Traceback" not in process.stderr


FORMS = """
import numpy as np, cutdg
from mpi4py import MPI
from conftest import BALL, DISC
from test_solving import Space, convected, dot
from test_forms import jump, projection

def penalty(V):
    form = lambda u, v, at: (u.value - projection(u.value)) * v.value / at.h**2
    return V.ghost_penalty() + V.matrix(form, "node_patches")

def answers(keys, comm):
    problem = cutdg.Problem(**keys, exact="sin(2*x)*y", ghost_penalty=penalty)
    V = Space(problem, comm)
    A, b = convected(V, 3)
    w = V.interpolate("sin(3*x)")
    A += V.matrix(lambda u, v, w, at: w.value**2 * u.value * v.value, "cells", w)
    uh = V.solve(A, b + V.vector(lambda v, w, at: jump(w.dn) * jump(v.value), "faces", w))
    return [
        V.unknowns,
        V.integral(lambda u, at: dot(u.grad, u.grad), "cells", uh),
        V.integral(lambda u, at: jump(u.dn) ** 2, "ghost_faces", uh),
        A.to_petsc().norm(),
        cutdg.solve(problem, comm=comm).error_h1,
    ]

for keys in (
    BALL | {"cells": 10},  # by GMRES
    DISC | {"order": 2, "mesh": "unstructured"},
    DISC | {"level_set": "x + y + 1.8"},  # with an idle rank
):
    shared = answers(keys, MPI.COMM_WORLD)
    if MPI.COMM_WORLD.rank == 0:
        print(np.abs(np.divide(shared, answers(keys, None)) - 1).max())
"""


@pytest.mark.slow
def test_a_users_forms_on_ranks_give_what_one_gives():
    differences = list(map(float, mpi_python(3, "-c", FORMS)))
    assert differences == pytest.approx([0, 0, 0], abs=1e-5)


def test_meshes_spaces_and_solvers_give_the_same_numbers_on_three_ranks():
    cases = list(map(json.loads, mpi_python(3, ROOT / "tests/fem_on_ranks.py")))
    assert len(cases) == 2
    for shared, serial in cases:
        assert shared == pytest.approx(serial, rel=1e-6)


def test_systems_moving_domains_and_surfaces_give_the_same_numbers_on_three_ranks():
    cases = list(map(json.loads, mpi_python(3, ROOT / "tests/systems_on_ranks.py")))
    assert len(cases) == 4
    for shared, serial in cases:
        assert shared == pytest.approx(serial, rel=1e-5)
