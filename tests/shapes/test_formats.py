"""One shape gives the same answers in whichever format it was saved."""

import imagecodecs
import meshio
import numpy as np
import pytest
import pyvista as pv
import tifffile
from conftest import run
from parts import QUADS, block, measured, text_stl
from PIL import Image, ImageOps

import cutdg

pytestmark = pytest.mark.filterwarnings("ignore::cutdg.CutDGWarning")

STACK = np.random.default_rng(0).random((6, 7, 12)) < 0.4  # [z, y, x]
MASK, BYTES = STACK[0], np.uint8(255) * STACK


def read(level_set):
    """Return the marked pixels as they were saved, the body, and the warnings."""
    problem = cutdg.Problem(level_set=level_set)
    body = problem.domain.bodies[0]
    return body.voxels.T, body, " ".join(problem.warnings)


def with_palette(indices, colours):
    picture = Image.fromarray(np.uint8(indices))
    picture.putpalette(np.ravel(colours).tolist())
    return picture


def cmyk(mask):
    return Image.fromarray(np.uint8(255) * mask).convert("RGB").convert("CMYK")


WRITERS = {
    **{
        f"palette.{suffix}": lambda path: with_palette(~MASK, [[255] * 3, [0] * 3]).save(path)
        for suffix in ("png", "bmp", "tif")
    },
    "red.png": lambda path: with_palette(~MASK, [[200, 0, 0], [0] * 3]).save(path),
    "clear.png": lambda path: with_palette(~MASK, [[9] * 3] * 2).save(path, transparency=1),
    "bits.png": lambda path: Image.fromarray(MASK).save(path),
    "bits.tif": lambda path: Image.fromarray(MASK).save(path),
    "white.tif": lambda path: tifffile.imwrite(path, ~BYTES[0], photometric="miniswhite"),
    "fax.tif": lambda path: tifffile.imwrite(path, ~MASK, photometric="miniswhite", metadata=None),
    "inks.tif": lambda path: cmyk(MASK).save(path),
    "deep.png": lambda path: path.write_bytes(
        imagecodecs.png_encode(np.uint16(np.dstack([MASK] * 3)))
    ),
    "deep.tif": lambda path: tifffile.imwrite(path, np.uint16(np.dstack([MASK] * 3))),
}


@pytest.mark.parametrize("name", WRITERS)
def test_a_picture_is_what_a_viewer_shows(tmp_path, name):
    WRITERS[name](tmp_path / name)
    marked, _, warnings = read(tmp_path / name)
    assert np.array_equal(marked, MASK)
    assert not warnings


def test_a_cmyk_jpeg_is_not_inverted(tmp_path):
    cmyk(large := MASK.repeat(8, 0).repeat(8, 1)).save(path := tmp_path / "inks.jpg", quality=100)
    body = cutdg.Problem(level_set={"image": path, "level": 128, "inside": "above"}).domain.bodies[
        0
    ]
    assert np.array_equal(body(*np.indices(large.shape, dtype=float)[::-1]) < 0, large)


@pytest.mark.parametrize("suffix", ["png", "tif"])
@pytest.mark.parametrize("orientation", range(1, 9))
def test_the_orientation_is_applied(tmp_path, suffix, orientation):
    picture = Image.fromarray(BYTES[0])
    picture.getexif()[274] = orientation
    picture.save(path := tmp_path / f"turned.{suffix}", exif=picture.getexif())
    assert np.array_equal(read(path)[0], np.asarray(ImageOps.exif_transpose(picture)) > 0)


@pytest.mark.parametrize(
    "colours", [[[68, 1, 84], [33, 145, 140], [253, 231, 37]], [[0] * 3, [255] * 3, [90] * 3]]
)
def test_a_palette_keeps_its_labels(tmp_path, colours):
    labels = STACK[0] + np.uint8(STACK[1])
    with_palette(labels, colours).save(path := tmp_path / "labels.png")
    assert np.array_equal(read({"image": path, "label": 2})[0], labels == 2)
    marked, _, warnings = read(path)
    assert np.array_equal(marked, labels > 0)
    assert "choose with 'label'" in warnings


def test_slices_with_different_palettes_agree(tmp_path):
    for z, plane in enumerate(STACK):
        colours = np.roll([[0] * 3, [255] * 3], z, axis=0)
        with_palette(plane ^ bool(z % 2), colours).save(tmp_path / f"{z}.png")
    assert np.array_equal(read(tmp_path)[0], STACK)


@pytest.mark.parametrize("stops", [[1], [5], [2, 3]])
def test_appended_pages_belong_to_the_stack(tmp_path, stops):
    for part in np.split(BYTES, stops):
        tifffile.imwrite(tmp_path / "s.tif", part, append=True, photometric="minisblack")
    assert np.array_equal(read(tmp_path / "s.tif")[0], STACK)


def ome(*sides):
    names = [f"PhysicalSize{axis}{kind}" for axis in "XYZ" for kind in ("", "Unit")]
    return {"axes": "ZYX", **dict(zip(names, sides, strict=True))}


@pytest.mark.parametrize(
    ("options", "spacing", "unit"),
    [
        ({"ome": True, "metadata": ome(500, "nm", 250, "nm", 2, "µm")}, [0.5, 0.25, 2], "µm"),
        ({"ome": True, "metadata": ome(5, "mm", 2, "mm", 3, "mm")}, [5, 2, 3], "mm"),
        ({"metadata": {"spacing": 300, "unit": "um", "zunit": "nm"}}, [0.5, 0.25, 0.3], "µm"),
        ({"metadata": {"spacing": 3, "unit": "\\u00B5m"}}, [0.5, 0.25, 3], "µm"),
        ({"metadata": {"spacing": 3, "unit": "pixel"}}, [0.5, 0.25, 3], None),
    ],
)
def test_a_stacks_units_are_read_and_reported(tmp_path, options, spacing, unit):
    if "ome" not in options:
        options = {
            "imagej": True,
            "resolution": (2, 4),
            "metadata": options["metadata"] | {"axes": "ZYX"},
        }
    tifffile.imwrite(path := tmp_path / "s.tif", 0 * BYTES + 1, **options)
    assert read(path)[1].grid.spacing == pytest.approx(spacing)
    assert cutdg.solve(cutdg.Problem(level_set=path, cells=2)).summary().get("length_unit") == unit


def test_of_several_images_the_largest_comes_with_its_own_spacing(tmp_path):
    with tifffile.TiffWriter(path := tmp_path / "s.ome.tif") as writer:
        writer.write(BYTES[:, ::2, ::2], photometric="minisblack", metadata=ome(*[8, "mm"] * 3))
        writer.write(BYTES, metadata=ome(*[4, "mm"] * 3))
    marked, body, warnings = read(path)
    assert np.array_equal(marked, STACK)
    assert body.grid.spacing == pytest.approx([4] * 3)
    assert "it holds 2 images" in warnings


@pytest.mark.parametrize("kind", ["ome", "imagej"])
@pytest.mark.parametrize(("axes", "noun"), [("CYX", "channels"), ("TYX", "times")])
def test_channels_and_times_are_not_slices(tmp_path, kind, axes, noun):
    tifffile.imwrite(tmp_path / "s.tif", BYTES, metadata={"axes": axes}, **{kind: True})
    with pytest.raises(cutdg.InputError, match=f"its 6 pages are {noun}, not slices"):
        read(tmp_path / "s.tif")


CORNERS = np.indices((2, 2, 2)).reshape(3, -1).T * [1.0, 2, 3]
TRIANGLES = QUADS[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3).astype(np.int32)


@pytest.mark.parametrize("name", ["binary.ply", "text.ply", "p.obj", "p.vtu", "p.vtk", "text.stl"])
def test_double_precision_survives_far_from_the_origin(tmp_path, name):
    mesh = meshio.Mesh(0.3 * CORNERS + [512345.6, 5412345.7, 102.3], [("triangle", TRIANGLES)])
    mesh.write(tmp_path / name, **{"binary": False} if "text" in name else {})
    assert measured(tmp_path / name)[0] == pytest.approx(0.3**3 * 6, rel=1e-6)


@pytest.mark.parametrize("binary", [False, True])
def test_a_ply_file_may_mix_polygons_and_have_colours(tmp_path, binary):
    faces = [[4, *QUADS[0]], *([3, *t] for t in TRIANGLES[2:6]), *([4, *q] for q in QUADS[3:])]
    cube = pv.PolyData(CORNERS, np.concatenate(faces))
    colours = np.full((cube.n_cells, 3), 7, dtype=np.uint8)
    cube.save(tmp_path / "p.ply", binary=binary, texture=colours)
    assert measured(tmp_path / "p.ply")[:2] == pytest.approx((6, 22))


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "names",
    [
        ["scalar_Roughness_(0.1)", "scalar_Roughness_(0.2)"],
        ["x-velocity", "x velocity"],
        ["comment", "element"],
        ["größe", "größe"],
    ],
)
def test_a_ply_header_may_hold_any_names_and_comments(tmp_path, names, newline):
    lines = ["ply", "format binary_little_endian 1.0", "comment not ascii until end_header"]
    lines += ["comment " + "long " * 20_000, "element vertex 8"]
    lines += [f"property float {name}" for name in [*names, *"xyz"]]
    lines += ["element face 6", "property list int int vertex_indices", "end_header", ""]
    vertices = np.column_stack([np.ones((8, 2)), CORNERS]).astype("<f4").tobytes()
    faces = np.insert(QUADS, 0, 4, axis=1).astype("<i4").tobytes()
    (path := tmp_path / "p.ply").write_bytes(newline.join(lines).encode() + vertices + faces)
    assert cutdg.Problem(level_set=path).domain.bodies[0].solid.measures.volume == pytest.approx(6)


@pytest.mark.parametrize("name", ["größe".encode("latin-1"), "größe".encode(), b"gr%F6%DFe"])
def test_a_vtk_arrays_name_may_be_in_any_encoding(tmp_path, name):
    image = pv.ImageData(dimensions=STACK.shape[::-1])
    image["mask"] = STACK.ravel().astype(int)
    image.save(path := tmp_path / "s.vtk", binary=False)
    path.write_bytes(path.read_bytes().replace(b"mask", name))
    assert np.array_equal(read({"image": path, "array": "größe"})[0], STACK)


OBJ = "".join(
    [
        "# Würfel\nmtllib missing.mtl\nvn 0 0 1\nvt 0 0\n",
        *(f"v {x} {y} {z} 0.5 0.5 0.5\n" for x, y, z in CORNERS),
    ]
    + [f"f {a + 1}/1 {b - 8}//1 \\\n\t{c + 1}/1/1 {d + 1}  # a face\n" for a, b, c, d in QUADS]
)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("case", [str.lower, str.upper])
def test_text_files_are_read_in_any_encoding(tmp_path, encoding, newline, case):
    stl = text_stl(tmp_path / "p.stl", block(upper=(1, 2, 3))).read_text()
    for name, text in (("p.obj", OBJ), ("p.stl", stl)):
        (tmp_path / case(name)).write_text(case(text), encoding, newline=newline)
        problem = tmp_path / "p.yaml"
        problem.write_text(
            case(f"# Größe\nlevel_set: {name}\ncells: 2\n"), encoding, newline=newline
        )
        body = cutdg.Problem.from_file(problem).domain.bodies[0]
        assert body.solid.measures.volume == pytest.approx(6)


@pytest.mark.parametrize("name", ["p.obj", "p.ply", "text.ply", "p.vtp", "p.png", "p.ome.tif"])
def test_damage_never_gives_a_traceback(tmp_path, name):
    if name.endswith((".png", ".tif")):
        tifffile.imwrite(tmp_path / name, BYTES) if "tif" in name else WRITERS["red.png"](
            tmp_path / name
        )
    else:
        pv.PolyData.from_regular_faces(CORNERS, TRIANGLES).save(
            tmp_path / name, binary="text" not in name
        )
    data, random, refused = (tmp_path / name).read_bytes(), np.random.default_rng(0), 0
    for number, at in enumerate(random.integers(len(data), size=40).tolist()):
        tail = [b"", bytes([random.integers(256)]) + data[at + 1 :]][number % 2]
        (path := tmp_path / f"{number}{name}").write_bytes(data[:at] + tail)
        try:
            cutdg.Problem(level_set=path)
        except cutdg.InputError:
            refused += 1
    assert refused


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("part.step", "STEP files are not read; export the part's surface as STL"),
        ("My Part.SLDPRT", "SolidWorks files are not read"),
        ("part.x_t", "Parasolid"),
        ("part.3mf", "3MF"),
        ("part.inp", "Abaqus files are not read; convert it"),
        ("part.msh", "give it under the key 'mesh'"),
        ("scan.nrrd", "NRRD files are not read; save it as TIFF"),
        ("part.xyz", "no formula, nor a file of a format that is read: .stl"),
        ({"surface": "part.iges"}, "IGES files are not read"),
    ],
)
def test_a_format_that_is_not_read_is_named(name, message):
    for keys in ({"level_set": name}, {"materials": [{"level_set": name}], "box": [[0, 1]] * 3}):
        with pytest.raises(cutdg.InputError, match=f"level_set: .*{message}"):
            cutdg.Problem(**keys)


def test_the_command_shows_a_files_warning_plainly(tmp_path):
    tifffile.imwrite(tmp_path / "s.tif", MASK)
    (tmp_path / "p.yaml").write_text("level_set: s.tif\ncells: 4")
    assert run("solve", tmp_path / "p.yaml").stderr.startswith("cutdg: warning: s.tif: it holds")
