"""Iteration counts, failures, and condition numbers."""

import importlib.util

import numpy as np
import pytest
from conftest import BALL, DISC, problem, solved
from scipy import sparse

import cutdg

needs_petsc = pytest.mark.skipif(not importlib.util.find_spec("petsc4py"), reason="needs petsc4py")
pytestmark = pytest.mark.filterwarnings("error::cutdg.CutDGWarning")
WAVE = {"exact": "sin(3*x + 1)*cos(2*y)"}


@pytest.fixture(params=[pytest.param("petsc", marks=needs_petsc), "scipy"])
def library(request):
    return request.param


@pytest.mark.parametrize("contrast", [1e-6, 1, 1e6])
@pytest.mark.parametrize(
    ("base", "cells", "order"),
    [
        (DISC, 16, 1),
        (DISC, 96, 1),
        (BALL, 12, 1),
        (DISC, 24, 2),
        (DISC, 24, 3),
        (BALL, 5, 2),
        (BALL, 4, 3),
    ],
)
def test_iterations_are_bounded_in_mesh_size_and_contrast(library, base, cells, order, contrast):
    solver = {"method": "cg", "library": library, "tolerance": 1e-8}
    keys = {"cells": cells, "order": order, "geometry": "linear", "kappa": [1, contrast]}
    result = solved(base | WAVE, solver=solver, **keys)
    assert result.solver == f"{library} cg+mg"
    assert result.iterations <= 25


def test_parts_that_touch_at_vertices_do_not_slow_the_solver(library):
    balls = "sqrt((abs(x) - 0.5)^2 + (abs(y) - 0.5)^2 + (abs(z) - 0.5)^2) - 0.3"
    solver = {"method": "cg", "library": library, "tolerance": 1e-8}
    keys = {"box": [[-1.1, 1.1]] * 3, "cells": 6, "level_set": balls, "kappa": [1, 1e-6]}
    assert solved(keys | WAVE, solver=solver).iterations <= 25


@pytest.mark.parametrize(("order", "cells"), [(1, 64), (3, 48)])
def test_the_default_tolerance_leaves_four_digits_of_the_errors(library, order, cells):
    keys = DISC | {
        "cells": cells,
        "order": order,
        "kappa": [1, 1e6],
        "exact": ["sin(x - y)", "cos(x*y)/1e6"],
    }
    direct, cg = (solved(keys, solver={"method": m, "library": library}) for m in ("direct", "cg"))
    assert (cg.error_l2, cg.error_energy) == pytest.approx(
        (direct.error_l2, direct.error_energy), rel=5e-5
    )


def test_cg_refuses_an_indefinite_matrix_and_auto_factorises_it(library):
    keys = BALL | {"cells": 10, "exact": "x - y", "beta": 1}
    with pytest.raises(cutdg.SolveError, match="did not converge"):
        solved(keys, solver={"method": "cg", "library": library})
    with pytest.warns(cutdg.CutDGWarning, match="indefinite"):
        assert solved(keys, solver={"library": library}).error_h1 < 1e-7


def test_zero_data_give_the_zero_solution(library):
    assert not solved(DISC, solver={"method": "cg", "library": library}).solution.coefficients.any()


@needs_petsc
def test_petsc_options_pass_through_for_one_solve_only():
    chosen = solved(
        DISC | WAVE, solver={"options": "-ksp_type gmres -pc_type gamg -ksp_rtol 1e-10"}
    )
    default = solved(DISC | WAVE)
    assert (chosen.solver, default.solver) == ("petsc gmres+gamg", "petsc mumps")
    assert chosen.error_l2 == pytest.approx(default.error_l2, rel=1e-4)


@needs_petsc
@pytest.mark.parametrize("options", ["-ksp_type cg -pc_type none -ksp_max_it 2", "-pc_type jacobi"])
def test_an_unconverged_solve_is_an_error(options):
    with pytest.raises(cutdg.SolveError):
        solved(DISC | WAVE, solver={"options": options})


@needs_petsc
def test_bad_petsc_options_are_named():
    with pytest.raises(cutdg.InputError, match="nonsense"):
        solved(DISC | WAVE, solver={"options": "-ksp_type nonsense"})
    with pytest.warns(cutdg.CutDGWarning, match="-ksp_rtoll"):
        solved(DISC | WAVE, solver={"options": "-ksp_rtoll 1e-3"})


def with_spectrum(eigenvalues):
    rotation, _ = np.linalg.qr(np.random.default_rng(1).standard_normal((len(eigenvalues),) * 2))
    matrix = rotation * eigenvalues @ rotation.T
    return sparse.csr_array((matrix + matrix.T) / 2)


@pytest.mark.parametrize("size", [6, 120])
@pytest.mark.parametrize(("smallest", "largest"), [(0.5, 9), (-1e-3, 9), (1e-10, -40)])
def test_condition_numbers_of_indefinite_and_nearly_singular_matrices(
    library, size, smallest, largest
):
    eigenvalues = np.linspace(1, 5, size) * (-1) ** np.arange(size)
    eigenvalues[:2] = smallest, largest
    estimate = cutdg.condition_number(with_spectrum(eigenvalues), library)
    assert estimate.resolved
    assert estimate.value == pytest.approx(abs(largest / smallest), rel=1e-3)


def test_conditions_beyond_double_precision_say_so(library):
    singular = sparse.diags_array(np.arange(80.0))
    for matrix in (singular, with_spectrum(np.arange(80.0))):
        assert not cutdg.condition_number(matrix, library).resolved
    dot = problem(DISC, level_set="x + y - 1e-9", ghost_penalty="none", solver={"library": library})
    assert cutdg.solve(dot, condition=True).summary()["condition_resolved"] is False
