"""Several ranks give what one gives, and fail together."""

import importlib.util
import json
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest
import pyvista as pv
from conftest import BALL, DISC, ROOT, run
from physics_cases import keys_of

import cutdg
from cutdg._runtime.launchers import _ON_ONE_NODE

pytestmark = [
    pytest.mark.skipif(
        not (shutil.which("mpiexec") and importlib.util.find_spec("petsc4py")),
        reason="needs MPI and PETSc",
    ),
    pytest.mark.filterwarnings("ignore::cutdg.CutDGWarning"),
]
OPEN_MPI = {
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",  # the same, since Open MPI 5
    "OMPI_MCA_mpi_yield_when_idle": "1",
}
if os.geteuid() == 0:
    OPEN_MPI |= {"OMPI_ALLOW_RUN_AS_ROOT": "1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1"}
# What the command `cutdg` sets for itself.
SCRIPTS = OPEN_MPI | _ON_ONE_NODE | {"OMP_NUM_THREADS": "1"}

WAVE = {"exact": "sin(2*x + 1)*cos(3*y)", "solver": "cg"}
INTERFACE = {"kappa": [1, 100], "exact": ["sin(2*x + 1)*cos(3*y)", "x*y^3"], "solver": "cg"}
KINKED = "min(hypot(x - 0.31, y), hypot(x + 0.3, y - 0.1)) - 0.5"
SPOT = "exp(-((x - 0.01)^2 + y^2)/1e-7)/1e-7"
CASES = {
    "all terms": keys_of("all", 2, 2, smooth=True) | {"solver": "cg"},
    "a peak on a rank's border": DISC | WAVE | {"source": SPOT, "order": 2},
    "linear boundary": BALL | WAVE | {"cells": 9},
    "linear interface": BALL | INTERFACE | {"cells": 7, "ghost_penalty": "node_patch"},
    "curved boundary": BALL | WAVE | {"cells": 6, "order": 2},
    "curved interface": DISC
    | INTERFACE
    | {"order": 3, "level_set": KINKED, "ghost_penalty": "agglomerated"},
    "interface on a rank's border": DISC | INTERFACE | {"level_set": "x", "order": 2},
    "idle rank": DISC | WAVE | {"level_set": "hypot(x + 1, y + 1) - 0.2", "order": 2},
    "idle rank, direct": DISC | WAVE | {"level_set": "x + y + 1.8", "solver": "direct"},
    "pure Neumann": DISC | WAVE | {"cells": 16, "boundary": "neumann"},
}


def mpi_solve(ranks, *arguments):
    return run("solve", *arguments, launcher=["mpiexec", "-n", str(ranks)], env=OPEN_MPI)


def mpi_python(ranks, *arguments):
    """Return the lines that a script prints. mpi4py's runner ends all ranks if one fails."""
    process = subprocess.run(
        ["mpiexec", "-n", str(ranks), sys.executable, "-m", "mpi4py", *map(str, arguments)],
        env=os.environ | SCRIPTS,
        capture_output=True,
        text=True,
        timeout=3000,
        check=False,
    )
    assert process.returncode == 0, process.stderr
    return process.stdout.splitlines()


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
        assert shared["unmirrored"] == 0, case
        assert {key: shared[key] for key in serial} == pytest.approx(serial, rel=1e-5), case


@pytest.mark.parametrize(
    ("case", "ranks"),
    [
        pytest.param(case, ranks, marks=[pytest.mark.slow] * (ranks == 2))
        for case in CASES
        for ranks in (2, 3)
    ],
)
def test_ranks_agree_with_one_process(problem_file, case, ranks):
    path = problem_file(CASES[case])
    serial = cutdg.solve(cutdg.Problem.from_file(path)).summary()
    process = mpi_solve(ranks, path, "--json")
    assert process.returncode == 0, process.stderr
    parallel = json.loads(process.stdout)
    assert parallel["ranks"] == ranks
    for key in (
        "unknowns",
        "unresolved_cells",
        "volume",
        "surface",
        "integral",
        "error_l2",
        "error_h1",
    ):
        assert parallel[key] == pytest.approx(serial[key], rel=1e-6, abs=1e-8), key


@pytest.mark.parametrize("ranks", [4, pytest.param(8, marks=pytest.mark.slow)])
def test_the_cycle_on_ranks_is_symmetric_and_as_good_as_on_one(monkeypatch, ranks):
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join([str(ROOT / "tests"), str(ROOT)]))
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
import sys, cutdg, cutdg.solvers.backends.petsc
from mpi4py import MPI
for cutdg.solvers.backends.petsc.HAS_MUMPS in (True, False):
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
import sys, numpy as np, cutdg
from mpi4py import MPI
sys.path[:0] = sys.argv[2:]
from test_solving import Space, convected, dot
from test_forms import jump, projection

def penalty(V):
    form = lambda u, v, at: (u.value - projection(u.value)) * v.value / at.h**2
    return V.ghost_penalty() + V.matrix(form, "node_patches")

def answers(comm):
    problem = cutdg.Problem.from_file(sys.argv[1]).replace(ghost_penalty=penalty)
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

assert np.allclose(answers(MPI.COMM_WORLD), answers(None), rtol=1e-5, atol=0)
"""


@pytest.mark.parametrize(
    "keys",
    [
        BALL | {"cells": 10},
        DISC | {"order": 2, "mesh": "unstructured"},
        DISC | {"level_set": "x + y + 1.8"},
    ],
    ids=["gmres", "unstructured", "idle rank"],
)
def test_a_users_forms_on_ranks_give_what_one_gives(problem_file, keys):
    path = problem_file(keys, exact="sin(2*x)*y")
    assert mpi_python(3, "-c", FORMS, path, ROOT / "tests", ROOT / "tests/fem") == []
