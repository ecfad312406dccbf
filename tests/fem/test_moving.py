"""Margins, new cuts of a mesh, transfers between them, and computed level sets."""

import numpy as np
import pytest
from conftest import BALL, DISC, ROUND, STABILISING
from PIL import Image
from test_forms import mass, poisson

import cutdg
from cutdg.fem import CutMesh, Space, animate, jump

WHOLE = {"level_set": -1}
MOVED = "hypot(x - 0.12, y + 0.05) - 0.69"


def least_radii(mesh):
    """Return about how near each element's cell comes to the centre of the disc or the ball."""
    weights = np.random.default_rng(0).dirichlet([0.2] * (mesh.dimension + 1), 400)
    centre = np.array([0.03, -0.02, 0.01])[: mesh.dimension]
    return np.linalg.norm(weights @ mesh.elements.vertices - centre, axis=2).min(axis=1)


@pytest.mark.parametrize("margin", [0.01, 0.1, 0.23])
@pytest.mark.parametrize(("dimension", "cells"), [(2, 31), (3, 12)])
def test_the_margin_has_every_cell_within_its_distance_and_few_more(dimension, cells, margin):
    keys = ROUND[dimension] | {"cells": cells}
    steep = keys | {"level_set": f"40 * ({keys['level_set']})"}  # which is no distance
    mesh, whole = CutMesh(**steep, margin=margin), CutMesh(**keys | WHOLE)
    near = whole.elements.cell[least_radii(whole) <= 0.71 + margin]
    assert np.isin(near, mesh.elements.cell).all()
    assert least_radii(mesh).max() < 0.71 + margin + mesh.h


@pytest.mark.parametrize(
    "keys",
    [DISC, DISC | {"mesh": "unstructured"}, {**DISC, "materials": [{"level_set": "x - 0.1"}, {}]}],
    ids=["box", "unstructured", "materials"],
)
def test_a_margin_changes_no_physical_region(keys):
    plain, wide = (CutMesh(**keys, order=2, margin=margin) for margin in (0, 0.3))
    assert len(wide.elements) > len(plain.elements) and wide.margin == 0.3
    for name in ("cells", "faces", "boundary", "interfaces", "cut_cells"):
        assert wide.region(name).measure == pytest.approx(plain.region(name).measure)
    assert np.isnan(Space(wide).interpolate("x")([0.8, 0]))


@pytest.mark.parametrize("kind", [*STABILISING, "local"])
def test_each_ghost_penalty_extends_a_polynomial_over_the_margin(kind):
    V = Space(CutMesh(**DISC | {"cells": 12}, margin=0.3))
    exact = V.interpolate("1 + x - 2*y")
    M = V.matrix(mass, "cells")
    penalty = V.ghost_penalty(kind) + V.matrix(
        lambda u, v, at: jump(u.value) * jump(v.value), "faces"
    )
    assert np.abs((V.solve(M + penalty, M @ exact) - exact).coefficients).max() < 1e-6


@pytest.mark.parametrize("margin", [0, 0.2])
@pytest.mark.parametrize("kind", ["box", "unstructured", "refined", "problem"])
def test_a_new_cut_is_that_of_a_new_mesh(kind, margin):
    keys = DISC | {"order": 2, "level_set": "hypot(x + 0.6, y) - 0.3"}
    keys |= {"mesh": "unstructured"} if kind in ("unstructured", "problem") else {}
    if kind == "problem":
        first = Space(cutdg.Problem(**keys)).mesh.recut(margin=margin)
    else:
        first = CutMesh(**keys, margin=margin, parts={"top": "y > -0.05"})
    first = first.refine(first.elements.is_cut) if kind == "refined" else first
    moved, fresh = first.recut(MOVED), CutMesh(**keys | {"level_set": MOVED}, margin=margin)
    assert moved.region("cells").measure == pytest.approx(np.pi * 0.69**2, rel=1e-5)
    assert (len(moved.elements) == len(fresh.elements)) == (kind != "refined")
    if kind != "problem":
        assert moved.region("boundary", part="top").measure == pytest.approx(0.69 * np.pi, rel=1e-4)


def test_a_new_cut_moves_an_interface():
    mesh = CutMesh(box=DISC["box"], cells=8, materials=[{"level_set": "x"}, {}], margin=0.3)
    moved = mesh.recut(materials=[{"level_set": "x - 0.2"}, {}])
    assert moved.region("cells", material=0).measure == pytest.approx(2.4)
    uh = Space(moved).transfer(Space(mesh).interpolate(["x", "5 + y"]))
    assert uh([[0.1, 0.5], [0.3, 0.5]]) == pytest.approx([0.1, 5.5])


@pytest.mark.parametrize("kind", [{}, {"components": 2}, {"continuous": True}])
@pytest.mark.parametrize("mesh", [{}, {"mesh": "unstructured"}])
def test_a_transfer_is_exact_on_the_elements_that_both_cuts_have(kind, mesh):
    old = Space(CutMesh(**DISC, **mesh, order=2, margin=0.15), **kind)
    new = Space(old.mesh.recut(MOVED), **kind)
    uh = old.function(np.random.default_rng(0).standard_normal(old.unknowns))
    _, ours, theirs = np.intersect1d(*(V.mesh.elements.cell for V in (new, old)), True, True)
    assert new.transfer(uh).coefficients[ours] == pytest.approx(uh.coefficients[theirs], abs=1e-13)


def test_a_transfer_keeps_the_two_sides_of_a_slit_apart():
    slit = CutMesh(**DISC | {"level_set": "0.01 - abs(x - 0.1)"}, margin=0.05)
    V = Space(slit)
    uh = V.function(np.sign(slit.elements.point[:, 0] - 0.1).repeat(3))
    moved = Space(slit.recut("0.01 - abs(x - 0.105)")).transfer(uh)
    assert moved([[0.09, 0.3], [0.12, 0.3]]) == pytest.approx([-1, 1])


@pytest.mark.parametrize("keys", [DISC, BALL, DISC | {"level_set": "hypot(x - 0.13, y) - 0.51"}])
def test_a_transfer_to_a_refined_mesh_is_the_same_function(keys):
    V = Space(CutMesh(**keys))
    uh = V.function(np.random.default_rng(1).standard_normal(V.unknowns))
    finer = V.mesh
    for _ in range(3):
        finer = finer.refine(finer.elements.is_cut)
    points = np.random.default_rng(2).uniform(-0.2, 0.2, (20, V.dimension))
    assert Space(finer).transfer(uh)(points) == pytest.approx(uh(points))
    linear = Space(finer).transfer(V.interpolate("x - y")) - Space(finer).interpolate("x - y")
    assert np.abs(linear.coefficients).max() < 1e-12


def test_a_domain_that_outruns_the_margin_is_an_error_even_in_small_steps():
    mesh = CutMesh(**DISC | {"cells": 32, "level_set": "hypot(x, y) - 0.3"}, margin=0.06)
    uh = Space(mesh).interpolate(1)
    with pytest.raises(cutdg.InputError, match="'margin'"):
        Space(mesh.recut("hypot(x - 0.3, y) - 0.3")).transfer(uh)
    with pytest.raises(cutdg.InputError, match="'margin'"):
        for step in range(1, 7):  # with no solve between them, nothing extends the function
            uh = 1 * Space(mesh.recut(f"hypot(x - {0.05 * step}, y) - 0.3")).transfer(uh)


def test_a_product_is_transferred_factor_by_factor():
    mesh = CutMesh(**DISC, order=2, margin=0.2)
    old, new = (Space(m, components=2) * Space(m, order=1) for m in (mesh, mesh.recut(MOVED)))
    uh, ph = new.transfer(old.interpolate([["x*y", "y"], "x"]))
    assert [*uh([0.78, -0.1]), ph([0.78, -0.1])] == pytest.approx([-0.078, -0.1, 0.78])


@pytest.mark.parametrize("keys", [DISC, DISC | {"mesh": "unstructured"}, BALL])
def test_a_function_as_a_level_set_cuts_like_its_formula(keys):
    B = Space(CutMesh(**keys | WHOLE, order=2), continuous=True)
    formula = "x^2 + 2*y^2 - 0.5" + " + z^2" * (B.dimension == 3)
    phi, found = B.interpolate(formula), []
    for mesh in (
        B.mesh.recut(phi),
        CutMesh(**keys | {"level_set": phi}, order=2),
        B.mesh.recut(formula),
    ):
        V = Space(mesh)
        uh = V.solve(poisson(V), V.vector(lambda v, at: v.value, "cells"))
        found.append(V.integral(lambda u, at: u.value, "cells", uh))
    assert found[:2] == pytest.approx([found[2]] * 2, rel=1e-6)


def test_a_function_as_a_level_set_can_be_shifted_but_must_span_the_box():
    keys = {"box": [[-1, 1], [-1, 1]], "cells": 16, "order": 2}
    phi = Space(CutMesh(**keys | WHOLE), continuous=True).interpolate("0.49 - x^2 - y^2")
    area = CutMesh(**keys, level_set=phi, shift=[0.1, 0]).region("cells").measure
    assert area == pytest.approx(4 - 0.49 * np.pi, rel=1e-5)
    with pytest.raises(cutdg.InputError, match="does not span the box"):
        CutMesh(**keys | {"box": [[-2, 2], [-1, 1]]}, level_set=phi)


@pytest.mark.parametrize("continuous", [False, True])
def test_an_interpolant_lacks_the_elements_that_its_function_lacks(continuous):
    mesh = CutMesh(box=[[-1, 1], [-1, 1]], cells=16, level_set="hypot(x, y) - 0.5", margin=0.15)
    near, far = (mesh.recut(f"hypot(x - {x}, y) - 0.5") for x in (0.15, 0.3))
    moved = Space(near).transfer(Space(mesh).interpolate(1))
    again = Space(near, continuous=continuous).interpolate(moved)
    assert cutdg.fem.extremes(again)[0] == pytest.approx((1, 1))
    with pytest.raises(cutdg.InputError, match="margin"):
        Space(far).transfer(again)


def test_an_animation_has_a_frame_for_each_function(tmp_path):
    mesh = CutMesh(**DISC)
    frames = [Space(mesh.recut(f"hypot(x - {x}, y) - 0.4")).interpolate("y") for x in (0, 0.2, 0.4)]
    animate(frames, tmp_path / "discs.gif")
    with Image.open(tmp_path / "discs.gif") as image:
        assert image.n_frames == 3


@pytest.mark.parametrize(
    ("mistake", "complaint"),
    [
        (lambda m: CutMesh(**DISC, margin=-1), "margin: must not be negative"),
        (lambda m: m.recut(1), "the domain is empty"),
        (lambda m: m.recut(materials=[{}, {}]), "the mesh has 0"),
        (lambda m: m.recut(Space(m).interpolate("x")), "on an uncut mesh"),
        (lambda m: m.recut(Space(m.recut(-1)).function(np.arange(384.0))), "continuous=True"),
        (lambda m: Space(m).transfer(Space(CutMesh(**BALL)).interpolate(0)), "another dimension"),
        (lambda m: Space(m).interpolate(Space(m.recut(MOVED)).interpolate(0)), r"V\.transfer"),
        (
            lambda m: Space(m).transfer(Space(CutMesh(**DISC | {"cells": 80})).interpolate(0)),
            "small",
        ),
        (lambda m: animate([], "none.gif"), "a list of functions"),
    ],
)
def test_mistakes_with_moving_domains_are_named(mistake, complaint):
    with pytest.raises(cutdg.InputError, match=complaint):
        mistake(CutMesh(**DISC))
