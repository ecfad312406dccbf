"""Meshes that Gmsh itself writes, in all its ways, and their groups of cells and inner faces."""

import meshio
import numpy as np
import pytest
from conftest import coarse, solved

import cutdg

try:
    import gmsh
except (ImportError, OSError):
    pytest.skip("Gmsh does not load", allow_module_level=True)

pytestmark = pytest.mark.filterwarnings("error::cutdg.CutDGWarning")

SAVED = {
    f"{version}{'b' * binary}{extra}.msh": {"MshFileVersion": version, "Binary": binary} | options
    for version, binary in [(2.2, 0), (2.2, 1), (4.0, 0), (4.1, 0), (4.1, 1)]
    for extra, options in {
        "": {},
        " parametric": {"SaveParametric": 1},
        " partitioned": {"NbPartitions": 3},
        " ghosts": {"NbPartitions": 2, "PartitionCreateGhostCells": 1},
        " all": {"SaveAll": 1},
    }.items()
    if (version, extra) != (2.2, " all")  # which has no groups
}


def write(path, dimension=2, size=0.25, **options):
    """The unit square or cube, in two halves that meet at x = 0.5."""
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        occ, model = gmsh.model.occ, gmsh.model
        for x in (0, 0.5):
            occ.addBox(x, 0, 0, 0.5, 1, 1) if dimension == 3 else occ.addRectangle(x, 0, 0, 0.5, 1)
        occ.fragment([(dimension, 1)], [(dimension, 2)])
        occ.synchronize()
        left, middle, right = (
            model.getEntitiesInBoundingBox(x - 0.1, -1, -1, x + 0.1, 2, 2, dimension - 1)[0][1]
            for x in (0, 0.5, 1)
        )
        faces = {"ends": [-left, right], "left": [left], "right": [right], "middle": [middle]}
        for tag, (name, members) in enumerate((faces | {"steel": [right]}).items(), 2):
            model.addPhysicalGroup(dimension - 1, members, tag, name)
        for tag, (name, members) in enumerate(
            {"copper": [1], "steel": [2], "both": [1, 2]}.items(), 1
        ):
            model.addPhysicalGroup(dimension, members, tag, name)
        for name, value in ({"MeshSizeMax": size, "MeshSizeMin": size} | options).items():
            gmsh.option.setNumber(f"Mesh.{name}", value)
        model.mesh.generate(dimension)
        if "NbPartitions" in options:
            model.mesh.partition(options["NbPartitions"])
        gmsh.write(str(path))
    finally:
        gmsh.finalize()
    return path


@pytest.fixture(scope="module", params=[2, 3])
def halves(request, tmp_path_factory):
    return {"mesh": write(tmp_path_factory.mktemp("gmsh") / "halves.msh", request.param)}


def held(part, value):
    return {"name": part, "kind": "dirichlet", "part": part, "value": value}


ACROSS = [held("left", 1), held("right", 0), "neumann"]
METALS = [{"name": "copper", "kappa": 400}, {"name": "steel", "kappa": 1}]


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("name", SAVED)
def test_every_way_of_saving_gives_the_same_groups(tmp_path, name, dimension):
    keys = {"mesh": write(tmp_path / name, dimension, 0.5, **SAVED[name])}
    heated = solved(keys, order=2, source=1, boundary=[held("ends", 0), "neumann"])
    assert heated.maximum == pytest.approx(0.125)
    layered = solved(
        keys, materials=METALS, boundary=[held("left", 1), held("steel", 0), "neumann"]
    )
    assert layered.fluxes["left"] == pytest.approx(1 / (0.5 / 400 + 0.5))


@pytest.mark.parametrize("save_all", [0, 1])
def test_a_reversed_face_is_in_its_group_in_a_vtk_file(tmp_path, save_all):
    keys = {"mesh": write(tmp_path / "m.vtk", SaveAll=save_all), "order": 2, "source": 1}
    assert solved(
        keys, boundary=[held("2", 0) | {"name": "ends"}, "neumann"]
    ).maximum == pytest.approx(0.125)


def test_binary_blocks_of_another_writer_and_windows_line_ends(tmp_path):
    path = write(tmp_path / "m.msh", MshFileVersion=2.2)
    meshio.gmsh.write(tmp_path / "blocks.msh", meshio.gmsh.read(path), "2.2", binary=True)
    (tmp_path / "CRLF.MSH").write_bytes(b"\xef\xbb\xbf" + path.read_bytes().replace(b"\n", b"\r\n"))
    for name in ("blocks.msh", "CRLF.MSH"):
        assert solved({"mesh": tmp_path / name}, boundary=ACROSS).energy == pytest.approx(1)


@pytest.mark.parametrize("ghosts", [0, 1])
@pytest.mark.parametrize(("version", "binary"), [(2.2, 0), (2.2, 1), (4.0, 0), (4.1, 0), (4.1, 1)])
def test_one_file_of_a_split_partition_is_refused(tmp_path, version, binary, ghosts):
    options = {"MshFileVersion": version, "Binary": binary, "PartitionCreateGhostCells": ghosts}
    write(tmp_path / "m.msh", NbPartitions=3, PartitionSplitMeshFiles=1, **options)
    for number in (1, 2, 3):
        with pytest.raises(cutdg.InputError, match="only some partitions of its mesh"):
            cutdg.Problem(mesh=tmp_path / f"m_{number}.msh")
    whole = write(tmp_path / "whole.msh", NbPartitions=1, **options)
    assert solved({"mesh": whole}, boundary=ACROSS).volume == pytest.approx(1)


@pytest.mark.parametrize("name", ["2.2.msh", "2.2b.msh", "4.1.msh", "4.1b.msh"])
def test_a_mesh_that_is_repeated_counts_once(tmp_path, name):
    """Gmsh writes the mesh again with each view that it appends to a file."""
    path = write(tmp_path / name, **SAVED[name])
    path.write_bytes(2 * path.read_bytes())
    assert solved({"mesh": path}, boundary=ACROSS).energy == pytest.approx(1)


@pytest.mark.parametrize("name", ["2.2.msh", "2.2b.msh", "4.1 partitioned.msh", "4.1b.msh"])
def test_damage_never_gives_a_traceback(tmp_path, name):
    data = write(tmp_path / name, size=0.5, **SAVED[name]).read_bytes()
    random, refused = np.random.default_rng(0), 0
    for number, at in enumerate(random.integers(len(data), size=150).tolist()):
        tail = [b"", bytes([random.integers(256)]) + data[at + 1 :], data[at + 7 :]][number % 3]
        (path := tmp_path / f"{number}.msh").write_bytes(data[:at] + tail)
        try:
            cutdg.Problem(mesh=path)
        except cutdg.InputError:
            refused += 1
    assert refused > 75


@pytest.mark.parametrize("more", [{}, {"level_set": "y - 0.7"}, {"accuracy": 0.01, "source": 1e-9}])
def test_a_dirichlet_condition_inside_the_mesh_holds_on_both_sides(halves, more):
    boundary = [held("left", 1), held("middle", 0), held("right", 3), "neumann"]
    result = solved(halves | more, boundary=boundary)
    wanted = {"left": 2, "middle": -8, "right": 6, "4": 0}
    assert result.fluxes == pytest.approx({k: v * result.volume for k, v in wanted.items()})
    assert result.error_estimate < 1e-6


@pytest.mark.parametrize("materials", [None, METALS], ids=["one", "two"])
@pytest.mark.parametrize("alpha", [None, 3])
@pytest.mark.parametrize("level_set", [None, "y - 0.7"])
def test_other_conditions_inside_the_mesh_are_sheet_sources(halves, materials, alpha, level_set):
    kind = "robin" if alpha else "neumann"
    sheet = {"name": "sheet", "kind": kind, "part": "middle", "value": 5, "alpha": alpha}
    boundary = [held("ends", 0), "neumann", sheet]
    result = solved(halves, materials=materials, level_set=level_set, boundary=boundary)
    conductance = 802 if materials else 4
    peak = 5 / (conductance + (alpha or 0))
    assert result.maximum == pytest.approx(peak)
    assert result.fluxes["sheet"] == pytest.approx(conductance * peak * result.volume)
    assert result.fluxes["ends"] == pytest.approx(-result.fluxes["sheet"])
    assert result.error_estimate < 1e-6


@coarse
def test_where_narrows_a_condition_inside_the_mesh(halves):
    sheet = {"name": "sheet", "kind": "neumann", "part": "middle", "value": 1, "where": "x < 1"}
    assert solved(halves, boundary=[sheet]).fluxes == pytest.approx({"sheet": 1, "rest": -1})


@pytest.mark.parametrize("order", [1, 2])
def test_groups_and_shapes_share_the_materials(halves, order):
    rod = {"name": "rod", "kappa": 5, "level_set": "hypot(x - 0.5, y - 0.45) - 0.3", "exact": "x"}
    left, right = (
        {"part": "copper", "exact": "2 - y"},
        {"part": "both", "kappa": 9, "exact": "x + y"},
    )
    result = solved(halves, order=order, materials=[left, rod, right], level_set="y - 0.9")
    volumes = [own["volume"] for own in result.materials.values()]
    assert volumes == pytest.approx(
        [0.45, 0.045 * np.pi, 0.45 - 0.045 * np.pi], rel=0.15 / order**6
    )
    assert result.error_h1 < 1e-7
    points = np.array([[0.4, 0.5, 0.5], [0.6, 0.5, 0.5], [0.9, 0.5, 0.5]])
    assert result.solution(points[:, : result.solution.space.geometry.background.dimension]) == (
        pytest.approx([1.5, 0.6, 1.4])
    )


def test_cells_of_no_material_are_left_out_with_a_warning(halves):
    boundary = [held("left", 1), held("middle", 0), "neumann"]
    with pytest.warns(cutdg.CutDGWarning, match="in no material's group"):
        result = solved(halves, materials=[{"part": "copper"}], boundary=boundary)
    assert (result.volume, result.fluxes["left"]) == pytest.approx((0.5, 2))


def test_a_last_material_after_shapes_takes_the_rest_whatever_its_name(halves):
    result = solved(halves, materials=[{"level_set": "x - 0.2"}, {"name": "steel"}], exact="x")
    assert result.materials["steel"]["volume"] == pytest.approx(0.8)


@pytest.mark.parametrize(
    ("materials", "message"),
    [
        ([{"part": "gold"}], "'gold' is no group of cells in halves.msh, which has 'copper'"),
        ([{"name": "gold"}, {}], "list it last, or name it after one of the groups"),
        ([{"part": "steel", "level_set": "x"}], "not both"),
    ],
)
def test_a_material_without_its_group_is_refused(halves, materials, message):
    with pytest.raises(cutdg.InputError, match=f"materials: 1: .*{message}"):
        cutdg.Problem(**halves, materials=materials)
