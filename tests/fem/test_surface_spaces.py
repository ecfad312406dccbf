"""Spaces on the surface, its edges, and products with the domain inside it."""

import numpy as np
import pytest
import pyvista as pv
from conftest import needs_petsc
from parts import binary_stl, block
from systems import laplace_beltrami

import cutdg
from cutdg.fem import CutMesh, Solver, Space, dot, eigenpairs, first, jump, mean, second, sipg

UNIT = {2: "hypot(x, y) - 1", 3: "sqrt(x^2 + y^2 + z^2) - 1"}


def unit_sphere(dimension, cells, order=1, **keys):
    """With a multiple of 6 cells, Γ runs through vertices of the mesh."""
    keys = {"box": [[-1.5, 1.5]] * dimension, "level_set": UNIT[dimension]} | keys
    return CutMesh(cells=cells, order=order, **keys)


def error_of_a_harmonic(S):
    def exact(at):
        return at.x[0] * at.x[1] / dot(at.x, at.x)

    load = S.vector(lambda v, at: (2 * S.dimension + 1) * exact(at) * v.value, "surface")
    uh = S.solve(sum(laplace_beltrami(S)), load)
    return S.integral(lambda u, at: (u.value - exact(at)) ** 2, "surface", uh) ** 0.5


@pytest.mark.parametrize(
    ("dimension", "order", "cells", "keys"),
    [
        *((2, order, 24, {}) for order in (1, 2, 3)),
        (2, 2, 25, {"mesh": "unstructured"}),
        (2, 2, 24, {"level_set": "1 - hypot(x, y)"}),
        (2, 2, 24, {"level_set": None, "materials": [{"level_set": UNIT[2]}, {}]}),
        (2, 2, 24, {"level_set": lambda x, y: x**2 + y**2 - 1, "parts": {"top": "y > 0.1"}}),
        (2, 2, 24, {"margin": 0.2}),
        pytest.param(3, 1, 12, {}, marks=pytest.mark.slow),
        pytest.param(3, 2, 12, {}, marks=pytest.mark.slow),
    ],
)
def test_the_laplace_beltrami_equation_converges_at_the_optimal_rate(dimension, order, cells, keys):
    meshes = (unit_sphere(dimension, n, order, **keys) for n in (cells, 2 * cells))
    errors = [error_of_a_harmonic(Space(mesh, on="surface")) for mesh in meshes]
    assert np.log2(errors[0] / errors[1]) > order + 0.7


@pytest.mark.parametrize(("dimension", "cells"), [(2, 12), (2, 13), (3, 6), (3, 7)])
def test_the_divergence_theorem_holds_on_each_element(dimension, cells):
    """For a constant c, ∫ H c·n over a piece of Γ is minus the flux of c through its edges."""
    S = Space(unit_sphere(dimension, cells, 2), on="surface")
    marks = S.mesh.piecewise(np.random.default_rng(0).random(len(S.mesh.elements)))
    curved = S.integral(lambda at: (dimension - 1) * marks(at) * at.n, "surface")
    through = S.integral(lambda at: jump(marks(at)) * mean(at.conormal), "edges")
    assert np.abs(through).max() > 0.02 and through == pytest.approx(-curved, abs=1e-4)


def test_the_normal_is_the_level_sets_and_the_conormal_is_tangent():
    S = Space(unit_sphere(3, 5), on="surface")
    for region in ("surface", "edges", "cut_cells"):
        radial = S.integral(lambda at: dot(at.n, at.x) / np.linalg.norm(at.x), region)
        assert radial == pytest.approx(S.region(region).measure)
    products = S.integral(
        lambda at: [dot(first(at.conormal), own) ** 2 for own in (second(at.conormal), at.n)],
        "edges",
    )
    assert products == pytest.approx([S.region("edges").measure, 0])


def test_edges_have_the_length_of_the_circles_in_which_the_faces_planes_meet_the_sphere():
    mesh = unit_sphere(3, 4, 3, shift=[0.05, 0.02, 0.11])
    centre, grid = np.array([0.05, 0.02, 0.11]), 0.75 * np.arange(-4, 5)
    distances = [grid - c for c in centre] + [
        (grid - c) / 2**0.5 for c in centre - np.roll(centre, 1)
    ]
    length = 2 * np.pi * np.sqrt((1 - np.square(distances)).clip(min=0)).sum()
    assert mesh.region("edges").measure == pytest.approx(length, rel=1e-5)


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("plane", ["y - 0.5", "y - 0.43", "x + y - 1", "x - y"])
def test_a_plane_that_ends_on_the_walls_has_the_eigenvalue_of_an_interval(plane, dimension):
    mesh = CutMesh(box=[[0, 1]] * dimension, cells=4, order=2, level_set=plane)
    values, _ = eigenpairs(*laplace_beltrami(Space(mesh, on="surface")), 2)
    assert values == pytest.approx([0, np.pi**2 / (1 + ("x" in plane))], rel=5e-3, abs=1e-8)


@pytest.mark.parametrize("kind", [{}, {"continuous": True}])
def test_the_sphere_has_its_first_nine_eigenvalues(kind):
    values, _ = eigenpairs(*laplace_beltrami(Space(unit_sphere(3, 8, 2), on="surface", **kind)), 9)
    assert values == pytest.approx(np.repeat([0, 2, 6], [1, 3, 5]), rel=0.025, abs=1e-9)


@pytest.mark.parametrize("order", [1, 2, 3])
def test_the_matrix_is_definite_and_its_condition_number_grows_like_h_to_the_minus_two(order):
    def condition(cells, shift):
        S = Space(unit_sphere(2, cells, order, shift=shift), on="surface")
        least, *_, greatest = np.linalg.eigvalsh(sum(laplace_beltrami(S)).to_scipy().toarray())
        return greatest / least

    shifts = [[0, 0], [1e-9, 0], [-1e-13, 1e-5], *np.random.default_rng(order).random((5, 2)) / 4]
    numbers = [condition(12, shift) for shift in shifts]
    assert 0 < max(numbers) < 10 * min(numbers)
    assert condition(48, [0, 0]) < 16 * max(numbers)


def test_each_of_two_circles_has_a_zero_mean():
    circles = "min(hypot(x - 0.7, y) - 0.5, hypot(x + 0.7, y) - 0.4)"
    S = Space(unit_sphere(2, 48, 2, level_set=circles), on="surface", zero_mean=True)
    uh = S.solve(laplace_beltrami(S)[0], S.vector(lambda v, at: at.x[0] * v.value, "surface"))
    assert uh([[1.2, 0], [-1.1, 0]]) == pytest.approx([0.5**3, -(0.4**3)], rel=2e-3)
    with pytest.raises(cutdg.SolveError, match="some part of the surface"):
        Solver(laplace_beltrami(Space(S.mesh, on="surface"))[0])


@pytest.mark.parametrize("method", ["direct", pytest.param("cg", marks=needs_petsc)])
@pytest.mark.parametrize(
    "keys", [{}, {"level_set": None, "materials": [{"level_set": UNIT[2]}, {}]}]
)
def test_a_product_couples_the_disc_to_its_circle(keys, method):
    """−Δu = 0 and ∂ₙu = v − u, with −Δ_Γ v + 2v − u = 17 x y. Then u = x y and v = 3 u."""
    inside = first if keys else lambda w: w
    mesh = unit_sphere(2, 24, 2, **keys)
    W = Space(mesh, on="surface") * Space(mesh)

    def exchange(trial, test, at):
        return (inside(trial[1].value) - trial[0].value) * (inside(test[1].value) - test[0].value)

    A = W[1].matrix(lambda u, v, at: dot(u.grad, v.grad), "cells") + W[1].matrix(sipg, "faces")
    A += W[1].ghost_penalty() + W[1].matrix(sipg, "boundary", part="walls")
    A += sum(laplace_beltrami(W[0])) + W.matrix(exchange, "surface")
    load = W[0].vector(lambda v, at: 17 * at.x[0] * at.x[1] * v.value, "surface")
    vh, uh = W.solve(A, load, method=method)
    assert [uh([0.3, 0.4]), vh([0.6, 0.8])] == pytest.approx([0.12, 3 * 0.48], rel=1e-3)


@pytest.mark.parametrize("dimension", [2, 3])
def test_a_function_on_the_surface_is_stored_and_written_there(dimension, tmp_path):
    uh = Space(unit_sphere(dimension, 7, 2), on="surface").interpolate("x*y")
    cutdg.save(tmp_path / "u.zip", uh)
    for own in (uh, cutdg.load(tmp_path / "u.zip")):
        point = [0.6, 0.8, 0][:dimension]
        assert own(point) == pytest.approx(0.48) and np.isnan(own(np.zeros(dimension)))
        own.write_vtu(tmp_path / "u.vtu")
        grid = pv.read(tmp_path / "u.vtu").compute_cell_sizes()
        size = grid["Length" if dimension == 2 else "Area"].sum()
        assert size == pytest.approx(2 * np.pi * (dimension - 1), rel=5e-3)
        assert grid["u"] == pytest.approx(grid.points[:, :2].prod(axis=1), abs=1e-12)


def test_adding_a_number_keeps_a_function_on_the_surface():
    S = Space(unit_sphere(2, 8), on="surface")
    total, expected = S.interpolate("x") + 2, S.interpolate("x + 2")
    assert total.coefficients == pytest.approx(expected.coefficients)


def test_an_axisymmetric_circle_is_a_sphere():
    mesh = unit_sphere(2, [12, 24], 2, box=[[0, 1.5], [-1.5, 1.5]], axisymmetric=True)
    values, _ = eigenpairs(*laplace_beltrami(Space(mesh, on="surface")), 3)
    assert values == pytest.approx([0, 2, 6], rel=1e-3, abs=1e-8)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize(
    "shape",
    [
        "max(abs(x), abs(y)) - 0.83",
        "max(abs(x), abs(y)) - 1",
        "abs(x) + abs(y) - 1",
        "min(hypot(x - 0.4, y), hypot(x + 0.4, y)) - 0.7",
    ],
)
def test_a_sharp_edge_is_refused(shape, order):
    with pytest.raises(cutdg.InputError, match="sharp edge"):
        Space(unit_sphere(2, 12, order, level_set=shape), on="surface")


def test_other_mistakes_with_surfaces_are_named(tmp_path):
    with pytest.raises(cutdg.InputError, match="a file gives only facets"):
        Space(CutMesh(level_set=binary_stl(tmp_path / "a.stl", block()), cells=3), on="surface")
    with pytest.raises(cutdg.InputError, match="has no surface"):
        Space(unit_sphere(2, 4, level_set=-1), on="surface")
    S = Space(unit_sphere(2, 8), on="surface")
    with pytest.raises(cutdg.InputError, match="has no 'cells'"):
        S.integral(lambda at: 1, "cells")
    with pytest.raises(cutdg.InputError, match="only the region 'edges'"):
        S.integral(lambda at: at.conormal, "surface")
    with pytest.raises(cutdg.InputError, match="only on the surface"):
        Space(S.mesh).interpolate(S.interpolate("x"))


def test_a_function_on_the_surface_is_refused_where_it_has_no_values():
    mesh = unit_sphere(2, 8, margin=0.5)
    V, S = Space(mesh), Space(mesh, on="surface")
    with pytest.raises(cutdg.InputError, match="cells that Γ does not cut"):
        V.integral(lambda s, at: s.value, "cells", S.interpolate(1))
    with pytest.raises(cutdg.InputError, match="cells that Γ does not cut"):
        (V * S).vector(lambda test, at: test[1].value, "cells")
    area = (V * S).vector(lambda test, at: test[0].value, "cells").sum()
    assert area == pytest.approx(mesh.region("cells").measure)
    with pytest.raises(cutdg.InputError, match="does not extend a function on the surface"):
        Space(mesh.recut("hypot(x - 0.3, y) - 1"), on="surface").transfer(S.interpolate(1))
