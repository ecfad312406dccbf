"""Read TIFF pictures and stacks, with the voxel size that ImageJ or OME records."""

import math
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from tifffile import PHOTOMETRIC

from cutdg.exceptions import InputError
from cutdg.expressions.values import listed
from cutdg.shapes.image.imagej import calibrated, imagej_voxel
from cutdg.shapes.image.pictures import grey, upright
from cutdg.shapes.image.samples import Scan
from cutdg.shapes.image.units import Voxel, in_one_unit
from cutdg.shapes.limits import check_bytes, check_voxels, incomplete

_NOT_DEPTH = {"C": "channels", "T": "times"}
# More "channels" than this are more likely a stack whose writer named no axes.
_MOST_CHANNELS = 8
# Errors in tifffile's log after which it still reads every pixel.
_HARMLESS = "invalid data type|missing (data )?ByteCounts|invalid shaped series|series .* not match"


def read_tiff(path: Path, more: tuple[int, ...], errors: list[str]) -> Scan:
    """Read a picture or a stack.

    ``more`` holds the number of such files that must fit in memory together. ``errors`` is the
    list to which tifffile's logged errors are being added.
    """
    remarks: list[str] = []
    spacing_remarks: list[str] = []
    # A slice in a folder may carry the description of the whole stack.
    flags: dict[str, Any] = {"is_imagej": False, "is_shaped": False} if more else {}
    with tifffile.TiffFile(path, **flags) as file:
        _require_last_page(file)
        parts = _main_series(file, remarks)
        page = parts[0].keyframe
        voxel = _voxel(file, file.series.index(parts[0]), spacing_remarks)
        depth = sum(_depth(part, voxel, remarks) for part in parts)
        shape = depth, page.imagelength, page.imagewidth, page.samplesperpixel
        check_voxels([n for n in (*shape[::-1], *more) if n > 1], parts[0].dtype.itemsize)
        for part in parts:
            _require_pixels(part)
        _require_no_errors(errors)
        stacks = [_pages(part) for part in parts]
        _require_no_errors(errors)
        pixels = np.concatenate(stacks) if len(stacks) > 1 else stacks[0]
        if page.is_imagej and page.samplesperpixel == 1:  # its colours are only for display
            pixels, palette = calibrated(pixels, page.imagej_description, remarks), None
        else:
            pixels, palette = _as_shown(pixels, page, page.is_shaped, remarks), _palette(page)
        orientation = int(page.tags.valueof("Orientation", 1))
        pixels = upright(pixels, orientation)
    samples = grey(pixels if depth > 1 else pixels[0]).T
    scan = Scan(samples, remarks=tuple(remarks), palette=palette)
    if voxel is None:
        return scan

    axes = ([1, 0, 2] if orientation > 4 else [0, 1, 2])[: samples.ndim]
    known = [axis if voxel.sides[axis] else 0 for axis in axes]
    sides, units = [voxel.sides[axis] or 1 for axis in known], [voxel.units[axis] for axis in known]
    spacing, unit = in_one_unit(sides, units, spacing_remarks)
    if depth > 1 and not voxel.sides[2]:
        spacing_remarks.append(
            f"it states no spacing along z, so the pixels' width of {spacing[2]:g} "
            f"{unit or 'units'} is used; give 'spacing' if the slices are another distance apart"
        )
    return replace(scan, spacing=spacing, unit=unit, spacing_remarks=tuple(spacing_remarks))


def _require_last_page(file: Any) -> None:
    """Refuse a file whose chain of pages breaks off. The last page must point to offset 0."""
    file.filehandle.seek(file.pages.next_page_offset)
    size = file.tiff.offsetsize
    if not file.is_scanimage and file.filehandle.read(size) != bytes(size):
        raise incomplete(f"its list of pages breaks off after {len(file.pages)}")


def _require_pixels(series: Any) -> None:
    """Refuse a series that lacks pages, strips or tiles, which tifffile would fill with zeros."""
    first = series.keyframe
    if first.compression == 1 and all(first.databytecounts):
        check_bytes(first.size * first.bitspersample // 8, first.parent.filehandle.size)
    for page in [first] if series.dataoffset else series:
        if page is None:
            raise incomplete("some of its pages are missing, or are in a file that is missing")
        if len(page.dataoffsets) < math.prod(first.chunked):
            raise incomplete("a page has too few strips or tiles for its size")
        ends = map(sum, zip(page.dataoffsets, page.databytecounts, strict=False))
        check_bytes(max(ends), page.parent.filehandle.size)


def _require_no_errors(errors: list[str]) -> None:
    """Refuse a file in which tifffile found a fault, since tifffile only logs it and goes on."""
    for error in errors:
        if not re.search(_HARMLESS, error):
            raise incomplete(f"tifffile reports: {re.sub('^<[^>]*> ', '', error)}")


def _main_series(file: Any, remarks: list[str]) -> list[Any]:
    """Return the series that make up the stack. Those of another size are previews."""
    largest = max(file.series, key=lambda part: part.size)
    size = largest.keyframe.imagelength, largest.keyframe.imagewidth
    parts = [p for p in file.series if (p.keyframe.imagelength, p.keyframe.imagewidth) == size]
    if file.is_ome and any(len(part.pages) > 1 for part in parts):  # each is an image of its own
        parts = [largest]
    if len({(part.keyframe.samplesperpixel, part.dtype) for part in parts}) > 1:
        raise InputError("its pages differ in their colours or their type; save them all alike")
    others = [part for part in file.series if part not in parts and not part.keyframe.is_reduced]
    if others:
        remarks.append(
            f"it holds {len(others) + 1} images, of which only the first of the largest is used, "
            f"with the shape {largest.shape}; save another one by itself to use that"
        )
    return parts


def _depth(series: Any, voxel: Voxel | None, remarks: list[str]) -> int:
    """Return the number of pages along z."""
    sizes = {a: n for a, n in zip(series.axes, series.shape, strict=True) if a not in "YXS"}
    long = [a for a, n in zip(series.axes, series.shape, strict=True) if a not in "YXS" and n > 1]
    if len(long) > 1:
        raise InputError(f"the image has the axes {series.axes}; keep one channel at one time")
    if long and (noun := _NOT_DEPTH.get(long[0])):
        count, has_depth = sizes[long[0]], voxel is not None and voxel.sides[2] is not None
        advice = "keep one of them, or save a stack with the axes ZYX"
        if not has_depth and (long[0] == "T" or count <= _MOST_CHANNELS):
            raise InputError(f"its {count} pages are {noun}, not slices along z; {advice}")
        remarks.append(f"it calls its {count} pages {noun}, which were taken for z; {advice}")
    return series.size // (series.sizes["height"] * series.sizes["width"] * _samples(series))


def _samples(series: Any) -> int:
    return series.sizes.get("sample", 1)


def _pages(series: Any) -> np.ndarray:
    """Return the pixels [z, y, x, channel]."""
    pixels, axes = series.asarray(), series.axes
    if pixels.shape != series.shape:
        raise incomplete(f"it holds less than its {series.shape} pixels")
    if "S" not in axes:
        pixels, axes = pixels[..., None], axes + "S"
    pixels = np.moveaxis(pixels, [axes.index(name) for name in "YXS"], [-3, -2, -1])
    return pixels.reshape(-1, *pixels.shape[-3:])


def _as_shown(pixels: np.ndarray, page: Any, is_array: bool, remarks: list[str]) -> np.ndarray:
    """Undo the encodings in which a larger number is darker."""
    white = (
        1
        if pixels.dtype.kind in "bf"
        else 2 ** (page.bitspersample - (pixels.dtype.kind == "i")) - 1
    )
    if page.photometric == PHOTOMETRIC.SEPARATED and pixels.shape[-1] >= 4:
        light = (1 - pixels[..., :3] / white) * (1 - pixels[..., 3:4] / white)
        return light if white == 1 else (white * light).round().astype(pixels.dtype)
    if page.photometric != PHOTOMETRIC.MINISWHITE:
        return pixels
    if pixels.dtype != bool:
        return white - pixels[..., :1]
    if is_array:  # by default, tifffile writes every boolean array as MINISWHITE
        remarks.append(
            "it holds an array of booleans whose true values viewers show black; those count as "
            "marked, and 'inside: below' takes the others"
        )
    return pixels if is_array else ~pixels


def _palette(page: Any) -> np.ndarray | None:
    """Return the colours with 8 bits, as other formats have them."""
    if page.photometric != PHOTOMETRIC.PALETTE or page.colormap is None:
        return None
    colours = np.transpose(page.colormap)
    return (colours >> 8 if colours.max() > 255 else colours).astype(np.uint8)


def _voxel(file: Any, image: int, remarks: list[str]) -> Voxel | None:
    """Return the voxel size from OME or ImageJ. Other programs' resolutions are for printing."""
    if file.is_ome:
        images = listed(tifffile.xml2dict(file.ome_metadata)["OME"].get("Image", []))
        stated = images[image]["Pixels"] if image < len(images) else {}
        sides = [stated.get(f"PhysicalSize{axis}") for axis in "XYZ"]
        if sides[0] is not None:
            units = [stated.get(f"PhysicalSize{axis}Unit", "µm") for axis in "XYZ"]
            return Voxel([side and float(side) for side in sides], units)
    stated = file.imagej_metadata
    return imagej_voxel(stated, file.pages.first, remarks) if stated else None
