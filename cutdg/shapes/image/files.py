"""Read an image's samples, indexed [x, y, z], and where its file places them."""

import gzip
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from cutdg._runtime.arrays import Floats
from cutdg._runtime.messages import blaming, suggestion
from cutdg._runtime.notices import filtered
from cutdg.exceptions import InputError
from cutdg.shapes.image.pictures import grey, palette_greys, read_picture
from cutdg.shapes.image.samples import Scan
from cutdg.shapes.image.units import unit_named
from cutdg.shapes.limits import check_bytes, check_voxels
from cutdg.shapes.sources import SLICE_SUFFIXES, slices
from cutdg.shapes.vtk_files import read_vtk, stated_dimensions, unlogged


def read_scan(path: Path, array: str, layout: tuple[tuple[int, ...], np.dtype] | None) -> Scan:
    """Read any image; ``array`` names one of VTK's, and ``layout`` is a raw shape and type."""
    name = path.name.lower()
    if path.is_dir():
        return _read_slices(path)
    if layout:
        return _read_raw(path, *layout)
    if name.endswith((".vti", ".vtk")):
        return _read_vtk_image(path, array)
    if name.endswith((".nii", ".nii.gz")):
        return _read_nifti(path)
    if name.endswith(SLICE_SUFFIXES):
        return _read_picture(path)
    return _read_npy(path)


@contextmanager
def _decoding(kind: str, library: str) -> Iterator[list[str]]:
    """Turn any failure of a library into an `InputError`, and yield the errors that it logs."""
    try:
        with filtered("ignore"), unlogged(library) as errors:
            yield errors
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(f"the file is damaged or incomplete, or is not {kind} ({error})") from None


def _read_npy(path: Path) -> Scan:
    with _decoding("a .npy array of numbers", "numpy"), path.open("rb") as stream:
        is_first = np.lib.format.read_magic(stream) == (1, 0)
        formats = np.lib.format
        read = formats.read_array_header_1_0 if is_first else formats.read_array_header_2_0
        shape, _, dtype = read(stream)
        if dtype.hasobject:
            raise InputError("not a .npy array of numbers (pickled objects are never loaded)")
        check_voxels(shape, dtype.itemsize)
        check_bytes(stream.tell() + math.prod(shape) * dtype.itemsize, path.stat().st_size)
        return Scan(np.load(path))


def _read_raw(path: Path, shape: tuple[int, ...], dtype: np.dtype) -> Scan:
    check_voxels(shape, dtype.itemsize)
    if (size := path.stat().st_size) != (needed := math.prod(shape) * dtype.itemsize):
        raise InputError(
            f"the file has {size:,} bytes, but 'shape' and 'dtype' describe {needed:,}"
        )
    with _decoding("a raw array", "numpy"):
        return Scan(np.fromfile(path, dtype).reshape(shape, order="F"))


def _read_slices(folder: Path) -> Scan:
    if not (paths := slices(folder)):
        raise InputError(f"the folder holds no slices, which end in {', '.join(SLICE_SUFFIXES)}")
    planes: list[Scan] = []
    for path in paths:
        with blaming(path.name):
            planes.append(_read_picture(path, len(paths)))
            shape, first = planes[-1].samples.shape, planes[0].samples.shape
            if len(shape) != 2:
                raise InputError("a slice must be a single picture; name a stack by itself")
            if shape != first:
                raise InputError(f"its size is {shape}, but that of {paths[0].name} is {first}")
    palette = planes[0].palette
    if not all(np.array_equal(plane.palette, palette) for plane in planes):  # type: ignore[arg-type]
        planes, palette = [in_greys(plane) for plane in planes], None
    remarks = tuple(dict.fromkeys(remark for plane in planes for remark in plane.remarks))
    samples = np.stack([plane.samples for plane in planes], axis=-1)
    return Scan(samples, remarks=remarks, palette=palette)


def in_greys(scan: Scan) -> Scan:
    """Return an image with the greys of its palette, if it has one, in place of the indices."""
    if scan.palette is None:
        return scan
    indices = scan.samples.astype(np.uint8) if scan.samples.dtype == bool else scan.samples
    greys = palette_greys(scan.palette, np.unique(indices))
    return replace(scan, samples=greys[indices], palette=None)


def _read_picture(path: Path, copies: int = 1) -> Scan:
    """Read a picture or a stack, of which ``copies`` must fit in memory. Columns run along x."""
    more = (copies,) * (copies > 1)
    if path.suffix.lower() in (".tif", ".tiff"):
        from cutdg.shapes.image.tiff import read_tiff

        with _decoding("a TIFF image", "tifffile") as errors:
            return read_tiff(path, more, errors)
    with _decoding("a picture", "PIL"), unlogged("imagecodecs"):
        pixels, palette = read_picture(path, more)
    return Scan(grey(pixels).T, palette=palette)


def _read_nifti(path: Path) -> Scan:
    import nibabel

    with _decoding("a NIfTI image", "nibabel.global"):
        image: Any = nibabel.load(path, mmap=False)
        check_voxels(image.shape, 2 * image.get_data_dtype().itemsize)
        if math.prod(image.shape[3:]) > 1:
            raise InputError(f"the image has the shape {image.shape}; keep one volume of it")
        stored = math.prod(image.shape) * image.get_data_dtype().itemsize
        check_bytes(image.dataobj.offset + stored, _unpacked_size(path))
        samples = np.asanyarray(image.dataobj).reshape((*image.shape, 1, 1)[:3])
        is_placed = image.header["sform_code"] or image.header["qform_code"]
        affine = image.affine if is_placed else np.diag([*image.header["pixdim"][1:4], 1])
        turn = nibabel.io_orientation(affine)
        affine = affine @ nibabel.orientations.inv_ornt_aff(turn, samples.shape)
        samples = nibabel.apply_orientation(samples, turn)
        unit = unit_named(nibabel.nifti1.unit_codes.label.get(int(image.header["xyzt_units"]) % 8))
    spacing = np.linalg.norm(affine[:3, :3], axis=0)
    remarks: tuple[str, ...] = ()
    if not np.allclose(affine[:3, :3] / spacing, np.eye(3), atol=1e-4):
        remarks = ("its axes are oblique, and were turned onto x, y and z about the first voxel",)
    return Scan(samples, spacing, affine[:3, 3], remarks=remarks, unit=unit)


def _unpacked_size(path: Path) -> int:
    """Return a file's uncompressed size. A gzip file is read to its end, which tests its CRC."""
    if path.suffix.lower() != ".gz":
        return path.stat().st_size
    with gzip.open(path) as stream:
        return sum(map(len, iter(lambda: stream.read(1 << 20), b"")))


def _read_vtk_image(path: Path, name: str) -> Scan:
    if dimensions := stated_dimensions(path):
        check_voxels([max(count - 1, 1) for count in dimensions])
    image = read_vtk(path)
    name, shape = _array_name(image, name), np.array(image.dimensions)
    first, steps = _vtk_grid(image)
    on_cells = name not in image.point_data
    samples = np.asarray(image.cell_data[name] if on_cells else image.point_data[name])
    if samples.ndim != 1:
        raise InputError(f"the array '{name}' has {samples.shape[1]} components, not one")
    if on_cells:
        first = first + steps @ (shape > 1) / 2
        shape = np.maximum(shape - 1, 1)
    samples = samples.reshape(shape, order="F")

    if ((np.abs(steps) > 1e-6 * np.abs(steps).max(axis=0)).sum(axis=0) != 1).any():
        raise InputError("the image's axes are rotated; resample it along x, y and z")
    order = np.abs(steps).argmax(axis=1)
    samples, signed = samples.transpose(order), steps[range(3), order]
    first = first + np.minimum(signed, 0) * (np.array(samples.shape) - 1)
    return Scan(np.flip(samples, tuple(np.flatnonzero(signed < 0))), abs(signed), first, on_cells)


def _vtk_grid(image: Any) -> tuple[Floats, Floats]:
    """Return the first point, and as columns the steps along the image's three indices."""
    if hasattr(image, "direction_matrix"):
        spacing = np.where(np.array(image.dimensions) > 1, image.spacing, 1.0)
        return np.array(image.GetPoint(0)), image.direction_matrix * spacing
    lines = [np.asarray(line, dtype=float) for line in (image.x, image.y, image.z)]
    steps = [np.diff(line) if len(line) > 1 else np.ones(1) for line in lines]
    if any(np.ptp(step) > 1e-3 * np.abs(step).max() for step in steps):
        raise InputError("the grid's spacing is uneven; resample it as an image")
    return np.array([line[0] for line in lines]), np.diag([step.mean() for step in steps])


def _array_name(image: Any, name: str) -> str:
    """Return the name of the array to read. Point data win over cell data of the same name."""
    names = list(dict.fromkeys([*image.point_data, *image.cell_data]))
    if not names:
        raise InputError("the image holds no arrays")
    if name and name not in names:
        raise InputError(f"no array is named '{name}'{suggestion(name, names)}")
    if not name and len(names) != 1:
        raise InputError(f"choose one of its arrays {names} with the key 'array'")
    return name or names[0]
