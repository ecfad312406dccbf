"""Scans are read as their files place them, and keep their topology and volume."""

import nibabel
import numpy as np
import pytest
import pyvista as pv
import tifffile
from conftest import geometry_of
from parts import measured, pores, two_walls
from PIL import Image
from scipy import ndimage

import cutdg
from cutdg._runtime.graphs import components
from cutdg.shapes.image import net, voxels
from cutdg.shapes.sources import shape_files

pytestmark = pytest.mark.filterwarnings("ignore::cutdg.CutDGWarning")
UNIT = [[0, 1]] * 3
BALL = 4 / 3 * np.pi * 0.35**3
# No turn or mirror of the axes leaves this as it is.
MARKED = np.random.default_rng(0).random((5, 7, 12)) < 0.5
BYTES = np.uint8(255) * MARKED
SPACING = np.array([0.5, 0.25, 2])


def radii(*shape):
    grid = np.meshgrid(*(np.linspace(0, 1, n) for n in shape), indexing="ij")
    return np.linalg.norm(np.stack(grid, axis=-1) - [0.45, 0.5, 0.55], axis=-1)


@pytest.fixture
def saved(tmp_path):
    def save(array, **keys):
        np.save(path := tmp_path / f"scan {len(list(tmp_path.iterdir()))}.npy", array)
        return {"image": path, **keys}

    return save


def assert_placed(level_set, marked=MARKED, spacing=1, origin=0):
    domain = cutdg.Problem(level_set=level_set).domain
    centres = origin + spacing * np.moveaxis(np.indices(marked.shape), 0, -1)
    extent = centres.reshape(-1, marked.ndim)[[0, -1]].T
    assert domain.bodies[0].bounds == pytest.approx(extent)
    assert np.array_equal(domain.level_set(centres) < 0, marked)


def test_tiff_stacks_keep_their_axes_and_spacing(tmp_path):
    tifffile.imwrite(tmp_path / "bits.tif", MARKED.T)
    tifffile.imwrite(tmp_path / "packed.TIFF", BYTES.T, compression="lzw")
    for plane in BYTES.T:
        tifffile.imwrite(tmp_path / "paged.tif", plane, append=True)
    for name in ("bits.tif", "packed.TIFF", "paged.tif"):
        assert_placed(tmp_path / name)
    assert_placed({"image": tmp_path / "bits.tif", "spacing": SPACING}, spacing=SPACING)

    metadata = {"axes": "ZYX", "spacing": 2}
    tifffile.imwrite(tmp_path / "j.tif", BYTES.T, imagej=True, resolution=(2, 4), metadata=metadata)
    sizes = {
        f"PhysicalSize{axis}": step for axis, step in zip("XYZ", SPACING.tolist(), strict=True)
    }
    tifffile.imwrite(tmp_path / "ome.tif", BYTES.T, ome=True, metadata={"axes": "ZYX", **sizes})
    for name in ("j.tif", "ome.tif"):
        assert_placed(tmp_path / name, spacing=SPACING)


def test_pictures_and_folders_of_them_are_read_in_natural_order(tmp_path):
    (folder := tmp_path / "slices").mkdir()
    for index, plane in enumerate(BYTES.T):
        Image.fromarray(plane).convert(["L", "RGB", "RGBA"][index % 3]).save(
            folder / f"z{index}.png"
        )
    (folder / "notes.txt").write_text("not a slice")
    assert_placed(folder)
    assert_placed(folder / "z1.png", MARKED[..., 1])
    assert shape_files("slices", tmp_path) == [folder / f"z{index}.png" for index in range(12)]
    assert shape_files("x - 1", tmp_path) == []


def test_nifti_images_are_placed_by_their_affine(tmp_path):
    affine = np.array([[0, 0.5, 0, 1], [0.25, 0, 0, 2], [0, 0, -2, 25], [0, 0, 0, 1]])
    stored = BYTES.transpose(1, 0, 2)[..., ::-1]
    nibabel.save(nibabel.Nifti1Image(stored, affine), tmp_path / "scan.nii.gz")
    assert_placed(tmp_path / "scan.nii.gz", spacing=SPACING, origin=np.array([1, 2, 3]))


def test_raw_arrays_have_x_fastest(tmp_path):
    (path := tmp_path / "scan.raw").write_bytes(MARKED.astype(">u2").tobytes(order="F"))
    assert_placed({"image": path, "shape": [5, 7, 12], "dtype": ">u2"})
    with pytest.raises(cutdg.InputError, match="has 840 bytes, but 'shape' and 'dtype' describe"):
        cutdg.Problem(level_set={"image": path, "shape": [5, 7, 12], "dtype": "uint8"})
    with pytest.raises(cutdg.InputError, match="a raw array needs its layout"):
        cutdg.Problem(level_set=path)


def test_vtk_images_may_be_legacy_mirrored_or_name_an_array_twice(tmp_path):
    legacy = pv.ImageData(dimensions=np.add(MARKED.shape, 1), spacing=SPACING)
    legacy.cell_data["phase"] = BYTES.ravel(order="F")
    legacy.save(tmp_path / "legacy.vtk")
    assert_placed(tmp_path / "legacy.vtk", spacing=SPACING, origin=SPACING / 2)
    assert np.array(cutdg.Problem(level_set=tmp_path / "legacy.vtk").domain.box).ravel() == (
        pytest.approx(legacy.bounds)
    )

    mirrored = pv.ImageData(dimensions=MARKED.shape, origin=(2, 0, 0))
    mirrored.SetSpacing(*SPACING * [-1, 1, 1])
    mirrored.point_data["phase"] = BYTES[::-1].ravel(order="F")
    mirrored.cell_data["phase"] = np.zeros(mirrored.n_cells)
    mirrored.save(tmp_path / "mirrored.vti")
    assert_placed(tmp_path / "mirrored.vti", spacing=SPACING)


def test_too_many_voxels_are_refused_from_the_header(tmp_path):
    shape = (2000, 2000, 2000)
    with (tmp_path / "large.npy").open("wb") as stream:
        header = {"descr": "|u1", "fortran_order": False, "shape": shape}
        np.lib.format.write_array_header_1_0(stream, header)
    (tmp_path / "large.vti").write_text('<VTKFile><ImageData WholeExtent="0 2000 0 2000 0 2000">')
    (tmp_path / "large.vtk").write_text("#\nDATASET STRUCTURED_POINTS\nDIMENSIONS 2001 2001 2001\n")
    header = nibabel.Nifti1Header()
    header.set_data_shape(shape)
    (tmp_path / "large.nii").write_bytes(header.binaryblock + bytes(4))
    tifffile.imwrite(tmp_path / "large.tif", np.zeros((2, 2), np.uint8), metadata=None)
    with tifffile.TiffFile(tmp_path / "large.tif", mode="r+") as file:
        for tag in ("ImageWidth", "ImageLength", "RowsPerStrip"):
            file.pages.first.tags[tag].overwrite(50_000)
    for path in tmp_path.iterdir():
        with pytest.raises(cutdg.InputError, match="voxels, and the limit is"):
            cutdg.Problem(level_set=path)


@pytest.mark.parametrize("suffix", ["tif", "png", "nii", "nii.gz", "vti"])
def test_damaged_images_are_refused_quietly(tmp_path, capfd, caplog, suffix):
    (path := tmp_path / f"junk.{suffix}").write_text("junk" * 200)
    with pytest.raises(cutdg.InputError, match=f"junk.{suffix}: the file is damaged"):
        cutdg.Problem(level_set=path)
    assert capfd.readouterr() == ("", "")
    assert not caplog.records


def test_a_mask_has_the_volume_and_the_area_of_its_ball(saved):
    mask = np.uint8(255) * (radii(40, 40, 40) < 0.35)
    volume, area, warnings = measured(saved(mask, inside="above"), 9, box=UNIT)
    assert (volume, area) == pytest.approx((BALL, 4 * np.pi * 0.35**2), rel=0.01)
    assert not warnings
    assert measured(saved(mask, inside="below"), box=UNIT)[0] == pytest.approx(1 - volume)
    assert measured(saved(mask, inside="above", level=0), box=UNIT)[0] == pytest.approx(volume)


def test_stretched_voxels_do_not_shrink_the_shape(saved):
    volume = measured(saved(radii(64, 64, 12) < 0.35), box=UNIT)[0]
    assert volume == pytest.approx(BALL, rel=0.01)


def test_grey_values_and_several_labels_are_warned_of(saved):
    grey = (50 + 150 / (1 + np.exp(30 * (radii(24, 24, 24) - 0.35)))).astype(np.uint8)
    volume, _, (warning,) = measured(saved(grey), box=UNIT)
    assert volume == pytest.approx(1)
    assert "values from 50 to 199" in warning
    assert "level: 124.5, inside: above" in warning
    volume, _, warnings = measured(saved(grey, level=124.5, inside="above"), 16, box=UNIT)
    assert volume == pytest.approx(BALL, rel=0.03)
    assert not warnings
    for other in (grey / 255, grey.astype(np.int16) - 100):
        assert "needs 'level'" in cutdg.Problem(level_set=saved(other)).warnings[0]
    (warning,) = cutdg.Problem(level_set=saved(1 + MARKED)).warnings
    assert "its values are 1, 2" in warning
    assert "'label'" in warning
    with pytest.raises(cutdg.InputError, match=r"label: .* its values are 1, 2"):
        cutdg.Problem(level_set=saved(1 + MARKED, label=3))


@pytest.mark.parametrize("cells", [7, 40])
def test_a_wall_of_one_pixel_blocks(saved, cells):
    x, y = np.indices((100, 100))
    keys = {"box": UNIT[:2], "cells": cells, "boundary": two_walls()}
    straight = cutdg.solve(cutdg.Problem(level_set=saved(x != 30), **keys))
    assert straight.integral == pytest.approx(1 - 30.5 / 99)
    assert not straight.warnings
    oblique = cutdg.solve(cutdg.Problem(level_set=saved(x != 20 + y * 2 // 3), **keys))
    assert oblique.energy < 1e-10


@pytest.mark.parametrize(
    ("shape", "share", "width"),
    [((40, 40), 0.55, 0), ((9, 9, 9), 0.3, 0), ((9, 9, 9), 0.7, 0), ((20, 20, 20), 0.2, 1.2)],
)
def test_a_segmentation_keeps_its_parts_and_its_volume(saved, monkeypatch, shape, share, width):
    monkeypatch.setattr(net, "UNDECIMATED_TRIANGLES", 0)
    marked = np.pad(pores(shape, share, width=width), 2)
    geometry = geometry_of(cutdg.Problem(level_set=saved(marked), cells=5))
    links = geometry.faces.elements[geometry.faces.is_physical]
    assert len(set(components(len(geometry.elements), links))) == ndimage.label(marked)[1]
    assert geometry.volumes.sum() == pytest.approx(marked.sum(), rel=0.01)
    assert any("cannot hold its pores" in text for text in geometry.warnings)


def test_decimation_sweeps_no_voxel_and_keeps_the_volume(monkeypatch):
    marked = np.pad(pores((20, 20, 20), 0.4), 2).astype(np.uint8)
    fine = net.surface_net(marked).around([1])
    monkeypatch.setattr(net, "UNDECIMATED_TRIANGLES", 0)
    coarse = net.surface_net(marked).around([1])
    assert len(coarse) < len(fine) / 2
    assert np.linalg.det(coarse).sum() == pytest.approx(np.linalg.det(fine).sum(), rel=1e-12)
    centres = np.argwhere(marked >= 0).astype(float)
    hits = voxels.Tree.of(coarse).hits(centres, np.tile([41.3, 7.1, 3.7], (len(centres), 1)))
    assert np.array_equal(np.bincount(hits.rays, hits.signs, len(centres)), marked.ravel())


def test_random_pores_solve_by_cg(saved):
    marked = pores((16, 16, 16), 0.2)
    problem = cutdg.Problem(level_set=saved(marked), cells=8, exact="x - 2*z", solver="cg")
    result = cutdg.solve(problem)
    assert result.iterations < 60
    assert result.energy == pytest.approx(5 * result.volume, rel=1e-6)
    assert not any("definite" in text for text in result.warnings)


def test_the_labels_of_one_scan_leave_no_gap_between_them(saved):
    labels = 1 + pores((30, 30), 0.4, width=3) + pores((30, 30), 0.4, seed=1, width=3)
    scan = saved(labels)
    materials = [{"level_set": scan | {"label": label}} for label in (1, 2, 3)]
    result = cutdg.solve(cutdg.Problem(materials=materials, cells=9, boundary=two_walls(length=29)))
    assert (result.volume, result.fluxes["hot"]) == pytest.approx((29**2, 1), rel=1e-7)


def test_the_edge_of_an_image_continues(saved):
    stripe = np.indices((11, 11))[1] < 4
    volume = measured(saved(stripe, extent=UNIT[:2]), box=[[-1, 2], [-1, 1]])[0]
    assert volume == pytest.approx(3 * 1.35)
    (warning,) = cutdg.Problem(level_set=saved(stripe, spacing=1e-6), box=UNIT[:2]).warnings
    assert "hardly matches the box" in warning


def test_pores_that_miss_a_wall_are_solved_with_a_warning(saved):
    stub = (np.indices((20, 20)) < 12).all(axis=0)
    keys = {"level_set": saved(stub), "box": UNIT[:2], "cells": 6}
    result = cutdg.solve(cutdg.Problem(boundary=two_walls(), **keys))
    assert result.energy < 1e-12
    assert result.warnings
    with pytest.raises(cutdg.InputError, match="selects no part"):
        cutdg.solve(cutdg.Problem(boundary=two_walls(length=2), **keys))


def test_an_image_with_too_many_faces_is_binned_with_a_warning(saved, monkeypatch):
    monkeypatch.setattr(voxels, "MAX_FACES", 2000)
    volume, _, warnings = measured(saved(radii(40, 40, 40) < 0.35), box=UNIT)
    assert volume == pytest.approx(BALL, rel=0.02)
    assert "binned by 2" in warnings[0]
