"""`CutMesh`: its keys, elements, parts and refinement, and what the built-in forms use of it."""

import numpy as np
import pytest
import pyvista as pv
from conftest import BALL, DISC, ROOT, ROUND, problem
from scipy import sparse
from scipy.spatial import Delaunay
from test_forms import assert_close, mass, poisson, stiffness
from test_solving import patch_test_error

import cutdg
from cutdg.fem import CutMesh, Matrix, Space, jump, projection, sipg, trace_constants

SQUARE = {"box": [[0, 1], [0, 1]], "cells": 4, "level_set": "x - 0.6"}
THIN = DISC | {"cells": 12, "order": 2, "level_set": "abs(hypot(x, y) - 0.6) - 0.02", "source": 1}


def length(mesh, part):
    return Space(mesh).integral(lambda at: 1, "boundary", part=part)


def test_a_mesh_is_its_problems():
    keys = DISC | {"order": 2, "mesh_size": "diameter"}
    V = Space(mesh := CutMesh(**keys))
    assert V.mesh is mesh and V.problem is None and Space(mesh, order=1).unknowns == V.unknowns / 2
    assert_close(poisson(V), poisson(Space(problem(keys))))


def test_the_elements_of_two_materials():
    mesh = CutMesh(
        box=[[0, 1], [0, 1]], cells=4, materials=[{"level_set": "x - 0.6"}, {"name": "b"}]
    )
    elements = mesh.elements
    assert mesh.materials == ("1", "b") and len(elements) == 32 + 8
    assert np.bincount(elements.cell, elements.share) == pytest.approx(np.ones(32))
    moments = np.bincount(elements.material, elements.volume * elements.centre[:, 0])
    assert moments == pytest.approx([0.18, 0.32])


def test_parts_may_overlap_and_are_cut_along_their_edges():
    parts = {"low": "y < 0.3", "left": "x < 0.1", "top": lambda x, y: y > 0.999}
    mesh = CutMesh(**SQUARE, parts=parts)
    found = [length(mesh, name) for name in ("low", "left", "top", "surface", "walls")]
    assert found == pytest.approx([1.2, 1.2, 0.6, 1, 2.2])
    assert length(mesh.refine([0, 5]), "low") == pytest.approx(1.2)


def test_a_files_groups_are_parts():
    mesh = CutMesh(mesh=str(ROOT / "tests/mesh/gmsh/l_shape_4.1.msh"))
    groups = [name for name in mesh.parts if name not in ("surface", "walls")]
    conditions = [{"kind": "neumann", "part": name, "name": name} for name in groups[:1]]
    V = Space(
        cutdg.Problem(mesh=str(ROOT / "tests/mesh/gmsh/l_shape_4.1.msh"), boundary=conditions)
    )
    expected = V.integral(lambda at: 1, "boundary", condition=groups[0])
    assert 0 < length(mesh, groups[0]) == pytest.approx(expected)


@pytest.mark.parametrize("dimension", [2, 3])
def test_a_mesh_from_arrays(dimension):
    corners = np.indices([2] * dimension).reshape(dimension, -1).T
    points = np.vstack([corners, np.random.default_rng(0).uniform(0.1, 0.9, (20, dimension))])
    simplices = Delaunay(points).simplices
    is_solid = np.abs(np.linalg.det(points[simplices[:, 1:]] - points[simplices[:, :1]])) > 1e-12
    mesh = CutMesh(mesh=(points, simplices[is_solid]), level_set="x - 0.7")
    assert mesh.region("cells").measure == pytest.approx(0.7)
    assert patch_test_error(Space(mesh), 0) < 1e-9


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        ({"kappa": 2}, "unknown key 'kappa'"),
        ({"parts": ["x < 0"]}, "parts: expected names"),
        ({"parts": {"walls": "x < 0"}}, "has a part of that name"),
        ({"parts": {"a": "x <"}}, "parts: "),
        ({"materials": [{"source": 1}]}, "unknown key 'source'"),
        (
            {"box": None, "cells": None, "mesh": ([[0, 0]], [[0, 1, 2]])},
            "whole numbers from 0 to 0",
        ),
        ({"box": None, "cells": None, "mesh": [1, 2, 3]}, "arrays of points"),
    ],
)
def test_bad_keys_are_refused(keys, complaint):
    with pytest.raises(cutdg.InputError, match=complaint):
        CutMesh(**SQUARE | keys)


def test_bad_calls_are_refused():
    V = Space(mesh := CutMesh(**SQUARE))
    for call, complaint in [
        (lambda: Space(mesh, order=2), "raise its order"),
        (lambda: V.matrix(mass, "boundary", part="top"), "unknown name 'top'"),
        (lambda: V.matrix(mass, "cells", part="walls"), "only the region 'boundary'"),
        (lambda: V.matrix(mass, "boundary", condition="rest"), "part="),
        (lambda: mesh.refine([True, False]), "a mask of 24"),
        (lambda: mesh.refine([24]), "a mask of 24"),
        (lambda: mesh.piecewise([1, 2]), "24 numbers"),
        (lambda: Matrix.from_scipy(V, np.eye(3)), "shape"),
    ]:
        with pytest.raises(cutdg.InputError, match=complaint):
            call()
    with pytest.warns(cutdg.CutDGWarning, match="selects no part"):
        CutMesh(**SQUARE, parts={"far": "x > 0.9"})


@pytest.mark.parametrize("keys", [DISC, BALL, DISC | {"mesh": "unstructured"}, "file", "graded"])
@pytest.mark.filterwarnings("ignore::cutdg.CutDGWarning")
def test_refinement_halves_the_marked_cells_and_coarsens_none(keys, tmp_path):
    if keys == "file":
        pv.Cube().rotate_x(20).rotate_z(30).triangulate().save(tmp_path / "cube.stl")
        keys = {"level_set": str(tmp_path / "cube.stl"), "cells": 4}
    elif keys == "graded":
        keys = DISC | {"level_set": "max(hypot(x, y) - 0.9, 0.004 - hypot(x - 0.1, y - 0.05))"}
    mesh = CutMesh(**keys)
    for _ in range(2):
        marked = mesh.elements.centre[:, 0] > 0.3
        finer = mesh.refine(marked)
        V = Space(finer)
        sizes = V.function(finer.elements.cell_volume.repeat(V.shape[1]))
        is_whole = ~mesh.elements.is_cut
        ratios = sizes(mesh.elements.point[is_whole]) / mesh.elements.cell_volume[is_whole]
        assert (ratios <= np.where(marked[is_whole], 0.5, 1) + 1e-9).all()
        assert len(mesh.elements) < len(finer.elements) < 2.5 * len(mesh.elements)
        mesh = finer
    assert patch_test_error(V, 1) < 1e-8


def test_values_by_element_on_each_side():
    V = Space(mesh := CutMesh(**DISC))
    values = np.random.default_rng(0).integers(1, 4, len(mesh.elements))
    factor, known = mesh.piecewise(values), V.function(values.repeat(3))
    assert_close(
        V.matrix(lambda u, v, at: jump(factor(at) * u.value) * jump(v.dn), "faces"),
        V.matrix(lambda u, v, w, at: jump(w.value * u.value) * jump(v.dn), "faces", known),
    )


@pytest.mark.parametrize("dimension", [2, 3])
def test_the_trace_constants_make_a_users_method_definite_under_a_weak_penalty(dimension):
    V = Space(mesh := CutMesh(**ROUND[dimension] | {"cells": 4, "level_set": "x + 0.02*y - 0.001"}))
    found = trace_constants(V, ghost_penalty="local")
    fitted = mesh.piecewise(np.maximum(1.5 * found.values, 50 / mesh.elements.h))

    def least_eigenvalue(penalty):
        A = V.matrix(stiffness, "cells") + V.ghost_penalty("local") + found.floor
        for region in ("faces", "boundary"):
            A += V.matrix(lambda u, v, at: sipg(u, v, at, penalty=penalty(at)), region)
        return np.linalg.eigvalsh(A.to_scipy().toarray())[0]

    assert (
        least_eigenvalue(lambda at: 50 / at.h)
        < 0
        < least_eigenvalue(lambda at: fitted(at).max(axis=0))
    )


@pytest.mark.parametrize("kind", ["local", "face"])
@pytest.mark.filterwarnings("ignore::cutdg.CutDGWarning")
def test_a_users_own_penalty_gets_the_safeguards_of_the_built_in_one(kind):
    def local(V):
        def form(u, v, at):
            return (
                1e-3 / at.h**2 * (u.value - projection(u.value)) * (v.value - projection(v.value))
            )

        return V.matrix(form, "macro_faces")

    own = {"kind": local, "weak": True} if kind == "local" else lambda V: V.ghost_penalty()
    ours, theirs = (cutdg.solve(problem(THIN, ghost_penalty=g, solver="cg")) for g in (own, kind))
    assert (ours.integral, ours.iterations) == pytest.approx((theirs.integral, theirs.iterations))


def test_a_matrix_from_scipy_has_the_algebra_of_the_others():
    V = Space(CutMesh(**DISC))
    given = sparse.random_array((V.unknowns,) * 2, density=0.01, rng=0)
    B, M = Matrix.from_scipy(V, given), V.matrix(mass, "cells")
    assert_close((2 * B - M).T + B, 2 * given.T - M.to_scipy() + given)
    assert (B + M).row_sums() == pytest.approx((B + M) @ np.ones(V.unknowns))


@pytest.mark.parametrize("kappa", [[1, 50], "2 + x"])
def test_a_matrix_from_scipy_serves_as_a_ghost_penalty(kappa):
    def algebraic(V):
        return Matrix.from_scipy(V, V.ghost_penalty().to_scipy())

    stated = problem(DISC, cells=16, order=2, kappa=kappa, safeguards=False, solver="cg")
    assert cutdg.solve(stated.replace(exact="x*y", ghost_penalty=algebraic)).error_h1 < 1e-8
    ours, theirs = (
        cutdg.solve(stated.replace(exact="sin(x)", ghost_penalty=g)) for g in (algebraic, None)
    )
    assert (ours.error_h1, ours.error_estimate) == pytest.approx(
        (theirs.error_h1, theirs.error_estimate), rel=0.05
    )
