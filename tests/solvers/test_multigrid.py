"""The aggregated levels, and the start from the continuous solution."""

import importlib.util

import numpy as np
import pytest
from conftest import BALL, DISC, problem, system_of
from cutdg.solvers.gradients import conjugate_gradients
from scipy import sparse
from scipy.sparse.linalg import splu

import cutdg
from cutdg.solvers import aggregation
from cutdg.solvers.interface import IndefiniteError
from cutdg.solvers.rows import Rows, product, transposed
from cutdg.solvers.solve import START_LIMIT, default_tolerance

needs_petsc = pytest.mark.skipif(not importlib.util.find_spec("petsc4py"), reason="needs petsc4py")
LIBRARIES = [pytest.param("petsc", marks=needs_petsc), "scipy"]
WAVE = {"exact": "sin(3*x + 1)*cos(2*y)", "geometry": "linear"}


def rows_of(matrix):
    matrix = sparse.csr_array(matrix)
    return Rows.of(matrix.data, matrix.indices.astype(np.int32), matrix.indptr.astype(np.int64))


def scipy_of(rows, columns):
    return sparse.csr_array((rows.values, rows.columns, rows.indptr), (len(rows), columns))


def exactly(rows):
    return splu(scipy_of(rows, len(rows)).tocsc()).solve


def layered_laplacian(side, contrast):
    """Five points on a square, whose right half conducts better."""
    step = sparse.eye(side + 1, side) - sparse.eye(side + 1, side, k=-1)
    along, across = (np.where(np.arange(n) > side // 2, contrast, 1.0) for n in (side + 1, side))
    horizontal = sparse.kron(sparse.eye(side), step.T @ sparse.diags(along) @ step)
    return horizontal + sparse.kron(step.T @ step, sparse.diags(across))


def test_products_and_transposes_are_scipys(monkeypatch):
    monkeypatch.setattr("cutdg.threads.POINTS_PER_CHUNK", 50)
    left, right = (
        sparse.random(*shape, density=0.03, random_state=0) for shape in ((200, 90), (90, 70))
    )
    found = scipy_of(product(rows_of(left), rows_of(right), 70), 70)
    assert found.toarray() == pytest.approx((left @ right).toarray(), abs=1e-14)
    assert (scipy_of(transposed(rows_of(left), 90), 200) != left.T).nnz == 0


@pytest.mark.parametrize("contrast", [1e-6, 1, 1e6])
def test_aggregation_is_symmetric_and_needs_few_iterations_at_any_size(monkeypatch, contrast):
    monkeypatch.setenv("OMP_NUM_THREADS", "3")
    counts = []
    for side in (80, 320):
        matrix, handed_over = rows_of(layered_laplacian(side, contrast)), []
        cycle = aggregation.aggregated(
            matrix, lambda rows, sizes=handed_over: sizes.append(len(rows)) or exactly(rows)
        )
        first, second = np.random.default_rng(0).standard_normal((2, side**2))
        assert first @ cycle(second) == pytest.approx(second @ cycle(first), rel=1e-9)
        assert handed_over[0] < aggregation.FEWEST_ROWS < side**2
        found, count = conjugate_gradients(matrix.times, cycle, matrix.times(first), 100, 1e-10)
        assert found == pytest.approx(first, abs=1e-7)
        counts.append(count)
    assert counts[1] <= min(counts[0] + 5, 20)


def test_a_matrix_that_does_not_coarsen_is_handed_over_and_an_indefinite_one_refused():
    diagonal = np.arange(1.0, 6001)
    cycle = aggregation.aggregated(rows_of(sparse.diags(diagonal)), exactly)
    assert cycle(diagonal) == pytest.approx(1)
    with pytest.raises(IndefiniteError):
        aggregation.aggregated(rows_of(sparse.diags(diagonal - 2)), exactly)


@pytest.mark.parametrize("library", LIBRARIES)
@pytest.mark.parametrize("kappa", [1, [1, 1e6], [1e6, 1]])
def test_cg_through_aggregated_levels_finds_what_a_factorisation_does(library, kappa):
    stated = problem(DISC | WAVE, cells=150, kappa=kappa)
    system = system_of(stated)
    assert system.unknowns / 6 > aggregation.FEWEST_ROWS
    found, expected = (
        cutdg.solve_system(stated.replace(solver={"method": method, "library": library}), system)
        for method in ("cg", "direct")
    )
    assert found.iterations < 25
    assert found.coefficients == pytest.approx(expected.coefficients, abs=1e-6)


@needs_petsc
def test_a_rough_kappa_takes_no_more_iterations_than_with_petscs_levels_alone():
    stated = problem(
        DISC, cells=256, source=1, geometry="linear", kappa="exp(6*sin(20*x)*sin(23*y))"
    )
    system = system_of(stated)
    ours, theirs = (
        cutdg.solve_system(stated.replace(solver={"method": "cg", "options": options}), system)
        for options in ("", "-mg_coarse_ksp_type preonly")
    )
    assert ours.iterations <= theirs.iterations + 2


@pytest.mark.parametrize("library", LIBRARIES)
@pytest.mark.parametrize(("base", "cells", "order"), [(BALL, 24, 1), (DISC, 96, 2), (BALL, 14, 2)])
def test_the_continuous_start_saves_iterations_and_loses_no_accuracy(library, base, cells, order):
    stated = problem(base | WAVE, cells=cells, order=order)
    system, solver = system_of(stated), {"method": "cg", "library": library}
    tolerance = default_tolerance(order, stated.domain.dimension)
    started, from_zero, converged = (
        cutdg.solve_system(stated.replace(solver=solver | own), system)
        for own in ({}, {"tolerance": tolerance}, {"tolerance": 1e-15})
    )
    assert started.iterations <= from_zero.iterations - 3
    error = np.linalg.norm(started.coefficients - converged.coefficients)
    assert error < 10 * tolerance * np.linalg.norm(converged.coefficients)


def test_a_slow_start_gives_way_to_a_start_from_zero(monkeypatch):
    stated = problem(BALL | WAVE, cells=24)
    system = system_of(stated)
    monkeypatch.setattr("cutdg.solvers.interface._MAX_ON_PATCHES", 2)
    found = cutdg.solve_system(stated, system)
    expected = cutdg.solve_system(stated.replace(solver={"tolerance": 1e-9}), system)
    assert found.iterations == expected.iterations
    assert found.coefficients == pytest.approx(expected.coefficients, abs=1e-12)


@pytest.mark.parametrize("library", LIBRARIES)
def test_the_start_hides_no_indefinite_matrix(library):
    solver = {"method": "cg", "library": library}
    unstable = problem(BALL | WAVE, cells=24, beta=3.5, safeguards=False, solver=solver)
    system = system_of(unstable)
    assert system.unknowns > START_LIMIT
    with pytest.raises(cutdg.SolveError, match="did not converge"):
        cutdg.solve_system(unstable, system)
