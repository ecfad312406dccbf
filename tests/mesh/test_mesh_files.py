"""Meshes from files: what is read, what is repaired, and what is refused."""

from pathlib import Path

import meshio
import numpy as np
import pytest
import pyvista as pv
from conftest import coarse, run, solved

import cutdg
from cutdg.mesh.background import Background

pytestmark = pytest.mark.filterwarnings("error::cutdg.CutDGWarning")

GMSH = Path(__file__).parent / "gmsh"
L_SHAPE = GMSH / "l_shape_4.1.msh"
SQUARE = np.array([[0, 0], [1, 0], [1, 1], [0, 1], [0.5, 0.5]])
FAN = [[0, 1, 4], [1, 2, 4], [2, 3, 4], [3, 0, 4]]
PATCH = {"order": 2, "exact": "1 + x*y - y^2"}


def written(path, points, cells, kind=None):
    kind = kind or {3: "triangle", 4: "tetra"}[len(cells[0])]
    points = np.pad(points, ((0, 0), (0, 3 - np.shape(points)[1])))
    file_format = "gmsh22" if path.suffix == ".msh" else None
    meshio.Mesh(points, [(kind, np.array(cells))]).write(path, file_format)
    return path


def listed(box):
    cells = box.cells_of(np.arange(np.prod(box.cells)))
    points = box.position(np.indices(np.add(box.cells, 1)).reshape(box.dimension, -1).T)
    return points, box.vertex_keys(cells)


@coarse
@pytest.mark.parametrize("suffix", [".msh", ".vtu", ".vtk"])
@pytest.mark.parametrize("dimension", [2, 3])
def test_a_box_in_a_file_gives_the_boxs_answer(tmp_path, dimension, suffix):
    box, cells = ((-1.0, 1.0),) * dimension, 6
    points, simplices = listed(Background(box, (cells,) * dimension))
    random = np.random.default_rng(0)
    simplices = random.permuted(random.permutation(simplices), axis=1)  # half are now inverted
    keys = {"level_set": "x^2 + y^2 - 0.6", "kappa": [1, 30], "source": "1 + x", "order": 2}
    keys |= {"geometry": "linear", "solver": "direct"}
    ours = solved(keys, mesh=written(tmp_path / f"box{suffix}", points, simplices))
    theirs = solved(keys, box=box, cells=cells)
    assert ours.unknowns == theirs.unknowns
    assert (ours.integral, ours.energy) == pytest.approx((theirs.integral, theirs.energy), rel=1e-9)


@coarse
@pytest.mark.parametrize("version", ["2.2", "4.1", "4.1_binary", "save_all"])
@pytest.mark.parametrize(
    "changes", [{}, {"accuracy": 0.2}, {"level_set": "x + y/100 - 5"}], ids=str
)
def test_conditions_select_physical_groups(version, changes):
    def flux(part, **more):
        return {"kind": "neumann", "name": part, "part": part, "value": 1} | more

    boundary = [flux("bottom EDGE", where="x < 0.3"), flux("south east"), flux("notch"), flux(17)]
    result = solved(changes, mesh=GMSH / f"l_shape_{version}.msh", boundary=boundary)
    lengths = {"bottom EDGE": 1.3, "south east": 1.7, "notch": 2, "17": 2, "rest": -7}
    assert result.fluxes == pytest.approx(lengths)
    assert result.volume == pytest.approx(3)


def test_a_vtk_file_has_its_groups_by_number():
    boundary = {"kind": "neumann", "part": 17}
    result = solved(PATCH, mesh=GMSH / "l_shape.vtk", boundary=boundary, exact="x")
    assert result.fluxes["1"] == pytest.approx(-2)


def test_a_level_wall_inside_the_bounds_is_selected_by_its_coordinate(tmp_path):
    data = meshio.gmsh.read(L_SHAPE)
    points = (data.points * 0.7 + [0.1, 0.3, 0]).astype(np.float32)
    path = written(tmp_path / "moved.vtu", points, data.cells_dict["triangle"])
    result = solved(PATCH, mesh=path, exact="x", boundary={"kind": "neumann", "where": "x == 0.1"})
    assert result.fluxes["1"] == pytest.approx(0.7, rel=1e-6)


def test_a_problem_file_finds_its_mesh_beside_it_and_draws_it(tmp_path):
    written(tmp_path / "my mesh.vtu", SQUARE, FAN)
    (tmp_path / "p.yaml").write_text("mesh: my mesh.vtu\nexact: x\nprobes: [[0.3, 0.9], [2, 0]]")
    process = run("solve", tmp_path / "p.yaml", "--output", tmp_path / "u.vtu")
    assert "probe 1" in process.stdout and "outside the domain" in process.stdout, process.stderr
    grid = pv.read(tmp_path / "u.vtu")
    assert grid["u"] == pytest.approx(grid.points[:, 0], abs=1e-12)


def test_repeated_cells_and_unused_points_do_no_harm(tmp_path):
    path = written(tmp_path / "m.vtu", [*SQUARE, [9, 9]], [*FAN, FAN[1][::-1]])
    result = solved(PATCH, mesh=path)
    assert (result.volume, result.error_h1) == pytest.approx((1, 0), abs=1e-11)


def test_cells_that_each_have_their_own_points_are_joined(tmp_path):
    points = SQUARE[FAN].reshape(-1, 2) + 1e-9 * np.random.default_rng(0).random((12, 2))
    path = written(tmp_path / "soup.vtu", points, np.arange(12).reshape(4, 3))
    with pytest.warns(cutdg.CutDGWarning, match="soup.vtu: vertices .* were joined .* 7 in all"):
        result = solved(PATCH, mesh=path)
    assert len(result.solution.space.geometry.faces.kinds) == 4
    assert "were joined" in result.warnings[0]


def test_higher_order_cells_are_used_by_their_corners():
    with pytest.warns(cutdg.CutDGWarning, match="only the corners"):
        assert solved(PATCH, mesh=GMSH / "l_shape_order_2.msh").error_h1 < 1e-10


@pytest.mark.parametrize(
    ("points", "cells", "message"),
    [
        ([*SQUARE[:4], [1.3, 0.5]], FAN, r"triangle 2, near \(1.1, 0.5\), folds .* inverted"),
        ([*SQUARE[:4], [0.5, 0]], FAN, r"triangle 1, near \(0.5, 0\), lies flat"),
        (
            SQUARE,
            [[0, 1, 2], [2, 3, 4], [3, 0, 4]],
            "triangle 1, .* not conforming; remove hanging",
        ),
        ([*SQUARE, [0.5, 0.2]], [*FAN, [0, 4, 5]], "shares a face with two other cells"),
        ([*SQUARE, *SQUARE / 9 + 0.2], [*FAN, [5, 6, 7]], "triangle 5, .* overlaps"),
        ([[0, 0, 0], [1, 0, 0], [0, 1, 0], [1, 1, 0]], [[0, 1, 2, 3]], "all its cells are flat"),
        ([[0, 0, 0], [1, 0, 0], [0, 1, 1]], [[0, 1, 2]], "A closed surface belongs under"),
        ([*SQUARE[:4], [np.nan, 0]], FAN, "a vertex is not finite"),
    ],
)
def test_a_broken_mesh_is_refused_by_name(tmp_path, points, cells, message):
    path = written(tmp_path / "broken.vtu", np.array(points, dtype=float), cells)
    with pytest.raises(cutdg.InputError, match=f"mesh: broken.vtu: .*{message}"):
        solved(PATCH, mesh=path)


def test_other_cells_and_damaged_files_are_refused(tmp_path):
    for suffix in (".msh", ".vtu"):
        with pytest.raises(cutdg.InputError, match="of the kind 'quad'"):
            cutdg.Problem(mesh=written(tmp_path / f"q{suffix}", SQUARE, [[0, 1, 2, 3]], "quad"))
        with pytest.raises(cutdg.InputError, match="no triangles or tetrahedra"):
            cutdg.Problem(mesh=written(tmp_path / f"l{suffix}", SQUARE, [[0, 1]], "line"))
        (tmp_path / f"cut{suffix}").write_bytes(L_SHAPE.read_bytes()[:900])
        with pytest.raises(cutdg.InputError, match="is damaged"):
            cutdg.Problem(mesh=tmp_path / f"cut{suffix}")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"cells": 8}, "cells: the file under 'mesh' takes its place"),
        ({"mesh": "missing.msh"}, "does not exist"),
        ({"mesh": "part.stl"}, "ends in .msh"),
        ({"mesh": "part.inp"}, "Abaqus files are not read; convert it"),
        ({"mesh": "part.STEP"}, "STEP files are not read; .* or mesh it with Gmsh"),
        ({"kappa": [1, 2]}, "level_set: this key is required"),
        ({"boundary": {"kind": "neumann", "part": "top"}}, "which has 'Bottom edge', "),
        ({"boundary": {"kind": "neumann", "where": "notch"}}, "select it with 'part'"),
    ],
)
def test_bad_keys_are_named(changes, message):
    with pytest.raises(cutdg.InputError, match=message):
        cutdg.Problem(**{"mesh": L_SHAPE} | changes)


# The unit square's nodes and its two triangles, each half in sections of its own.
HALVES = {
    "2.2": [
        "$Nodes\n3\n1 0 0 0\n2 1 0 0\n3 1 1 0\n$EndNodes\n",
        "$Nodes\n1\n4 0 1 0\n$EndNodes\n",
        "$Elements\n1\n1 2 2 1 1 1 2 3\n$EndElements\n",
        "$Elements\n1\n2 2 2 1 1 1 3 4\n$EndElements\n",
    ],
    "4.1": [
        "$Nodes\n1 3 1 3\n2 1 0 3\n1\n2\n3\n0 0 0\n1 0 0\n1 1 0\n$EndNodes\n",
        "$Nodes\n1 1 4 4\n2 1 0 1\n4\n0 1 0\n$EndNodes\n",
        "$Elements\n1 1 1 1\n2 1 2 1\n1 1 2 3\n$EndElements\n",
        "$Elements\n1 1 2 2\n2 1 2 1\n2 1 3 4\n$EndElements\n",
    ],
}


def square_msh(path, version, sections):
    comment = "$Comments\n$Nodes\nis only text here\n$EndComments\n"
    path.write_text(f"$MeshFormat\n{version} 0 8\n$EndMeshFormat\n{comment}" + "".join(sections))
    return cutdg.Problem(mesh=path, source=1)


@pytest.mark.parametrize("version", HALVES)
def test_all_sections_of_one_name_are_read(tmp_path, version):
    mesh = square_msh(tmp_path / "m.msh", version, HALVES[version]).domain.mesh
    assert mesh.cells.tolist() == [[0, 1, 2], [0, 2, 3]]


@pytest.mark.parametrize("version", HALVES)
def test_sections_that_would_give_part_of_a_mesh_are_refused(tmp_path, version):
    *nodes, first, second = HALVES[version]
    faults = {
        "more rows than its header counts": [
            first.replace("$End", second.split("\n")[-3] + "\n$End")
        ],
        "fewer rows than its header counts": [first.replace(" 3\n$End", "\n$End")],
        r"its section \$Elem has no end": [first, second[:5]],
        "different nodes with one number": [nodes[1].replace("0 1 0\n", "0 2 0\n"), first, second],
    }
    for number, (message, sections) in enumerate(faults.items()):
        with pytest.raises(cutdg.InputError, match=message):
            square_msh(tmp_path / f"{number}.msh", version, nodes + sections)
