"""Vector, product, continuous and zero-mean spaces."""

import numpy as np
import pytest
import pyvista as pv
from conftest import BALL, DISC, ROUND, needs_petsc
from parts import binary_stl, pipe
from systems import PRESSURE, SMOOTH, Elasticity, Stokes, distance, stokes_space
from test_forms import mass, poisson

import cutdg
from cutdg.fem import (
    CutMesh,
    Matrix,
    Solver,
    Space,
    dot,
    eigenpairs,
    inner,
    jump,
    mean,
    outer,
    projection,
    sym,
    trace,
)

LINEAR = {2: ["x + 2*y", "3*x - y"], 3: ["x + 2*y", "3*x - y + z", "y - x"]}
TWO_DISCS = "min(hypot(x - 0.5, y) - 0.3, hypot(x + 0.45, y - 0.1) - 0.35)"
TWO_MATERIALS = {"materials": [{"level_set": "x + 0.3*y - 0.1"}, {}]}


@pytest.fixture(scope="module")
def disc():
    return CutMesh(**DISC, order=2)


@pytest.mark.parametrize("continuous", [False, True])
@pytest.mark.parametrize(
    "keys",
    [DISC, DISC | TWO_MATERIALS, DISC | {"mesh": "unstructured"}, BALL],
    ids=["disc", "materials", "unstructured", "ball"],
)
def test_linear_solutions_of_both_equations_are_exact(keys, continuous):
    mesh = CutMesh(**keys)
    formulas = LINEAR[mesh.dimension]
    errors = Elasticity(formulas).errors(
        Space(mesh, components=len(formulas), continuous=continuous)
    )
    errors += Stokes(formulas, "2*x - y").errors(stokes_space(mesh, continuous=continuous))
    assert errors == pytest.approx([0, 0, 0], abs=1e-9)


@pytest.mark.slow
def test_linear_solutions_are_exact_on_a_part_from_a_file(tmp_path):
    mesh = CutMesh(level_set=binary_stl(tmp_path / "pipe.stl", pipe(0.5, 12)), cells=6)
    errors = Elasticity(LINEAR[3]).errors(Space(mesh, components=3), method="direct")
    errors += Stokes(LINEAR[3], "2*x - y").errors(stokes_space(mesh), method="direct")
    assert errors == pytest.approx([0, 0, 0], abs=1e-8)


@pytest.mark.parametrize("continuous", [False, True])
def test_a_quadratic_velocity_with_a_linear_pressure_is_exact(disc, continuous):
    errors = Stokes(["x**2 + y**2", "-2*x*y"], "x - y").errors(stokes_space(disc, 1, continuous))
    assert errors == pytest.approx([0, 0], abs=1e-9)


@pytest.mark.parametrize(
    ("dimension", "order", "meshes"),
    [
        (2, 1, (12, 24)),
        (2, 2, (8, 16)),
        pytest.param(2, 3, (8, 16), marks=pytest.mark.slow),
        pytest.param(3, 1, (12, 24), marks=[pytest.mark.slow, needs_petsc]),
        pytest.param(3, 2, (6, 12), marks=[pytest.mark.slow, needs_petsc]),
    ],
)
def test_both_equations_converge_at_the_optimal_rates(dimension, order, meshes):
    errors = []
    for cells in meshes:
        mesh = CutMesh(**ROUND[dimension] | {"cells": cells}, order=order)
        found = Elasticity(SMOOTH[dimension]).errors(Space(mesh, components=dimension))
        errors.append(found + Stokes(SMOOTH[dimension], PRESSURE).errors(stokes_space(mesh)))
    assert (np.log2(np.divide(*errors)) > [order + 0.75, order + 0.75, order - 0.1]).all()


@pytest.mark.parametrize(
    ("order", "count"),
    [(1, 4), *(pytest.param(order, 20, marks=pytest.mark.slow) for order in (1, 2))],
)
@pytest.mark.parametrize("poisson_ratio", [0.3, 0.4999, None], ids=["0.3", "0.4999", "Stokes"])
def test_errors_and_condition_numbers_hardly_depend_on_the_cut(poisson_ratio, order, count):
    equation = (
        Elasticity(SMOOTH[2], poisson_ratio) if poisson_ratio else Stokes(SMOOTH[2], PRESSURE)
    )
    found = []
    for shift in np.linspace(0, order / 16, count, endpoint=False):
        mesh = CutMesh(**DISC | {"cells": 32 // order}, order=order, shift=[shift, 0.37 * shift])
        V = Space(mesh, components=2) if poisson_ratio else stokes_space(mesh)
        found.append([cutdg.condition_number(equation.matrix(V)).value, *equation.errors(V)])
    condition, *errors = np.max(found, axis=0) / np.min(found, axis=0)
    assert condition < 10 and max(errors) < 1.5 and np.max(found) < 1e12


def test_the_condition_number_leaves_out_the_constant_pressure():
    A = Stokes(SMOOTH[2], PRESSURE).matrix(stokes_space(CutMesh(**DISC | {"cells": 5})))
    zero, least, *_, greatest = np.sort(np.abs(np.linalg.eigvalsh(A.to_scipy().toarray())))
    assert zero < 1e-9 * least
    assert cutdg.condition_number(A).value == pytest.approx(greatest / least, rel=1e-5)


TENSOR_FORMS = {
    "cells": lambda u, v, at: (
        inner(sym(u.grad), v.grad.T + np.eye(2) * v.div)
        + trace(outer(u.value, at.x) @ v.grad)
        + dot(u.grad @ at.x, [[1, 2], [3, 4]] @ v.grad[:, 0])
        + u.hessian[0][0][1] * v.value[1]
    ),
    "faces": lambda u, v, at: (
        inner(mean(sym(u.grad)), outer(jump(v.value), at.n))
        + inner(outer(at.n, at.n) @ jump(u.dn), jump(v.value) * at.x[0])
    ),
}


@pytest.mark.parametrize("region", TENSOR_FORMS)
def test_tensor_algebra_is_the_same_for_symbols_and_known_functions(disc, region):
    V, form = Space(disc, components=2), TENSOR_FORMS[region]
    u, v = np.random.default_rng(0).standard_normal((2, V.unknowns))
    expected = V.integral(form, region, u, v)
    assert v @ (V.matrix(form, region) @ u) == pytest.approx(expected, rel=1e-10)
    load = V.vector(lambda v, w, at: form(w, v, at), region, V.function(u))
    assert v @ load == pytest.approx(expected, rel=1e-10)


def test_a_vector_has_its_components_last_and_its_derivatives_in_columns(disc):
    V = Space(disc, components=2)
    uh, area = V.interpolate(["x + 2*y", "3*x*y"]), disc.region("cells").measure
    assert uh([[[0.1, 0.2]]]) == pytest.approx(np.array([[[0.5, 0.06]]]))
    assert uh.gradient([0.1, 0.2]) == pytest.approx(np.array([[1, 2], [0.6, 0.3]]))
    assert V.integral(lambda u, at: u.grad[0][1], "cells", uh) == pytest.approx(2 * area)
    assert uh[1]([0.1, 0.2]) == pytest.approx(0.06) and np.isnan(uh([0.9, 0.9])).all()
    same = V.interpolate(lambda x, y: (x + 2 * y, 3 * x * y))
    assert np.abs((uh - same).coefficients).max() < 1e-14
    assert V.point_load([0.1, 0.2], [1, 10]) @ V.unknowns_of(uh) == pytest.approx(1.1)


@pytest.mark.parametrize("kind", ["face", "node_patch", "face_patch"])
def test_a_ghost_penalty_acts_on_each_component_of_each_factor(disc, kind):
    Q, V = Space(disc, order=1), Space(disc, components=2)
    W = Q * V
    p, u = W.function(np.random.default_rng(1).standard_normal(W.unknowns))
    parts = [Space(disc).ghost_penalty(kind).energy(u[i]).sum() for i in range(2)]
    assert W[1].ghost_penalty(kind).energy((p, u)).sum() == pytest.approx(sum(parts))
    total = W.unknowns_of((p, u)) @ (W.ghost_penalty(kind) @ (p, u))
    assert total == pytest.approx(sum(parts) + Q.ghost_penalty(kind).energy(p).sum())


def test_projections_act_on_each_component(disc):
    def fluctuation(u, v, at):
        return inner(u.value - projection(u.value), v.value)

    V = Space(disc, components=2)
    u = V.function(np.random.default_rng(2).standard_normal(V.unknowns))
    scalar = Space(disc).matrix(fluctuation, "node_patches")
    expected = scalar.energy(u[0]) + scalar.energy(u[1])
    assert V.matrix(fluctuation, "node_patches").energy(u) == pytest.approx(expected)


def test_a_products_matrix_has_a_block_for_each_pair_of_factors(disc):
    spaces = Space(disc), Space(disc, order=1, continuous=True), Space(disc, order=1)
    W = spaces[0] * spaces[1] * spaces[2]
    ends = np.cumsum([0, *(V.unknowns for V in spaces)])
    assert W.unknowns == ends[-1]
    A = W.matrix(lambda u, v, at: u[2].grad[0] * v[0].value, "cells") + poisson(W[1])
    dense = A.to_scipy().toarray()
    middle = slice(ends[1], ends[2])
    assert dense[middle, middle] == pytest.approx(poisson(spaces[1]).to_scipy().toarray(), abs=1e-9)
    x = spaces[2].unknowns_of(spaces[2].interpolate("x"))
    ones = spaces[0].vector(lambda v, at: v.value, "cells")
    assert dense[: ends[1], ends[2] :] @ x == pytest.approx(ones, abs=1e-13)
    assert not dense[ends[2] :].any() and np.abs(A.T.to_scipy() - dense.T).max() < 1e-9
    assert np.abs(Matrix.from_scipy(W, dense).to_scipy() - dense).max() == 0
    assert A.row_sums() == pytest.approx(dense.sum(axis=1), abs=1e-9)


@pytest.mark.parametrize("order", [1, 2, 3])
def test_a_continuous_space_has_one_unknown_at_each_node_and_no_jumps(order):
    V = Space(CutMesh(box=[[0, 1]] * 2, cells=4, level_set=-1, order=order), continuous=True)
    assert V.unknowns == (4 * order + 1) ** 2
    uh = V.function(np.random.default_rng(3).standard_normal(V.unknowns))
    assert V.integral(lambda u, at: jump(u.value) ** 2, "faces", uh) < 1e-25


def test_a_continuous_space_averages_a_broken_function_only_when_asked(disc):
    V, broken = Space(disc, continuous=True), Space(disc)
    rough = broken.function(np.random.default_rng(4).standard_normal(broken.unknowns))
    with pytest.raises(cutdg.InputError, match="not continuous"):
        V.matrix(mass, "cells") @ rough
    assert V.integral(lambda u, at: jump(u.value) ** 2, "faces", V.interpolate(rough)) < 1e-25


@pytest.mark.parametrize("continuous", [False, True])
@pytest.mark.parametrize("extra", ["nothing", "reaction", "convection", "its transpose"])
def test_zero_means_are_those_of_lagrange_multipliers_on_each_part(extra, continuous):
    mesh = CutMesh(**DISC | {"level_set": TWO_DISCS, "cells": 10})
    V = Space(mesh, zero_mean=True, continuous=continuous)
    wind = V.matrix(lambda u, v, at: u.grad[1] * v.value, "cells")
    A = V.matrix(lambda u, v, at: dot(u.grad, v.grad), "cells") + V.ghost_penalty()
    A += V.matrix(cutdg.fem.sipg, "faces")
    reaction = V.matrix(lambda u, v, at: (2 + at.x[0]) * u.value * v.value, "cells")
    A += {"nothing": 0, "reaction": reaction, "convection": wind, "its transpose": wind.T}[extra]
    b = V.vector(lambda v, at: np.exp(at.x[0] + at.x[1]) * v.value, "cells")
    C = np.array(
        [V.vector(lambda v, at, s=s: (s * at.x[0] > 0) * v.value, "cells") for s in (1, -1)]
    )
    bordered = np.block([[A.to_scipy().toarray(), C.T], [C, np.zeros((2, 2))]])
    expected = np.linalg.solve(bordered, np.append(b, [0, 0]))[:-2]
    assert V.unknowns_of(V.solve(A, b)) == pytest.approx(expected, abs=1e-9)
    assert C @ V.unknowns_of(V.interpolate("x^2")) == pytest.approx([0, 0], abs=1e-14)


def test_a_zero_mean_removes_the_zero_eigenvalue(disc):
    V = Space(disc, zero_mean=True)
    A = V.matrix(lambda u, v, at: dot(u.grad, v.grad), "cells") + V.ghost_penalty()
    values, _ = eigenpairs(A + V.matrix(cutdg.fem.sipg, "faces"), V.matrix(mass, "cells"), 2)
    assert values == pytest.approx([(1.841184 / 0.71) ** 2] * 2, rel=2e-3)  # the first zero of J₁'


@pytest.mark.parametrize("continuous", [False, True])
def test_a_singular_system_names_the_missing_condition(disc, continuous):
    def held(direction):
        return V.matrix(
            lambda u, v, at: dot(u.value, direction(at)) * dot(v.value, direction(at)), "boundary"
        )

    V = Space(disc, components=2, continuous=continuous)
    free = Elasticity(SMOOTH[2]).matrix(V, part="walls")
    with pytest.raises(cutdg.SolveError, match=r"a translation .* Dirichlet"):
        Solver(free + held(lambda at: (1, 2)))
    with pytest.raises(cutdg.SolveError, match=r"a rotation .* Dirichlet"):
        Solver(free + held(lambda at: at.x - [0.2, 0.1]))
    Solver(free + 1e-4 * held(lambda at: at.x**2))
    with pytest.raises(cutdg.SolveError, match=r"constant of factor 1 .* zero_mean=True"):
        Solver(Stokes(SMOOTH[2], PRESSURE).matrix(stokes_space(disc, 1, continuous, False)))


@pytest.mark.slow
@pytest.mark.parametrize(
    "shape", [BALL["level_set"], f"max({BALL['level_set']}, 0.4 - hypot(x, y))"]
)
def test_a_free_pressure_is_found_on_curved_cells_in_3d(shape):
    W = stokes_space(CutMesh(**BALL | {"level_set": shape}, order=2), 1, zero_mean=False)
    with pytest.raises(cutdg.SolveError, match="zero_mean=True"):
        Solver(Stokes(SMOOTH[3], PRESSURE).matrix(W))


def test_an_unstable_pair_is_an_error():
    mesh = CutMesh(box=[[0, 1]] * 2, cells=4, level_set=-1)
    W = Space(mesh, components=2, continuous=True) * Space(mesh, zero_mean=True)
    A = W[0].matrix(lambda u, v, at: inner(u.grad, v.grad), "cells")
    A += W[0].matrix(cutdg.fem.sipg, "boundary")
    A -= W.matrix(lambda u, v, at: u[1].value * v[0].div + v[1].value * u[0].div, "cells")
    with pytest.raises(cutdg.SolveError, match="singular"):
        W.solve(A, W[0].vector(lambda v, at: at.x[1] * v.value[0], "cells"))


@pytest.mark.parametrize("continuous", [False, True])
def test_multigrid_gives_the_direct_solution_of_elasticity(library, continuous):
    V = Space(CutMesh(**DISC | {"cells": 40}), components=2, continuous=continuous)
    A, b = Elasticity(SMOOTH[2]).matrix(V), Elasticity(SMOOTH[2]).load(V)
    solver = Solver(A, method="cg", library=library)
    assert distance(V, solver.solve(b) - V.solve(A, b), lambda *x: 0) < 1e-7
    assert solver.method == f"{library} cg+mg" and solver.iterations < 40


@needs_petsc
@pytest.mark.parametrize(("continuous", "order"), [(False, 1), (True, 2)])
def test_the_field_split_gives_the_direct_solution_in_any_units(continuous, order):
    W = stokes_space(CutMesh(**DISC | {"cells": 16}, order=order), 1, continuous)
    A, b = Stokes(SMOOTH[2], PRESSURE).matrix(W), Stokes(SMOOTH[2], PRESSURE).load(W)
    for factor in (1, -1e6):
        solver = Solver(factor * A, method="cg")
        for ours, direct in zip(solver.solve(factor * b), W.solve(A, b), strict=True):
            assert distance(W, ours - direct, lambda *x: 0) < 1e-6
        assert solver.method == "petsc gmres+fieldsplit" and solver.iterations < 90
    with pytest.raises(cutdg.SolveError, match="did not converge"):
        W.solve(A, b, method="cg", options="-ksp_max_it 3")


@pytest.mark.slow
@needs_petsc
@pytest.mark.parametrize("equation", [Elasticity(SMOOTH[3]), Stokes(SMOOTH[3], PRESSURE)])
def test_iterations_grow_by_under_a_half_for_eight_times_the_unknowns(equation):
    unknowns, iterations = [], []
    for cells in (12, 26):
        mesh = CutMesh(**BALL | {"cells": cells})
        V = stokes_space(mesh) if isinstance(equation, Stokes) else Space(mesh, components=3)
        (solver := Solver(equation.matrix(V), method="cg")).solve(equation.load(V))
        unknowns.append(V.unknowns)
        iterations.append(solver.iterations)
    assert unknowns[1] > 8 * unknowns[0] and iterations[1] < 1.5 * iterations[0]


def test_a_vector_is_stored_drawn_and_written_for_paraview(disc, tmp_path):
    uh = Space(disc, components=2).interpolate(["-y", "x"])
    cutdg.save(tmp_path / "u.zip", uh)
    (loaded := cutdg.load(tmp_path / "u.zip")).write_vtu(tmp_path / "u.vtu")
    assert loaded([0.1, 0.2]) == pytest.approx([-0.2, 0.1])
    grid = pv.read(tmp_path / "u.vtu")
    assert grid["u"] == pytest.approx(np.cross([0, 0, 1], grid.points), abs=1e-12)
    uh.plot(tmp_path / "u.png")
    assert (tmp_path / "u.png").stat().st_size > 20_000


@pytest.mark.parametrize(
    ("mistake", "complaint"),
    [
        (lambda V, Q: Space(V.mesh, components=0), "components: "),
        (lambda V, Q: Space(V.mesh, on="edge"), "on: unknown choice"),
        (lambda V, Q: V * Space(CutMesh(**DISC)), "one CutMesh"),
        (lambda V, Q: V[0], "only a product"),
        (lambda V, Q: V.interpolate("x"), "list of 2 formulas"),
        (lambda V, Q: V.interpolate(lambda x, y: x), "must return 2 components"),
        (lambda V, Q: V.interpolate(Q.interpolate("x")), "is scalar, but its space has 2"),
        (lambda V, Q: V.interpolate(0) + Q.interpolate(0), "same number of components"),
        (lambda V, Q: V.matrix(mass, "cells"), "use dot, inner or outer"),
        (lambda V, Q: Q.matrix(lambda u, v, at: u.div * v.value, "cells"), "has not 2 components"),
        (lambda V, Q: (V * Q).matrix(mass, "cells"), "gets tuples"),
        (lambda V, Q: (V * Q).ghost_penalty() + Q.ghost_penalty(), r"W\[0\]"),
        (lambda V, Q: (V * Q).ghost_penalty() @ V.interpolate(0), "each of 2 factors"),
        (lambda V, Q: V.point_load([0, 0]), "direction"),
        (lambda V, Q: V.vector(lambda v, at: v.value[2], "cells"), "part 2 of a vector of 2"),
        (lambda V, Q: V.vector(lambda v, at: dot(["x", "y"], v.value), "cells"), "at.evaluate"),
        (lambda V, Q: V.vector(lambda v, at: v[0].value, "cells"), "u or v itself"),
        (lambda V, Q: V.vector(lambda v, at: dot(v, [1, 0]), "cells"), "u or v itself"),
        (lambda V, Q: V.integral(lambda at: at.evaluate(["x", "y"]), "cells"), "each component"),
        (lambda V, Q: (V * Q).function(np.zeros(V.unknowns)), r"from W or W\[i\]"),
        (lambda V, Q: cutdg.save(V.interpolate(0), "u.zip"), "the path comes first"),
        (lambda V, Q: cutdg.fem.trace_constants(V), "scalar, discontinuous"),
    ],
)
def test_mistakes_with_systems_are_named(disc, mistake, complaint):
    with pytest.raises(cutdg.InputError, match=complaint):
        mistake(Space(disc, components=2), Space(disc))


def test_the_divergence_theorem_holds_in_a_body_of_revolution():
    keys = {"box": [[0, 1], [-1, 1]], "cells": [10, 20], "level_set": "hypot(x, y) - 0.73"}
    V = Space(CutMesh(**keys, order=2, axisymmetric=True), components=2)
    wh, flux = V.interpolate(["x + x*y", "y - x^2"]), 4 * np.pi * 0.73**3
    assert V.integral(lambda w, at: dot(w.value, at.n), "boundary", wh) == pytest.approx(flux, 1e-4)
    assert V.integral(lambda w, at: w.div, "cells", wh) == pytest.approx(flux, 1e-4)
    assert V.vector(lambda v, at: v.div, "cells") @ V.unknowns_of(wh) == pytest.approx(flux, 1e-4)
