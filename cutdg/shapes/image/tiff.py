"""Read TIFF pictures and stacks, with the voxel size that ImageJ or OME records."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from cutdg._runtime.arrays import Floats
from cutdg.exceptions import InputError
from cutdg.shapes.limits import check_voxels


def read_tiff(path: Path, more: tuple[int, ...]) -> tuple[np.ndarray, Floats | None]:
    """Return the pixels, [z, y, x, channel] or [y, x, channel], and the spacing along x, y, z.

    ``more`` holds the number of such files that must fit in memory together.
    """
    with tifffile.TiffFile(path) as file:
        series = file.series
        if len({part.shape for part in series}) > 1:  # the others are previews
            series = [max(series, key=lambda part: part.size)]
        # A stack that was written page by page has a series for each.
        axes, shape = "Q" + series[0].axes, (len(series), *series[0].shape)
        check_voxels([n for n in (*shape[::-1], *more) if n > 1], series[0].dtype.itemsize)
        parts = [part.asarray() for part in series]
        pixels = np.stack(parts) if len(parts) > 1 else parts[0][None]
        if pixels.shape != shape:
            raise InputError(f"the file is damaged: it holds less than its {shape[1:]} pixels")
        pixels = _in_order(pixels, axes)
        return pixels, _spacing(file, pixels.ndim - 1)


def _in_order(pixels: np.ndarray, axes: str) -> np.ndarray:
    """Whatever ImageJ calls the axis of a plain stack, it is z."""
    places = [axes.find(name) for name in "YXS"]
    if places[2] < 0:
        pixels, places[2] = pixels[..., None], len(axes)
    depths = [axis for axis in range(pixels.ndim) if axis not in places]
    kept = [pixels.shape[axis] for axis in depths if pixels.shape[axis] > 1]
    if len(kept) > 1:
        raise InputError(f"the image has the axes {axes[1:]}; keep one channel at one time")
    return pixels.transpose(*depths, *places).reshape(*kept, *(pixels.shape[a] for a in places))


def _spacing(file: Any, dimension: int) -> Floats | None:
    """Other programs' resolution tags mean dots per inch of paper, and are not read."""
    if file.is_ome:
        sizes = [re.search(rf'PhysicalSize{axis}="([^"]+)"', file.ome_metadata) for axis in "XYZ"]
        if sizes[0]:
            return np.array([float((size or sizes[0])[1]) for size in sizes[:dimension]])
    metadata = file.imagej_metadata or {}
    across = 1 / np.array(file.pages.first.resolution, dtype=float)
    if file.is_imagej and ("spacing" in metadata or (across != 1).any()):
        return np.append(across, abs(float(metadata.get("spacing", 1))))[:dimension]
    return None
