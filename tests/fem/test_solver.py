"""`Solver`, `eigenpairs` and the condition number of users' matrices."""

import gc

import numpy as np
import pytest
from conftest import BALL, DISC, needs_petsc
from scipy import linalg
from scipy.special import jn_zeros
from test_forms import mass, poisson, random_function, sipg, stiffness

import cutdg
from cutdg.fem import CutMesh, Solver, Space, eigenpairs
from cutdg.linalg.backends.libraries import solver_library

pytestmark = pytest.mark.filterwarnings("error::cutdg.CutDGWarning")


def neumann(V):
    return V.matrix(stiffness, "cells") + V.matrix(sipg, "faces") + V.ghost_penalty()


@pytest.mark.parametrize("method", ["direct", "cg"])
def test_solvers_live_side_by_side_and_take_new_matrices(library, method):
    V = Space(CutMesh(**DISC, order=2))
    A, M, u = poisson(V), V.matrix(mass, "cells"), random_function(V)
    one, other = (Solver(B, method=method, library=library) for B in (A, A + M))
    assert one.solve(A @ u).coefficients == pytest.approx(u.coefficients, abs=1e-7)
    convection = V.matrix(lambda u, v, at: u.grad[0] * v.value, "cells")
    for B in (3 * A + M, A + V.ghost_penalty("node_patch"), A + convection, A - convection):
        one.update(B)
        assert one.solve(B @ u).coefficients == pytest.approx(u.coefficients, abs=1e-7)
        assert other.solve((A + M) @ u).coefficients == pytest.approx(u.coefficients, abs=1e-7)
    assert one.method.startswith(library) and (one.iterations > 1) == (method == "cg")


@needs_petsc
def test_petsc_factorises_once_for_many_loads_and_analyses_once_for_a_pattern():
    from cutdg._runtime.petsc import start_petsc

    PETSc = start_petsc()
    PETSc.Log.begin()

    def counts():
        events = (PETSc.Log.Event(f"MatCholFctr{stage}") for stage in ("Sym", "Num"))
        return np.array([event.getPerfInfo()["count"] for event in events])

    V = Space(CutMesh(**DISC))
    A, before, options = poisson(V), counts(), PETSc.Options().getAll()
    solver = Solver(A)
    for _ in range(3):
        solver.solve(np.ones(V.unknowns))
    assert (counts() - before).tolist() == [1, 1]
    solver.update(2 * A)
    solver.solve(np.ones(V.unknowns))
    assert (counts() - before).tolist() == [1, 2]
    del solver
    gc.collect()
    assert PETSc.Options().getAll() == options


@needs_petsc
def test_each_solver_has_its_own_options():
    A = poisson(V := Space(CutMesh(**DISC)))
    ours, default = Solver(A, options="-KSP_type gmres -pc_type jacobi"), Solver(A)
    for _ in range(2):
        for solver in (ours, default):
            solver.solve(np.ones(V.unknowns))
        assert ours.method == "petsc gmres+jacobi"
        assert default.method in ("petsc cholmod", "petsc mumps")


@needs_petsc
def test_a_matrix_gets_pivots_only_if_it_is_indefinite_or_the_options_ask(capfd):
    petsc = solver_library("petsc")
    if not (petsc.cholmod.HAS_CHOLMOD and petsc.HAS_MUMPS):
        pytest.skip("this PETSc lacks CHOLMOD or MUMPS")
    V = Space(CutMesh(**DISC))
    A, M, u = poisson(V), V.matrix(mass, "cells"), random_function(V)

    def method(solver, B):
        assert solver.solve(B @ u).coefficients == pytest.approx(u.coefficients, abs=1e-8)
        return solver.method.removeprefix("petsc ")

    assert method(Solver(A - 60 * M), A - 60 * M) == "mumps"
    assert method(Solver(A, options="-mat_mumps_icntl_14 50"), A) == "mumps"
    solver = Solver(A + M)
    for shift, expected in ((2, "cholmod"), (-60, "mumps"), (3, "mumps")):
        solver.update(A + shift * M)
        assert method(solver, A + shift * M) == expected
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("reaction", [1e-6, 1e-8])
def test_a_nearly_singular_matrix_is_solved_as_by_a_factorisation(library, reaction):
    V = Space(CutMesh(box=[[-1, 1]] * 3, cells=8, level_set="sqrt(x*x + y*y + z*z) - 0.8"))
    A, b = (
        neumann(V) + reaction * V.matrix(mass, "cells"),
        V.vector(lambda v, at: (1 + at.x[0]) * v.value, "cells"),
    )
    for method in ("direct", "auto"):
        uh = V.solve(A, b, method=method, library=library)
        assert V.integral(stiffness, "cells", uh, uh) == pytest.approx(0.03424, rel=1e-3)


@pytest.mark.parametrize("keys", [DISC, BALL | {"cells": 10}])
def test_helmholtz_gets_no_warning(library, keys):
    V = Space(CutMesh(**keys))
    A, u = poisson(V) - 60 * V.matrix(mass, "cells"), random_function(V)
    assert V.solve(A, A @ u, library=library).coefficients == pytest.approx(
        u.coefficients, abs=1e-6
    )


def test_the_disc_has_the_squared_zeros_of_the_bessel_functions(library):
    V = Space(CutMesh(box=[[-1.1, 1.1]] * 2, cells=12, order=3, level_set="hypot(x, y) - 1"))
    A, M = poisson(V), V.matrix(mass, "cells")
    values, modes = eigenpairs(A, M, count=5, library=library)
    assert values == pytest.approx([jn_zeros(n, 1)[0] ** 2 for n in (0, 1, 1, 2, 2)], rel=1e-4)
    gram = [[V.integral(mass, "cells", u, v) for u in modes] for v in modes]
    assert np.array(gram) == pytest.approx(np.eye(5), abs=1e-7)
    assert modes[0]([0, 0]) > 0


@pytest.mark.parametrize("near", [0, 25, 9.9])
def test_multiple_eigenvalues_and_a_singular_matrix(library, near):
    """Four equal squares, with Neumann conditions, have every eigenvalue four times."""
    V = Space(
        CutMesh(
            box=[[-2, 2]] * 2, cells=12, level_set="max(abs(abs(x) - 1), abs(abs(y) - 1)) - 0.5"
        )
    )
    A, M = neumann(V), V.matrix(mass, "cells")
    every = 1 / linalg.eigvalsh(M.to_scipy().toarray(), (A + M).to_scipy().toarray())[-60:] - 1
    expected = np.sort(every[np.argsort(np.abs(every - near))[:8]])
    assert eigenpairs(A, M, 8, near, library=library)[0] == pytest.approx(expected, abs=1e-6)


def test_bad_arguments_are_refused():
    V = Space(CutMesh(**DISC))
    A, M = poisson(V), V.matrix(mass, "cells")
    skew = V.matrix(lambda u, v, at: u.grad[0] * v.value, "cells")
    for call, complaint in [
        (lambda: Solver(A.to_scipy()), "from_scipy"),
        (lambda: Solver(A, metod="cg"), "did you mean 'method'"),
        (lambda: Solver(A).update(poisson(Space(CutMesh(**DISC, order=2)))), "same space"),
        (lambda: eigenpairs(A + skew, M, 1), "symmetric"),
        (lambda: eigenpairs(A, -M, 1), "positive definite"),
        (lambda: eigenpairs(A, M, 0), "count"),
        (lambda: eigenpairs(A, M, V.unknowns), "count: the limit"),
    ]:
        with pytest.raises(cutdg.InputError, match=complaint):
            call()


@pytest.mark.parametrize("speed", [0, 300])
@pytest.mark.parametrize("cells", [2, 8])
def test_the_condition_number_of_any_matrix(library, speed, cells):
    V = Space(CutMesh(**DISC | {"cells": cells}))
    A = poisson(V) + speed * V.matrix(lambda u, v, at: u.grad[0] * v.value, "cells")
    expected = np.linalg.cond(A.to_scipy().toarray())
    assert cutdg.condition_number(A, library).value == pytest.approx(expected, rel=1e-6)
