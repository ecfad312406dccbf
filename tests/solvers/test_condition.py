"""Condition numbers against dense eigenvalues."""

import warnings

import numpy as np
import pytest
from conftest import DISC, needs_petsc, problem, system_of
from scipy import sparse

import cutdg
from cutdg.linalg.backends.libraries import solver_library
from cutdg.linalg.condition import condition_numbers

pytestmark = pytest.mark.filterwarnings("error::cutdg.CutDGWarning")
SWEEP = {
    "box": [[-0.51, 0.51]] * 3,
    "cells": 6,
    "level_set": "x**2 + y**2 + z**2 - 0.27**2",
    "geometry": "linear",
    "safeguards": False,
}


def with_spectrum(eigenvalues):
    rotation, _ = np.linalg.qr(np.random.default_rng(1).standard_normal((len(eigenvalues),) * 2))
    matrix = rotation * eigenvalues @ rotation.T
    return sparse.csr_array((matrix + matrix.T) / 2)


def assert_is_dense_value(matrix, library):
    sizes = np.abs(np.linalg.eigvalsh(matrix.toarray()))
    dense = sizes.max() / sizes.min()
    rounding = 10 * np.finfo(float).eps * dense
    assert cutdg.condition_number(matrix, library).value == pytest.approx(
        dense, rel=1e-6 + rounding
    )


def test_the_largest_of_two_close_eigenvalues_is_found(library):
    """Unverified, ARPACK gave 5137324 here. The value is from `numpy.linalg.eigvalsh`."""
    ball = problem(SWEEP, shift=[33.5 / 120 * 0.17] * 3, ghost_penalty="none", source=1)
    with warnings.catch_warnings(action="ignore"):  # the matrix is indefinite
        found = cutdg.solve(ball.replace(solver={"library": library}), condition=True).condition
    assert found == pytest.approx(5139246, rel=1e-6)


@pytest.mark.parametrize("penalty", ["face", "none"])
def test_a_moving_ball_has_the_dense_values(library, penalty):
    for shift in np.random.default_rng(0).uniform(0, 0.17, 4):
        ball = problem(SWEEP, shift=[shift] * 3, ghost_penalty=penalty)
        assert_is_dense_value(system_of(ball).matrix, library)


@pytest.mark.parametrize("signs", [(1, 1), (1, -1), (-1, 1), (-1, -1)])
def test_inertia_corrects_an_iteration_that_stops_short(library, monkeypatch, signs):
    chosen = solver_library(library)
    honest = chosen.largest_eigenvalue
    monkeypatch.setattr(chosen, "largest_eigenvalue", lambda *a, **k: 0.999 * honest(*a, **k))
    eigenvalues = np.linspace(1, 5, 120)
    eigenvalues[[0, -1]] *= signs
    assert cutdg.condition_number(with_spectrum(eigenvalues), library).value == pytest.approx(5)


@pytest.mark.parametrize("size", [6, 120])
@pytest.mark.parametrize(("smallest", "largest"), [(0.5, 9), (-1e-3, 9), (1e-10, -40)])
def test_indefinite_and_nearly_singular_matrices(library, size, smallest, largest):
    eigenvalues = np.linspace(1, 5, size) * (-1) ** np.arange(size)
    eigenvalues[:2] = smallest, largest
    estimate = cutdg.condition_number(with_spectrum(eigenvalues), library)
    assert estimate.resolved
    assert estimate.value == pytest.approx(abs(largest / smallest), rel=1e-3)


@pytest.mark.parametrize(
    "matrix",
    [
        sparse.eye_array(80),
        sparse.diags_array(np.arange(1, 81), dtype=int),
        sparse.diags_array([np.ones(79), np.ones(79)], offsets=[-1, 1]),
    ],
    ids=["one eigenvalue", "whole numbers", "no diagonal"],
)
def test_matrices_of_other_origin(library, matrix):
    assert_is_dense_value(matrix, library)


def test_conditions_beyond_double_precision_say_so(library):
    singular = sparse.diags_array(np.arange(80.0))
    for matrix in (singular, with_spectrum(np.arange(80.0))):
        assert not cutdg.condition_number(matrix, library).resolved
    dot = problem(DISC, level_set="x + y - 1e-9", ghost_penalty="none", solver={"library": library})
    with warnings.catch_warnings(action="ignore"):  # rounding decides the smallest pivots' signs
        assert cutdg.solve(dot, condition=True).summary()["condition_resolved"] is False


def test_a_sequence_shares_an_ordering_and_has_each_matrix_s_own_value(library, monkeypatch):
    chosen, calls = solver_library(library), []
    honest = chosen.factorised
    monkeypatch.setattr(chosen, "factorised", lambda A: calls.append(A) or honest(A))
    base = np.linspace(1, 5, 120)
    spectra = [base, base + 3, -base, base - 1.1, base - 0.5, base - 4.2]
    matrices = [with_spectrum(own) for own in spectra]
    diagonals = [base - 1, base, base - 2.01]  # the first is singular
    found = condition_numbers([*matrices, *map(sparse.diags_array, diagonals)], library)
    assert not found.pop(len(matrices)).resolved
    expected = [abs(own).max() / abs(own).min() for own in (*spectra, *diagonals[1:])]
    assert [own.value for own in found] == pytest.approx(expected, rel=1e-6)
    assert len(calls) == 3  # one for each pattern, and one after the failure


@pytest.mark.parametrize("entries", [[[1, 2, 3]], [[np.nan]]])
def test_only_a_finite_square_matrix_has_one(entries):
    with pytest.raises(cutdg.InputError, match="finite, square matrix"):
        cutdg.condition_number(sparse.csr_array(np.array(entries)))


@needs_petsc
@pytest.mark.parametrize("has_slepc", [True, False])
def test_arpack_serves_only_without_slepc(monkeypatch, has_slepc):
    if has_slepc:
        pytest.importorskip("slepc4py")
        monkeypatch.delattr("cutdg.linalg.backends.scipy.eigsh")
    else:
        monkeypatch.setattr("cutdg.linalg.backends.petsc.start_slepc", lambda: None)
    assert_is_dense_value(system_of(problem(DISC)).matrix, "petsc")


def test_an_interrupt_during_the_iteration_reaches_the_caller(library):
    def interrupted(_):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        solver_library(library).largest_eigenvalue(interrupted, 100, basis=8)


@needs_petsc
def test_only_an_indefinite_matrix_is_factorised_with_pivots(monkeypatch, capfd):
    petsc = solver_library("petsc")
    if not (petsc.cholmod.HAS_CHOLMOD and petsc.HAS_MUMPS):
        pytest.skip("this PETSc lacks CHOLMOD or MUMPS")
    pivoted, calls = petsc._mumps_factors, []
    monkeypatch.setattr(petsc, "_mumps_factors", lambda A: calls.append(A) or pivoted(A))
    eigenvalues = np.linspace(1, 5, 120)
    for sign in (1, -1):
        assert_is_dense_value(with_spectrum(sign * eigenvalues), "petsc")
    assert not calls
    assert_is_dense_value(with_spectrum(eigenvalues - 1.1), "petsc")
    assert len(calls) == 1
    assert capfd.readouterr() == ("", "")
