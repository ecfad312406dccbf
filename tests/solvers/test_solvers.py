"""Iteration counts, options and failures."""

from itertools import pairwise

import numpy as np
import pytest
from conftest import BALL, DISC, coarse, needs_petsc, problem, solved, system_of
from scipy import sparse

import cutdg
from cutdg._runtime.ranks import SERIAL
from cutdg.diffusion.solving import solve_sweep
from cutdg.linalg.backends.libraries import solver_library
from cutdg.linalg.block_operator import BlockOperator
from cutdg.linalg.blocks import BlockMatrix
from cutdg.linalg.interface import IndefiniteError
from cutdg.linalg.multigrid.continuous import continuous_nodes
from cutdg.linalg.multigrid.galerkin import summand
from cutdg.linalg.multigrid.hierarchy import multigrid
from cutdg.linalg.solver import LinearSolver
from cutdg.mesh import limits
from cutdg.mesh.reference import multi_indices

pytestmark = pytest.mark.filterwarnings("error::cutdg.CutDGWarning")
WAVE = {"exact": "sin(3*x + 1)*cos(2*y)"}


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
@coarse
def test_iterations_are_bounded_in_mesh_size_and_contrast(library, base, cells, order, contrast):
    solver = {"method": "cg", "library": library, "tolerance": 1e-8}
    keys = {"cells": cells, "order": order, "geometry": "linear", "kappa": [1, contrast]}
    result = solved(base | WAVE, solver=solver, **keys)
    assert result.solver == f"{library} cg+mg"
    assert result.iterations <= (45 if (base, order) == (BALL, 3) else 25)  # stars, for the band


@coarse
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
    keys = BALL | {"cells": 10, "exact": "x - y", "beta": 1, "safeguards": False}
    with pytest.raises(cutdg.SolveError, match="did not converge"):
        solved(keys, solver={"method": "cg", "library": library})
    with pytest.warns(cutdg.CutDGWarning, match="indefinite"):
        assert solved(keys, solver={"library": library}).error_h1 < 1e-7


@pytest.mark.parametrize(
    ("keys", "remedy"),
    [
        ({"beta": 1}, "raise beta"),
        ({"beta": 3, "ghost_penalty": "none"}, "penalty that stabilises"),
    ],
)
def test_a_direct_solve_counts_the_negative_eigenvalues(library, keys, remedy):
    unstable = problem(DISC | WAVE | keys, safeguards=False, solver={"library": library})
    system = system_of(unstable)
    negative = (np.linalg.eigvalsh(system.matrix.toarray()) < 0).sum()
    with pytest.warns(
        cutdg.CutDGWarning, match=f": {negative} of its .* negative.*{remedy}"
    ) as seen:
        solution = cutdg.solve_system(unstable, system)
    assert solution.warnings == tuple(str(warning.message) for warning in seen)
    assert system.matrix @ solution.coefficients.ravel() == pytest.approx(system.load, abs=1e-9)


@pytest.mark.parametrize("keys", [{"beta": 1}, {"beta": 1, "ghost_penalty": "none"}])
def test_only_a_factorisation_that_was_asked_for_may_exceed_the_memory(library, keys, monkeypatch):
    unstable = problem(BALL | WAVE | keys, cells=10, safeguards=False, solver={"library": library})
    system = system_of(unstable)
    monkeypatch.setattr(limits, "memory_limits", lambda: {"node": system.blocks.entries * 24})
    with pytest.raises(cutdg.SolveError, match=r"GB of memory.*'solver: direct'"):
        cutdg.solve_system(unstable, system)
    with pytest.warns(cutdg.CutDGWarning, match="indefinite"):
        cutdg.solve_system(
            unstable.replace(solver={"method": "direct", "library": library}), system
        )


@pytest.mark.parametrize("method", ["direct", "cg"])
def test_one_set_up_serves_several_loads(library, method):
    disc = problem(DISC, solver={"method": method, "library": library})
    system = system_of(disc)
    wanted = np.random.default_rng(0).standard_normal((3, system.unknowns))

    with LinearSolver(system, disc.solver, SERIAL) as solver:
        found = [solver.solve(system.matrix @ u, 1e-12).coefficients for u in wanted]
    assert np.array(found) == pytest.approx(wanted, abs=1e-8)


@pytest.mark.parametrize(("base", "order"), [(DISC, 3), (BALL, 1), (BALL, 2)])
def test_the_coarsest_matrix_is_the_galerkin_product(base, order):
    system = system_of(problem(base, order=order, geometry="linear", kappa=[1, 1e6]))
    found = []
    multigrid(system, SERIAL, found.append, None, True)
    half = sparse.csr_array((found[0].values, (found[0].rows, found[0].columns)))
    assert half.data.all()

    values = np.random.default_rng(0).standard_normal((half.shape[0], 3))
    corners = multi_indices(len(base["box"]) + 1, order) / order
    linear = corners @ values[continuous_nodes(system, 1, SERIAL).of_element]
    linear = linear.reshape(-1, 3)
    assert values.T @ (half + half.T) @ values == pytest.approx(linear.T @ (system.matrix @ linear))


@needs_petsc
def test_a_singular_part_of_the_cycle_is_an_indefinite_matrix():
    from cutdg.linalg.backends import petsc

    ones = BlockMatrix(np.ones((1, 2, 2)), np.array([0]), np.array([0]), np.array([0, 1]), 1)
    with (
        petsc.temporary_scope(petsc._FACTOR_OPTIONS) as scope,
        pytest.raises(IndefiniteError, match="singular"),
    ):
        petsc._definite_inverse(SERIAL, scope, ones)


def test_zero_data_give_the_zero_solution(library):
    assert not solved(DISC, solver={"method": "cg", "library": library}).solution.coefficients.any()


@needs_petsc
@coarse
def test_petsc_options_pass_through_for_one_solve_only():
    chosen = solved(
        DISC | WAVE, solver={"options": "-ksp_type gmres -pc_type gamg -ksp_rtol 1e-10"}
    )
    default = solved(DISC | WAVE)
    assert chosen.solver == "petsc gmres+gamg"
    assert default.solver in ("petsc cholmod", "petsc mumps")
    assert chosen.error_l2 == pytest.approx(default.error_l2, rel=1e-4)


@needs_petsc
@pytest.mark.parametrize(
    "options",
    [
        "-ksp_type cg -pc_type none -ksp_max_it 2",
        "-ksp_type preonly -pc_type jacobi",
        "-ksp_type richardson -ksp_norm_type none -ksp_max_it 2 -pc_type sor",
    ],
)
def test_an_unconverged_solve_is_an_error(options):
    with pytest.raises(cutdg.SolveError):
        solved(DISC | WAVE, solver={"options": options})


@needs_petsc
@pytest.mark.parametrize(
    ("options", "name"),
    [
        ("-ksp_type cg -pc_type gamg", "cg+gamg"),
        ("-ksp_type gmres -pc_type ilu", "gmres+ilu"),
        ("-pc_type jacobi", "cg+jacobi"),
        ("-pc_type mg", "cg+mg"),
        ("-pc_type mg -mg_coarse_pc_type jacobi", "cg+mg"),
        ("-pc_type lu", "petsc"),
    ],
)
@pytest.mark.parametrize("method", ["direct", "cg"])  # what auto picks for small and for large
def test_a_chosen_solver_meets_the_tolerance_with_none_of_our_defaults(method, options, name):
    disc = problem(DISC | WAVE, cells=16)
    system = system_of(disc)
    chosen = disc.replace(solver={"method": method, "tolerance": 1e-12, "options": options})
    solution = cutdg.solve_system(chosen, system)
    assert solution.solver == f"petsc {name}"
    exact = cutdg.solve_system(disc, system).coefficients
    assert solution.coefficients == pytest.approx(exact, abs=1e-8)


@needs_petsc
def test_a_chosen_solver_that_breaks_down_is_not_replaced():
    keys = BALL | {"cells": 10, "exact": "x - y", "beta": 1, "safeguards": False}
    with pytest.raises(cutdg.SolveError, match="without the PETSc options"):
        solved(keys, solver={"options": "-ksp_type cg -pc_type jacobi"})


@needs_petsc
@pytest.mark.parametrize(("method", "name"), [("direct", "scipy superlu"), ("cg", "petsc cg+mg")])
def test_a_petsc_without_mumps_solves_too(monkeypatch, capfd, method, name):
    keys = DISC | WAVE | {"order": 2}
    expected = cutdg.solve(problem(keys), condition=True)
    monkeypatch.setattr(solver_library("petsc"), "HAS_MUMPS", False)
    monkeypatch.setattr(solver_library("petsc").cholmod, "HAS_CHOLMOD", False)
    solver = {"method": method, "options": "-ksp_view" * (method == "cg")}
    result = cutdg.solve(problem(keys, solver=solver), condition=True)
    assert result.solver == name
    assert "mumps" not in capfd.readouterr().out
    assert result.error_l2 == pytest.approx(expected.error_l2, rel=1e-6)
    assert result.condition == pytest.approx(expected.condition, rel=1e-4)


@needs_petsc
@coarse
def test_bad_petsc_options_are_named():
    with pytest.raises(cutdg.InputError, match="nonsense"):
        solved(DISC | WAVE, solver={"options": "-ksp_type nonsense"})
    with pytest.warns(cutdg.CutDGWarning, match="-ksp_rtoll"):
        solved(DISC | WAVE, solver={"options": "-ksp_rtoll 1e-3"})


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize(("base", "cells", "order"), [(DISC, 40, 3), (BALL, 16, 1), (BALL, 7, 2)])
def test_the_cycle_is_symmetric_and_definite_on_any_threads(
    monkeypatch, base, cells, order, threads
):
    monkeypatch.setenv("OMP_NUM_THREADS", str(threads))
    monkeypatch.setattr("cutdg._runtime.threads.WORK_PER_THREAD", 1000)
    system = system_of(problem(base, cells=cells, order=order, geometry="linear", kappa=[1, 100]))
    operator = BlockOperator(system.blocks, SERIAL)
    cycle = multigrid(system, SERIAL, lambda _: np.zeros_like, None, True)
    vectors = np.random.default_rng(0).standard_normal((4, system.unknowns))
    images = np.empty_like(vectors)
    for vector, image in zip(vectors, images, strict=True):
        cycle(vector, image)
    products = vectors @ images.T
    assert products == pytest.approx(products.T, abs=1e-9 * products.max())
    assert (np.linalg.eigvalsh(products) > 0).all()
    assert operator.times(vectors[0]) == pytest.approx(
        system.matrix @ vectors[0], rel=1e-9, abs=1e-6
    )


def test_equal_blocks_are_stored_once_and_change_nothing():
    shared, own = (system_of(problem(DISC, cells=64, kappa=k)) for k in (2, "2 + 1e-300*x"))
    assert len(shared.blocks.distinct) < len(own.blocks.distinct) / 4
    assert abs(shared.matrix - own.matrix).max() < 1e-11


def test_patches_that_are_too_slow_give_way_to_the_whole_band(library, monkeypatch, caplog):
    keys = BALL | WAVE | {"order": 3, "geometry": "linear"}
    solver = {"method": "cg", "library": library}
    on_stars = solved(keys, solver=solver)
    monkeypatch.setattr(f"cutdg.linalg.backends.{library}.MAX_ON_STARS", 3)
    with caplog.at_level("INFO", "cutdg"):
        on_band = solved(keys, solver=solver)
    assert "stronger method" in caplog.text
    assert 3 < on_band.iterations < on_stars.iterations
    assert on_band.error_l2 == pytest.approx(on_stars.error_l2, rel=1e-5)


@pytest.mark.parametrize("kappa", [1, [1, 1e6], [1e6, 1]])
def test_cg_through_several_algebraic_levels_finds_what_a_factorisation_does(library, kappa):
    stated = problem(DISC | WAVE, cells=150, kappa=kappa, geometry="linear")
    system = system_of(stated)
    found, expected = (
        cutdg.solve_system(stated.replace(solver={"method": method, "library": library}), system)
        for method in ("cg", "direct")
    )
    assert found.iterations < 25
    assert found.coefficients == pytest.approx(expected.coefficients, abs=1e-6)


@pytest.mark.parametrize(("base", "cells", "order"), [(DISC, 48, 3), (BALL, 12, 2)])
def test_the_continuous_matrix_is_galerkins_and_translates_share_their_rows(base, cells, order):
    system = system_of(problem(base, cells=cells, order=order, geometry="linear"))
    nodes = continuous_nodes(system, order, SERIAL)
    rows = summand(system.blocks, system.elements, nodes)
    unknowns = np.arange(system.unknowns)
    spread = sparse.csr_array((np.ones(len(unknowns)), (unknowns, nodes.of_element.ravel())))
    expected = spread.T @ system.matrix.tocsr() @ spread
    *places, values = rows.entries(np.arange(len(rows)))
    found = sparse.csr_array((values, tuple(places)), shape=expected.shape)
    assert abs(found - expected).max() < 1e-11 * abs(expected).max()
    assert len(rows.distinct) < 0.97 * len(rows.columns)


@coarse
def test_a_sweep_gives_each_system_its_own_solution_and_warnings(library):
    """The first shifts keep the pattern of the matrix, and the last does not."""
    keys = DISC | WAVE | {"cells": 8, "ghost_penalty": "none", "safeguards": False}
    disc = problem(keys, solver={"library": library})
    systems = [system_of(disc.replace(shift=[s, s])) for s in (0.011, 0.012, 0.013, 0.1)]
    systems.insert(2, system_of(disc.replace(shift=[0.012] * 2, beta=1)))
    kept = [a.blocks.has_pattern_of(b.blocks) for a, b in pairwise(systems)]
    assert kept == [True, True, True, False]
    with pytest.warns(cutdg.CutDGWarning, match="indefinite"):
        swept = list(solve_sweep(disc, systems))
    with pytest.warns(cutdg.CutDGWarning, match="indefinite"):
        alone = [cutdg.solve_system(disc, system) for system in systems]
    assert swept[2].warnings != swept[1].warnings
    for one, other in zip(swept, alone, strict=True):
        assert one.warnings == other.warnings
        assert one.coefficients == pytest.approx(other.coefficients, abs=1e-8)
