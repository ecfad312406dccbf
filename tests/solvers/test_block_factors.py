"""The factorisation of small systems, against dense algebra and the libraries."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from conftest import BALL, DISC, problem, system_of
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import cutdg
from cutdg.assembly.blocks import BlockMatrix
from cutdg.solvers.block_factors import BlockFactors
from cutdg.solvers.ordering import minimum_degree
from cutdg.solvers.solve import solve_one_of_many


def in_blocks(dense, size):
    matrix = sparse.bsr_array(dense, blocksize=(size, size))
    matrix.sort_indices()
    by_columns = np.ascontiguousarray(matrix.data.transpose(0, 2, 1))
    which = np.arange(len(by_columns), dtype=np.int32)
    return BlockMatrix(by_columns, which, matrix.indices, matrix.indptr, len(dense) // size)


@given(st.integers(0, 10**6), st.integers(1, 60), st.sampled_from([3, 4, 10]), st.booleans())
def test_random_matrices_are_solved_and_their_negative_eigenvalues_counted(
    seed, count, size, is_definite
):
    random = np.random.default_rng(seed)
    links = np.kron(random.random((count, count)) < 2 / count, np.ones((size, size)))
    half = links * random.standard_normal(links.shape)
    signs = np.ones(len(half)) if is_definite else random.choice([-1, 1], len(half))
    dense = half + half.T + np.diag(signs * (1 + 2 * np.abs(half + half.T).sum(axis=1)))
    factors, load = BlockFactors.of(in_blocks(dense, size)), random.standard_normal(len(dense))
    assert factors.solve(load) == pytest.approx(np.linalg.solve(dense, load), abs=1e-12)
    assert factors.negative_pivots == (np.linalg.eigvalsh(dense) < 0).sum()


@pytest.mark.parametrize(
    "corner", [[[0, 1], [1, 1]], [[1e-9, 1], [1, 1]], [[1, 1], [1, 1]], [[1, 1], [1, np.nan]]]
)
def test_a_matrix_that_needs_pivots_or_is_singular_is_left_to_the_libraries(corner):
    dense = np.eye(3)
    dense[:2, :2] = corner
    assert BlockFactors.of(in_blocks(dense, 3)) is None


def test_the_order_fills_a_grid_less_than_its_band_and_stops_at_the_limit_of_work():
    line = sparse.diags_array([1.0, 1.0, 1.0], offsets=[-1, 0, 1], shape=(40, 40))
    grid = sparse.csr_array(sparse.kronsum(line, line))
    found = minimum_degree(grid.indptr, grid.indices, 1e7)
    assert sorted(found.order) == list(range(40**2))
    assert len(found.rows) < 40**3 / 2
    assert minimum_degree(grid.indptr, grid.indices, 1e4) is None


@pytest.mark.parametrize(
    "keys",
    [
        DISC | {"order": 2},
        DISC | {"ghost_penalty": "none", "beta": 3},
        DISC | {"kappa": [1e12, 1]},
        DISC | {"boundary": [{"kind": "neumann"}], "source": "x - 0.03"},
        BALL | {"ghost_penalty": "node_patch"},
    ],
    ids=["order 2", "indefinite", "floating conductor", "pure Neumann", "wide patches"],
)
@pytest.mark.filterwarnings("ignore::cutdg.CutDGWarning")
def test_one_of_many_systems_has_the_librarys_solution_and_warnings(keys):
    own = problem({"source": 1} | keys)
    system = system_of(own)
    ours, theirs = solve_one_of_many(own, system), cutdg.solve_system(own, system)
    assert ours.solver == "block ldl" != theirs.solver
    assert ours.coefficients == pytest.approx(theirs.coefficients, rel=1e-7, abs=1e-10)
    assert ours.warnings == theirs.warnings
    assert bool(ours.warnings) == ("beta" in keys)


@pytest.mark.parametrize("solver", ["direct", "cg", {"library": "scipy"}])
def test_one_of_many_systems_gets_the_solver_that_was_asked_for(solver):
    own = problem(DISC, source=1, solver=solver)
    system = system_of(own)
    assert solve_one_of_many(own, system).solver == cutdg.solve_system(own, system).solver


@pytest.mark.parametrize("keys", [{}, {"kappa": [1, 1e6]}, {"beta": 1, "safeguards": False}])
@pytest.mark.filterwarnings("ignore::cutdg.CutDGWarning")
def test_a_large_plane_system_is_factorised_by_blocks_unless_a_solver_is_chosen(keys):
    own = problem(DISC | keys, source=1, order=3, cells=56 if "kappa" in keys else 72)
    system = system_of(own)
    ours, theirs = (cutdg.solve_system(p, system) for p in (own, own.replace(solver="direct")))
    assert theirs.solver != "block ldl"
    assert ours.solver == "block ldl" or "beta" in keys  # which may need pivots
    assert ours.coefficients == pytest.approx(theirs.coefficients, abs=1e-7)
    assert ours.warnings == theirs.warnings


def test_one_of_many_systems_that_is_singular_is_an_error():
    system = system_of(own := problem(DISC, source=1))
    nothing = replace(system, blocks=replace(system.blocks, distinct=0 * system.blocks.distinct))
    with warnings.catch_warnings(action="ignore"), pytest.raises(cutdg.SolveError):
        solve_one_of_many(own, nothing)


@pytest.mark.parametrize("penalty", ["face", "none"])
def test_the_condition_number_of_blocks_is_that_of_the_eigenvalues(penalty):
    system = system_of(problem(BALL, ghost_penalty=penalty, safeguards=False))
    sizes = np.abs(np.linalg.eigvalsh(system.matrix.toarray()))
    assert BlockFactors.of(system.blocks)
    found = cutdg.condition_number(system.blocks).value
    assert found == pytest.approx(sizes.max() / sizes.min(), rel=1e-3)
