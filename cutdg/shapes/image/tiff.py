"""Read TIFF pictures and stacks, with the voxel size that ImageJ or OME records."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from tifffile import PHOTOMETRIC

from cutdg.exceptions import InputError
from cutdg.expressions.values import listed
from cutdg.shapes.image.pictures import grey, upright
from cutdg.shapes.image.samples import Scan
from cutdg.shapes.image.units import in_one_unit
from cutdg.shapes.limits import check_voxels

_NOT_DEPTH = {"C": "channels", "T": "times"}
# More "channels" than this are more likely a stack whose writer named no axes.
_MOST_CHANNELS = 8


@dataclass(frozen=True)
class _Voxel:
    """The sides along x, y and z that a file states, with their units, or else ``None``."""

    sides: list[float | None]
    units: list[str | None]


def read_tiff(path: Path, more: tuple[int, ...]) -> Scan:
    """``more`` holds the number of such files that must fit in memory together."""
    remarks: list[str] = []
    with tifffile.TiffFile(path) as file:
        parts = _main_series(file, remarks)
        page, voxel = parts[0].keyframe, _voxel(file, file.series.index(parts[0]))
        depth = sum(_depth(part, voxel, remarks) for part in parts)
        shape = depth, page.imagelength, page.imagewidth, page.samplesperpixel
        check_voxels([n for n in (*shape[::-1], *more) if n > 1], parts[0].dtype.itemsize)
        stacks = [_pages(part) for part in parts]
        pixels = np.concatenate(stacks) if len(stacks) > 1 else stacks[0]
        orientation = int(page.tags.valueof("Orientation", 1))
        pixels = upright(_as_shown(pixels, page, file.is_shaped, remarks), orientation)
        palette = _palette(page)
    samples = grey(pixels if depth > 1 else pixels[0]).T
    if voxel is None:
        return Scan(samples, remarks=tuple(remarks), palette=palette)

    axes = ([1, 0, 2] if orientation > 4 else [0, 1, 2])[: samples.ndim]
    stated = [axis if voxel.sides[axis] else 0 for axis in axes]
    spacing, unit = in_one_unit(
        [voxel.sides[axis] or 1 for axis in stated], [voxel.units[axis] for axis in stated], remarks
    )
    return Scan(samples, spacing, remarks=tuple(remarks), palette=palette, unit=unit)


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


def _depth(series: Any, voxel: _Voxel | None, remarks: list[str]) -> int:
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
        raise InputError(f"the file is damaged: it holds less than its {series.shape} pixels")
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
    if is_array:  # tifffile marks every array of booleans so, unless it is told otherwise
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


def _voxel(file: Any, image: int) -> _Voxel | None:
    """Other programs' resolution tags mean dots per inch of paper, and are not read."""
    if file.is_ome:
        images = listed(tifffile.xml2dict(file.ome_metadata)["OME"].get("Image", []))
        stated = images[image]["Pixels"] if image < len(images) else {}
        sides = [stated.get(f"PhysicalSize{axis}") for axis in "XYZ"]
        if sides[0] is not None:
            units = [stated.get(f"PhysicalSize{axis}Unit", "µm") for axis in "XYZ"]
            return _Voxel([side and float(side) for side in sides], units)
    stated = file.imagej_metadata or {}
    across = 1 / np.array(file.pages.first.resolution, dtype=float)
    if not file.is_imagej or ("spacing" not in stated and (across == 1).all()):
        return None
    units = [stated.get(name, stated.get("unit")) for name in ("unit", "yunit", "zunit")]
    # ImageJ leaves out a spacing of one.
    depth = stated.get("spacing", 1 if stated.get("slices", 1) > 1 else None)
    return _Voxel([*across.tolist(), depth and abs(float(depth))], units)
