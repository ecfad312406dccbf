"""A surface file's part is integrated exactly, however its triangles were written."""

import numpy as np
import pytest
import pyvista as pv
from conftest import run
from parts import binary_stl, block, hull, measured, pipe, text_stl, two_walls
from scipy.spatial.transform import Rotation

import cutdg
from cutdg.shapes import limits

pytestmark = pytest.mark.filterwarnings("ignore::cutdg.CutDGWarning")
TURN = Rotation.from_rotvec([0.3, -0.5, 0.8]).as_matrix()
CUBE = block()


def wedge():
    """A triangle with no area closes a T-junction on the sharp edge."""
    points = [
        [0, 0, 0],
        [0, 0, 1],
        [1, -0.5, 0],
        [1, -0.5, 1],
        [1, 0.5, 0],
        [1, 0.5, 1],
        [0, 0, 0.5],
    ]
    faces = "026 623 631 061 015 054 245 253 042 135"
    return np.array(points)[[list(map(int, face)) for face in faces.split()]]


def seamed():
    triangles = CUBE.copy()
    triangles[0, 0, 0] = 1e-16
    return triangles


def voxel_faces(marked):
    """The outer faces of some unit cubes."""
    triangles = np.concatenate([block(at, at + 1) for at in np.argwhere(marked)])
    faces = triangles.reshape(-1, 6, 3)
    centres = (faces.min(axis=1) + faces.max(axis=1)) / 2
    _, numbers, counts = np.unique(centres, axis=0, return_inverse=True, return_counts=True)
    return faces[counts[numbers] == 1].reshape(-1, 3, 3)


CAGE = np.abs(np.indices((3, 3, 3)) - 1).sum(axis=0) == 1
PARTS = {
    "sliver": ([wedge()], 0.5, 2 + np.sqrt(5)),
    "T-junction": ([np.delete(wedge(), 3, axis=0)], 0.5, 2 + np.sqrt(5)),
    "rounding seam": ([seamed()], 1, 6),
    "duplicate faces": ([CUBE, CUBE[:3], CUBE[5:7, ::-1]], 1, 6),
    "duplicate shell": ([CUBE, CUBE], 1, 6),
    "shared edge": ([CUBE, block((1, 1, 0), (2, 2, 1))], 2, 12),
    "shared corner": ([CUBE, CUBE + 1], 2, 12),
    "shared face": ([CUBE, block((1, 0, 0), (2, 1, 1))], 2, 10),
    "shared face, split otherwise": ([CUBE, block((1, 0, 0), (2, 1, 1), diagonal=1)], 2, 10),
    "standing on a face": ([CUBE, block((0.2, 0.2, 1), (0.7, 0.7, 2))], 1.25, 8),
    "overlap": ([CUBE, block((0.5, 0.1, 0.1), (1.5, 0.9, 0.9))], 1.32, 7.6),
    "overlap with a common face": ([CUBE, block(upper=(2, 1, 1))], 2, 10),
    "cavity": ([CUBE, block([0.25] * 3, [0.75] * 3)], 0.875, 7.5),
    "island in a cavity": ([CUBE * 4, CUBE * 2 + 1, CUBE + 1.5], 57, 126),
    "bar into a cavity": ([CUBE * 4, CUBE * 2 + 1, block((-1, 1.5, 1.5), (2, 2.5, 2.5))], 58, 128),
    "cavity between edges": ([voxel_faces(CAGE)], 6, 36),
}


@pytest.mark.parametrize("name", PARTS)
@pytest.mark.parametrize("is_turned", [False, True], ids=["aligned", "turned and flipped"])
def test_a_part_has_its_volume_and_area(tmp_path, name, is_turned):
    shells, volume, area = PARTS[name]
    triangles = np.concatenate(shells)
    if is_turned:
        flipped = np.random.default_rng(0).random(len(triangles)) < 0.5
        triangles = np.where(flipped[:, None, None], triangles[:, ::-1], triangles) @ TURN
    *measures, warnings = measured(binary_stl(tmp_path / "part.stl", triangles), cells=4)
    assert measures == pytest.approx([volume, area], rel=1e-5)
    assert not warnings


@pytest.mark.parametrize("seed", range(12))
def test_moving_turning_scaling_and_splitting_keep_a_polyhedron_s_measures(tmp_path, seed):
    random = np.random.default_rng(seed)
    points = random.normal(size=(random.integers(4, 40), 3)) * 10 ** random.uniform(-1.5, 0, 3)
    triangles, volume, area = hull(points)
    if seed % 2:  # a cavity, behind a thin wall
        shrink, centre = random.uniform(0.9, 0.99), points.mean(axis=0)
        triangles = np.concatenate([triangles, centre + shrink * (triangles - centre)])
        volume, area = volume * (1 - shrink**3), area * (1 + shrink**2)
    for _ in range(2):  # splitting an edge on one side only leaves a T-junction
        chosen = random.random(len(triangles)) < 0.4
        a, b, c = triangles[chosen].transpose(1, 0, 2)
        middle = a + random.uniform(0.1, 0.9, (len(a), 1)) * (b - a)
        halves = np.stack([middle, b, c], axis=1), np.stack([c, middle, a], axis=1)
        triangles = random.permutation(np.concatenate([triangles[~chosen], *halves]))
    scale = 10 ** random.uniform(-6, 6)
    offset = random.normal(size=3) * 10 ** random.uniform(-1, 5)
    moved = scale * (triangles @ Rotation.from_quat(random.normal(size=4)).as_matrix() + offset)
    *measures, warnings = measured(text_stl(tmp_path / "part.stl", moved), random.integers(2, 9))
    assert measures == pytest.approx([volume * scale**3, area * scale**2], rel=1e-5)
    assert not warnings


def test_a_thin_wall_is_kept_unless_the_geometry_is_linear(tmp_path):
    path = binary_stl(tmp_path / "pipe.stl", pipe(0.97))
    volume, _, warnings = measured(path, cells=8)
    assert volume == pytest.approx(32 * np.sin(np.pi / 32) * (1 - 0.97**2), rel=1e-5)
    assert not warnings
    _, _, warnings = measured(path, cells=16, geometry="linear")
    assert any("pipe.stl: the integrated volume" in text for text in warnings)


def test_many_shells_are_separate_bodies(tmp_path):
    grain, volume, _ = hull(0.4 * np.concatenate([TURN, -TURN]))
    grains = [grain + centre for centre in np.ndindex(8, 8, 8)]
    assert measured(binary_stl(tmp_path / "grains.stl", *grains), 8)[0] == pytest.approx(
        512 * volume, rel=1e-5
    )


@pytest.mark.parametrize("order", [1, 2, 3])
def test_polynomials_are_reproduced_up_to_edges_and_thin_walls(tmp_path, order):
    path = text_stl(tmp_path / "part.stl", pipe(0.9, sides=7) @ TURN)
    exact = f"(0.3 + x - 0.7*y + 0.4*z)**{order} + y**{order}"
    boundary = [{"kind": "neumann", "where": "x + y > 0.1"}]
    problem = cutdg.Problem(level_set=path, cells=3, order=order, exact=exact, boundary=boundary)
    assert cutdg.solve(problem).error_h1 < 1e-7


@pytest.mark.parametrize("box", [[[0, 0.7]] * 3, None], ids=["on the walls", "within the box"])
def test_a_face_in_single_precision_is_where_it_was_meant(tmp_path, box):
    path = binary_stl(tmp_path / "cube.stl", 0.7 * CUBE)
    problem = cutdg.Problem(level_set=path, box=box, cells=4, boundary=two_walls(length=0.7))
    result = cutdg.solve(problem)
    assert (result.integral, result.fluxes["hot"]) == pytest.approx((0.343 / 2, 0.7))
    assert not result.warnings


def test_a_face_that_rounds_inwards_is_on_the_wall(tmp_path):
    side = 1 / 0.7
    path = binary_stl(tmp_path / "cube.stl", np.nextafter(np.float32(side), 0) * CUBE)
    volume, area, _ = measured(path, box=[[0, side]] * 3)
    assert (volume, area) == pytest.approx((side**3, 0), rel=1e-12)


def test_bodies_that_share_only_an_edge_exchange_no_heat(tmp_path):
    path = binary_stl(
        tmp_path / "two.stl", np.concatenate([CUBE, block((1, 1, 0), (2, 2, 1))]) @ TURN
    )
    along = " + ".join(f"({factor})*{axis}" for factor, axis in zip(TURN[0], "xyz", strict=True))
    ends = [(f"{along} < 0.3", 0), (f"{along} > 1.7", 1)]
    boundary = [*({"kind": "dirichlet", "where": w, "value": v} for w, v in ends), "neumann"]
    assert cutdg.solve(cutdg.Problem(level_set=path, cells=7, boundary=boundary)).energy < 1e-10


def test_materials_in_a_part_may_be_files_planes_and_curved_formulas(tmp_path):
    materials = [
        {"name": "insert", "level_set": text_stl(tmp_path / "insert.stl", 0.2 * CUBE + 0.05)},
        {"name": "ball", "level_set": "sqrt((x - 0.6)^2 + (y - 0.6)^2 + (z - 0.5)^2) - 0.3"},
        {"name": "lid", "level_set": "0.87 - z"},
        {"name": "rest"},
    ]
    outer = text_stl(tmp_path / "cube.stl", CUBE)
    result = cutdg.solve(
        cutdg.Problem(level_set=outer, cells=7, materials=materials, exact="x - z")
    )
    volumes = [material["volume"] for material in result.materials.values()]
    assert (volumes[0], volumes[2], sum(volumes)) == pytest.approx((0.008, 0.13, 1), rel=1e-9)
    assert volumes[1] == pytest.approx(4 / 3 * np.pi * 0.3**3, rel=0.015)
    assert result.error_h1 < 1e-7


def test_a_surface_may_be_an_interface(tmp_path):
    path = text_stl(tmp_path / "cube.stl", CUBE @ TURN)
    result = cutdg.solve(cutdg.Problem(level_set=path, cells=4, kappa=[1, 9], exact=["x", "y - z"]))
    assert (result.volume, result.surface) == pytest.approx((1, 6))
    assert result.error_h1 < 1e-7


def test_a_shift_moves_the_part(tmp_path):
    path = text_stl(tmp_path / "cube.stl", CUBE)
    volume, _, warnings = measured(path, box=[[-0.2, 1.2]] * 3, shift=[0.5, 0, 0])
    assert volume == pytest.approx(0.7)
    assert "the box cuts it" in warnings[0]


def test_padding_capitals_and_other_formats_are_read_quietly(tmp_path, capfd):
    binary_stl(tmp_path / "padded.stl", CUBE, tail=bytes(2))
    capitals = text_stl(tmp_path / "CAPITALS.STL", CUBE)
    capitals.write_text(capitals.read_text().upper())
    text_stl(tmp_path / "short.stl", CUBE @ TURN, digits=6)
    for suffix in ("obj", "ply", "vtp", "vtk"):
        pv.Box((0, 1, 0, 1, 0, 1)).save(tmp_path / f"quads.{suffix}")
    for path in tmp_path.glob("*"):
        if path.suffix != ".mtl":
            assert measured(path, cells=2)[0] == pytest.approx(1, rel=1e-5), path.name
    assert capfd.readouterr() == ("", "")


def test_small_holes_and_loose_sheets_are_mended_with_a_warning(tmp_path):
    volume, _, warnings = measured(binary_stl(tmp_path / "holed.stl", CUBE[1:]))
    assert volume == pytest.approx(1)
    assert "holes of 9.1% of its area were filled" in warnings[0]
    fin = np.array([[[0, 0, 0], [1, 0, 0], [0.5, -0.4, -0.3]]])
    volume, _, warnings = measured(binary_stl(tmp_path / "finned.stl", CUBE, fin))
    assert volume == pytest.approx(1)
    assert "bounds nothing and is left out" in warnings[0]


def test_damaged_files_and_those_that_bound_nothing_are_refused_quietly(tmp_path, capfd, caplog):
    binary_stl(tmp_path / "sheet.stl", CUBE[:2])
    binary_stl(tmp_path / "pillow.stl", CUBE[:2], block(diagonal=1)[:2, ::-1])
    binary_stl(tmp_path / "nan.stl", np.where(CUBE, np.nan, 0))
    (tmp_path / "cut.stl").write_bytes(binary_stl(tmp_path / "cut.stl", CUBE).read_bytes()[:-9])
    for suffix in ("ply", "vtp", "vtk", "obj"):
        (tmp_path / f"junk.{suffix}").write_text("junk")
    causes = {"sheet": "bounds nothing", "pillow": "bounds nothing", "nan": "finite", "cut": "ends"}
    for path in tmp_path.iterdir():
        with pytest.raises(
            cutdg.InputError, match=causes.get(path.stem, "damaged|no cells|no triangles")
        ):
            cutdg.Problem(level_set=path)
    assert capfd.readouterr() == ("", "")
    assert not caplog.records


def test_too_many_triangles_are_refused_from_the_header(tmp_path):
    count = limits.MAX_TRIANGLES + 1
    (tmp_path / "large.stl").write_bytes(bytes(80) + count.to_bytes(4, "little"))
    (tmp_path / "large.ply").write_text(
        f"ply\nformat ascii 1.0\nelement face {count}\nend_header\n"
    )
    (tmp_path / "large.vtp").write_text(f'<VTKFile><PolyData><Piece NumberOfPolys="{count}">')
    for path in tmp_path.iterdir():
        with pytest.raises(cutdg.InputError, match="the limit is 10,000,000"):
            cutdg.Problem(level_set=path)


def test_without_a_box_the_cells_are_cubes_around_the_part(tmp_path):
    path = binary_stl(tmp_path / "bar.stl", block(upper=(1, 4, 0.3)))
    for cells, longest in ((None, 32), (10, 10)):
        domain = cutdg.Problem(level_set=path, cells=cells).domain
        assert domain.cells[1] == longest
        assert np.ptp(np.ptp(domain.box, axis=1) / domain.cells) < 1e-12
        assert (np.array(domain.box) * [-1, 1] > [[0, 1], [0, 4], [0, 0.3]]).all()


def test_a_problem_of_two_lines_solves_and_draws_its_thin_wall(tmp_path):
    binary_stl(tmp_path / "part.stl", pipe(0.97, sides=12) * [1, 1, 20])
    (tmp_path / "part.yaml").write_text("level_set: part.stl\nsource: 1\n")
    done = run("solve", "part.yaml", "--output", "u.vtu", "--plot", "u.png", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert pv.read(tmp_path / "u.vtu").volume == pytest.approx(60 * (1 - 0.97**2), rel=1e-5)
    assert (tmp_path / "u.png").stat().st_size > 10_000
