"""A file that is cut short or damaged is refused, and never gives another shape."""

import gzip
import logging
import struct
import tracemalloc
import zlib
from functools import partial

import nibabel
import numpy as np
import pytest
import pyvista as pv
import tifffile
from conftest import ROOT
from parts import binary_stl, block, text_stl
from PIL import Image

import cutdg

pytestmark = pytest.mark.filterwarnings("ignore::cutdg.CutDGWarning")

STACK = np.uint8(255) * (np.random.default_rng(0).random((6, 18, 20)) < 0.4)  # [z, y, x]
CUBES = block(), block((2, 0, 0), (3.5, 1, 1))
SURFACE = pv.PolyData.from_regular_faces(
    np.reshape(CUBES, (-1, 3)), np.arange(72).reshape(-1, 3)
).clean()
IMAGE = pv.ImageData(dimensions=STACK.shape[::-1], spacing=(1, 2, 3))
IMAGE["mask"] = STACK.ravel()
GRID = IMAGE.cast_to_rectilinear_grid()
GRID["mask"] = STACK.ravel() / 255
TETRAHEDRA = pv.ImageData(dimensions=(3, 3, 3)).to_tetrahedra(pass_cell_ids=False)
TETRAHEDRA.clear_data()
ZYX = {"axes": "ZYX", "spacing": 3, "unit": "mm"}


def tiff(**options):
    return lambda path: tifffile.imwrite(path, STACK, **options)


def pillow_stack(path, **options):
    first, *others = map(Image.fromarray, STACK)
    first.save(path, save_all=True, append_images=others, **options)


def nifti(path):
    nibabel.save(nibabel.Nifti1Image(STACK, np.eye(4)), path)


def through_meshio(data, **options):
    return lambda path: pv.to_meshio(data).write(path, **options)


def appended(data, kind, is_compressed):
    """Return a writer of XML with raw data at its end, as ParaView saves it."""

    def write(path):
        from vtkmodules import vtkIOXML

        writer = getattr(vtkIOXML, f"vtkXML{kind}Writer")()
        writer.SetInputData(data)
        writer.SetFileName(str(path))
        writer.EncodeAppendedDataOff()
        writer.SetCompressorType(int(is_compressed))
        writer.Write()

    return write


def copied(name):
    return lambda path: path.write_bytes((ROOT / "tests/mesh/gmsh" / name).read_bytes())


def vtk_writers(name, data, suffix, kind):
    return {
        f"{name}.vtk": data.save,
        f"{name} text.vtk": partial(data.save, binary=False),
        f"{name}.{suffix}": data.save,
        f"{name} text.{suffix}": partial(data.save, binary=False),
        f"{name} raw.{suffix}": appended(data, kind, is_compressed=False),
        f"{name} packed.{suffix}": appended(data, kind, is_compressed=True),
    }


WRITERS = {
    "s.npy": lambda path: np.save(path, STACK),
    "s.raw": STACK.tofile,
    "s.nii": nifti,
    "s.nii.gz": nifti,
    **{f"s.{kind}": Image.fromarray(STACK[0]).save for kind in ("png", "bmp", "jpg", "tif")},
    "shaped.tif": tiff(),
    "pages.tif": tiff(metadata=None),
    "lzw.tif": tiff(metadata=None, compression="lzw", rowsperstrip=4),
    "tiles.tif": tiff(tile=(16, 16), compression="zlib", bigtiff=True),
    "imagej.tif": tiff(imagej=True, metadata=ZYX),
    "imagej one page.tif": tiff(imagej=True, metadata=ZYX, truncate=True),
    "s.ome.tif": tiff(metadata={"axes": "ZYX", "PhysicalSizeX": 2}),
    "pillow.tif": pillow_stack,
    "libtiff.tif": partial(pillow_stack, compression="packbits"),
    **vtk_writers("image", IMAGE, "vti", "ImageData"),
    "grid.vtk": GRID.save,
    "grid text.vtk": partial(GRID.save, binary=False),
    "s.stl": lambda path: binary_stl(path, *CUBES),
    "text.stl": lambda path: text_stl(path, *CUBES),
    "s.ply": SURFACE.save,
    "text.ply": partial(SURFACE.save, binary=False),
    **vtk_writers("surface", SURFACE, "vtp", "PolyData"),
    **vtk_writers("mesh", TETRAHEDRA, "vtu", "UnstructuredGrid"),
    "mesh 4.2.vtk": through_meshio(TETRAHEDRA, file_format="vtk42"),
    "mesh gmsh.vtk": copied("l_shape.vtk"),
    "mesh 2.2 binary.msh": through_meshio(TETRAHEDRA, file_format="gmsh22"),
    **{f"mesh {v}.msh": copied(f"l_shape_{v}.msh") for v in ("2.2", "4.1", "4.1_binary")},
}


def contents(path):
    """Return the numbers that a file's mesh or shape consists of."""
    if "mesh" in path.name:
        mesh = cutdg.Problem(mesh=path).domain.mesh
        return mesh.points.tolist(), mesh.cells.tolist(), mesh.groups
    raw = {"image": path, "shape": STACK.shape[::-1], "dtype": "uint8"}
    body = cutdg.Problem(level_set=raw if path.suffix == ".raw" else path).domain.bodies[0]
    return (
        body.voxels if hasattr(body, "voxels") else body.solid.shells.corners
    ).tolist(), body.box


def saved(path, data):
    path.write_bytes(data)
    return path


@pytest.mark.parametrize("name", WRITERS)
def test_a_file_cut_short_is_refused_or_gives_the_same(tmp_path, capfd, caplog, name):
    WRITERS[name](path := tmp_path / name)
    whole, data = contents(path), path.read_bytes()
    capfd.readouterr()
    for length in np.linspace(0, len(data), 22, dtype=int)[1:-1]:
        try:
            assert contents(saved(tmp_path / f"{length} {name}", data[:length])) == whole, length
        except cutdg.InputError:
            continue
    assert capfd.readouterr() == ("", "")
    assert not caplog.records


def test_a_text_stl_file_cut_between_its_bodies_is_refused(tmp_path):
    first = text_stl(tmp_path / "p.stl", CUBES[0]).read_text()
    for number, text in enumerate([first.removesuffix("endsolid part"), first + "\nsolid next\n"]):
        with pytest.raises(cutdg.InputError, match="incomplete: its last line is not 'endsolid'"):
            contents(saved(tmp_path / f"{number}.stl", text.encode()))


@pytest.mark.parametrize("ending", ["v 5 5 5\nv 6 5 5", "f 1 2"])
def test_an_obj_file_cut_inside_a_line_is_refused(tmp_path, ending):
    through_meshio(SURFACE)(path := tmp_path / "p.obj")
    text = path.read_text()
    assert contents(saved(tmp_path / "a.obj", text.rstrip().encode())) == contents(path)
    assert contents(saved(tmp_path / "b.obj", f"{text}{ending}\n".encode())) == contents(path)
    with pytest.raises(cutdg.InputError, match="incomplete: it ends in the middle of a line"):
        contents(saved(tmp_path / "c.obj", f"{text}{ending}".encode()))


@pytest.mark.parametrize("name", ["s.ply", "text.ply"])
def test_a_ply_file_with_more_faces_than_its_count_is_refused(tmp_path, name):
    WRITERS[name](path := tmp_path / name)
    with pytest.raises(cutdg.InputError, match="more rows than its header counts"):
        contents(saved(path, path.read_bytes().replace(b"face 24", b"face 12")))


def test_a_binary_stl_file_with_more_triangles_than_its_count_is_refused(tmp_path):
    second = binary_stl(tmp_path / "second.stl", CUBES[1]).read_bytes()[84:]
    assert contents(binary_stl(tmp_path / "padded.stl", CUBES[0], tail=bytes(100)))
    with pytest.raises(cutdg.InputError, match="more than the 12 triangles"):
        contents(binary_stl(tmp_path / "p.stl", CUBES[0], tail=second))


def test_a_tetrahedrons_type_cut_to_one_digit_is_refused(tmp_path):
    WRITERS["mesh text.vtk"](path := tmp_path / "mesh.vtk")
    with pytest.raises(cutdg.InputError, match="more vertices than its type allows"):
        contents(saved(path, path.read_bytes().rstrip()[:-1]))


def test_a_parallel_vtk_file_needs_all_of_each_piece(tmp_path):
    WRITERS["mesh raw.vtu"](piece := tmp_path / "mesh.vtu")
    text = (
        b'<VTKFile type="PUnstructuredGrid"><PUnstructuredGrid><PPoints><PDataArray type="Float32" '
        b'NumberOfComponents="3"/></PPoints><Piece Source="mesh.vtu"/></PUnstructuredGrid>'
        b"</VTKFile>"
    )
    assert contents(saved(tmp_path / "mesh.pvtu", text)) == contents(piece)
    saved(piece, piece.read_bytes()[:-50])
    with pytest.raises(cutdg.InputError, match=r"mesh\.vtu: the file is damaged or incomplete"):
        contents(saved(tmp_path / "mesh cut.pvtu", text))


def test_an_ome_stack_needs_all_its_files(tmp_path):
    planes = "".join(
        f'<TiffData FirstZ="{3 * n}" PlaneCount="3"><UUID FileName="{n}.ome.tif">{n}</UUID>'
        "</TiffData>"
        for n in range(2)
    )
    for n in range(2):
        xml = (
            f'<?xml version="1.0"?><OME UUID="{n}"><Image><Pixels DimensionOrder="XYZCT" '
            f'Type="uint8" SizeX="20" SizeY="18" SizeZ="6" SizeC="1" SizeT="1">{planes}'
            "</Pixels></Image></OME>"
        )
        options = {"description": xml, "metadata": None, "photometric": "minisblack"}
        tifffile.imwrite(tmp_path / f"{n}.ome.tif", STACK[3 * n : 3 * n + 3], **options)
    assert contents(tmp_path / "0.ome.tif")[0] == (STACK.T > 0).tolist()
    (tmp_path / "0.ome.tif").unlink()
    with pytest.raises(cutdg.InputError, match="incomplete: some of its pages are missing"):
        contents(tmp_path / "1.ome.tif")


def test_tifffiles_errors_count_even_if_the_user_silenced_them(tmp_path, caplog):
    caplog.set_level(logging.CRITICAL, "tifffile")
    WRITERS["imagej one page.tif"](path := tmp_path / "s.tif")
    with pytest.raises(cutdg.InputError, match="incomplete: tifffile reports"):
        contents(saved(path, path.read_bytes()[:-100]))
    assert logging.getLogger("tifffile").level == logging.CRITICAL


def test_a_description_of_another_shape_does_not_spoil_whole_pages(tmp_path):
    tifffile.imwrite(tmp_path / "s.tiff", STACK, description='{"shape": [6, 7, 7]}', metadata=None)
    (folder := tmp_path / "slices").mkdir()
    for z, plane in enumerate(STACK):  # Bio-Formats describes the whole stack in each slice
        options = {"description": "ImageJ=\nimages=6\nslices=6", "metadata": None}
        tifffile.imwrite(folder / f"{z}.tif", plane, **options)
    assert contents(folder)[0] == contents(tmp_path / "s.tiff")[0] == (STACK.T > 0).tolist()


def test_a_wrong_checksum_is_refused(tmp_path):
    nifti(tmp_path / "s.nii")
    packed = gzip.compress((tmp_path / "s.nii").read_bytes(), compresslevel=0)
    Image.fromarray(STACK[0]).save(tmp_path / "s.png", compress_level=0)
    for name, data in {"s.nii.gz": packed, "s.png": (tmp_path / "s.png").read_bytes()}.items():
        at = data.rindex(b"\xff\xff", 0, -30)
        with pytest.raises(cutdg.InputError, match=r"damaged.*(CRC|checksum)"):
            contents(saved(tmp_path / name, data[:at] + b"\0" + data[at + 1 :]))


def resized_png(path, width, height):
    WRITERS["s.png"](path)
    data = path.read_bytes()
    head = b"IHDR" + struct.pack(">II", width, height) + data[24:29]
    return saved(path, data[:12] + head + struct.pack(">I", zlib.crc32(head)) + data[33:])


def test_a_png_file_with_too_few_rows_is_refused(tmp_path):
    with pytest.raises(cutdg.InputError, match="damaged or incomplete"):
        contents(resized_png(tmp_path / "s.png", 20, 25))


def test_a_false_header_is_refused_before_anything_is_allocated(tmp_path):
    def changed(name, old, new):
        WRITERS[name](path := tmp_path / name)
        assert old in path.read_bytes()
        return saved(path, path.read_bytes().replace(old, new))

    paths = [
        resized_png(tmp_path / "s.png", 9000, 9000),
        changed("s.npy", b"(6, 18, 20), }    ", b"(600, 180, 900), }"),
        changed("s.nii", struct.pack("3h", 6, 18, 20), struct.pack("3h", 500, 500, 500)),
        changed("image.vtk", b"POINT_DATA 2160", b"POINT_DATA 99000000"),
        changed("surface text.vtk", b"POINTS 16", b"POINTS 99000000"),
        changed("image raw.vti", b"0 19 0 17 0 5", b"0 499 0 499 0 499"),
        changed("mesh.vtu", b'NumberOfPoints="27"', b'NumberOfPoints="99000000"'),
        changed("mesh 4.1.msh", b"\n0 1 0 1\n", b"\n99000000 1 1 1\n"),
    ]
    for name, options in {"plain.tif": {}, "tiled.tif": {"tile": (16, 16)}}.items():
        paths.append(tmp_path / name)
        compression = "zlib" if options else None
        tifffile.imwrite(paths[-1], STACK[0], metadata=None, compression=compression, **options)
        with tifffile.TiffFile(paths[-1], mode="r+") as file:
            file.pages.first.tags["ImageWidth"].overwrite(5_000_000)
    tracemalloc.start()
    try:
        for path in paths:
            with pytest.raises(cutdg.InputError, match="the file is damaged or incomplete: "):
                contents(path)
        assert tracemalloc.get_traced_memory()[1] < 40e6
    finally:
        tracemalloc.stop()
