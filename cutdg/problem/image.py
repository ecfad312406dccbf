"""Level sets from sampled arrays and segmented images."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage

from cutdg.arrays import Floats, Mask
from cutdg.exceptions import InputError
from cutdg.problem.text import blaming, suggestion
from cutdg.problem.values import Keys, intervals, number, one_of

IMAGE_KEYS = ("image", "array", "extent", "label", "level", "inside")
# Samples added around the image, so that the spline's end condition acts away from it.
_MARGIN = 8


def image_level_set(
    path: Path, keys: Keys, box: tuple[tuple[float, ...], ...]
) -> Callable[..., Floats]:
    """Return the cubic spline through the samples, or through a segmentation's signed distance."""
    with blaming(path.name):
        if path.suffix.lower() == ".vti":
            samples, extent = _read_vti(path, keys.get("array", str, ""))
        else:
            samples, extent = _read_npy(path), np.array(box)
        if samples.ndim != len(box) or min(samples.shape) < 2:
            raise InputError(f"the array has shape {samples.shape}, but the box is {len(box)}D")
        if samples.dtype.kind not in "biuf" or not np.isfinite(samples).all():
            raise InputError("the array must hold finite real numbers")
    extent = keys.get("extent", lambda value: np.array(intervals(value)), extent)
    if len(extent) != len(box):
        raise InputError(f"extent: expected {len(box)} intervals")
    spacing = (extent[:, 1] - extent[:, 0]) / (np.array(samples.shape) - 1)
    padded = np.pad(_values(samples, keys, spacing), _MARGIN, "reflect", reflect_type="odd")
    spline = ndimage.spline_filter(padded)
    last = np.array(samples.shape)[:, None] - 1

    def level_set(*coordinates: Floats) -> Floats:
        indices = (np.array(coordinates) - extent[:, :1]) / spacing[:, None]
        return ndimage.map_coordinates(spline, indices.clip(0, last) + _MARGIN, prefilter=False)

    return level_set


def _values(samples: Any, keys: Keys, spacing: Floats) -> Floats:
    if "label" in keys:
        return _signed_distance(samples == keys.need("label", number), spacing)
    labels = samples.min() >= 0 and np.array_equal(samples, np.round(samples.astype(float)))
    if labels and "level" not in keys and "inside" not in keys:
        return _signed_distance(samples != 0, spacing)
    values = samples.astype(float) - keys.get("level", number, 0.0)
    return values if keys.get("inside", one_of("below", "above"), "below") == "below" else -values


def _signed_distance(inside: Mask, spacing: Floats) -> Floats:
    if not inside.any():
        raise InputError("the domain is empty: no voxel of the image is marked")
    if inside.all():
        return np.full(inside.shape, -1.0)
    # The boundary lies half a voxel from the centres on either side of it.
    half = spacing.min() / 2
    distance = np.where(
        inside,
        half - ndimage.distance_transform_edt(inside, spacing),
        ndimage.distance_transform_edt(~inside, spacing) - half,
    )
    # Smoothing over one voxel takes out the staircase, which would inflate the surface.
    return ndimage.gaussian_filter(distance, sigma=1, mode="nearest")


def _read_npy(path: Path) -> Any:
    try:
        return np.array(np.lib.format.open_memmap(path, mode="r"))
    except (OSError, ValueError, EOFError):
        raise InputError("not a .npy array of numbers (pickled objects are never loaded)") from None


def _read_vti(path: Path, name: str) -> tuple[Any, Floats]:
    from cutdg.problem.surface import read_vtk

    image = read_vtk(path)
    if not np.allclose(image.direction_matrix, np.eye(3)):
        raise InputError("the image's axes are rotated; resample it along x, y and z")
    names = [*image.point_data, *image.cell_data]
    if name and name not in names:
        raise InputError(f"no array is named '{name}'{suggestion(name, names)}")
    if not name and len(names) != 1:
        raise InputError(f"choose one of its arrays {names} with the key 'array'")
    name = name or names[0]
    shape = np.array(image.dimensions)
    extent = np.reshape(image.bounds, (3, 2))[shape > 1]
    inset = np.array(image.spacing)[shape > 1] / 2
    shape = shape[shape > 1]
    if name not in image.point_data:
        shape, extent = shape - 1, extent + np.outer(inset, [1, -1])
    samples = np.asarray(image[name])
    if samples.ndim != 1:
        raise InputError(f"the array '{name}' has {samples.shape[1]} components, not one")
    return samples.reshape(shape, order="F"), extent
