"""Place an image in space, and decide which of its voxels are the shape."""

from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from cutdg._runtime.arrays import Floats
from cutdg._runtime.messages import blaming, quoted
from cutdg._runtime.notices import warn
from cutdg.exceptions import InputError
from cutdg.expressions.values import (
    Keys,
    count,
    intervals,
    listed,
    number,
    numbers,
    one_of,
    positive,
)
from cutdg.shapes.body import Body, Box, as_box
from cutdg.shapes.image.files import in_greys, read_scan
from cutdg.shapes.image.pictures import is_grey, palette_greys
from cutdg.shapes.image.samples import Scan
from cutdg.shapes.image.voxels import Grid, Samples, Segmentation
from cutdg.shapes.sources import RAW_SUFFIXES, stamp

IMAGE_KEYS = ("image", "array", "shape", "dtype", "extent", "spacing", "label", "level", "inside")
# An image with more different values than this is grey, not labelled.
MAX_LABELS = 16
# A spline through samples oscillates about a plateau. So if more than this fraction of the samples
# equal the level, the image is treated as a segmentation.
_PLATEAU = 0.1


def read_image(path: Path, keys: Keys, box: Box | None) -> Body:
    """Return the shape in an image file, as the ``keys`` select and place it."""
    array, layout = keys.get("array", str, ""), _layout(path, keys)
    with blaming(path.name):
        scan, values = _scan(path.resolve(), stamp(path), array, layout)
        if scan.palette is not None:
            scan, values = _without_palette(scan, scan.palette, values, keys)
        scan = _squeezed(scan, box)
    for remark in scan.remarks:
        warn(f"{path.name}: {remark}")
    grid = _grid(scan, keys, box)
    if box is None:
        box = as_box(grid.extent + scan.on_cells * np.outer(grid.spacing, [-0.5, 0.5]))
    elif "extent" not in keys:
        _compare_with_box(path.name, grid, box)
    body = _body(path.name, scan.samples, values, keys, grid, box)
    if "spacing" not in keys and "extent" not in keys and scan.spacing is not None:
        body.unit = scan.unit
        for remark in scan.spacing_remarks:
            warn(f"{path.name}: {remark}")
    return body


def _layout(path: Path, keys: Keys) -> tuple[tuple[int, ...], np.dtype] | None:
    if "shape" not in keys and "dtype" not in keys:
        if path.suffix.lower() in RAW_SUFFIXES:
            raise InputError(
                f"a raw array needs its layout: {{image: {path.name}, shape: [nx, ny, nz], "
                "dtype: uint8}"
            )
        return None
    shape = keys.need("shape", lambda value: tuple(map(count, listed(value))))
    return shape, keys.need("dtype", _dtype)


def _dtype(value: Any) -> np.dtype:
    try:
        dtype = np.dtype(value.strip() if isinstance(value, str) else value)
    except (TypeError, ValueError, SyntaxError):
        dtype = np.dtype(object)
    if dtype.kind not in "biuf":
        raise InputError(f"expected a type such as uint8, float32 or '>u2', got {quoted(value)}")
    return dtype


@lru_cache(maxsize=2)
def _scan(path: Path, version: object, array: str, layout: Any) -> tuple[Scan, np.ndarray]:
    """Return the image and its distinct values. ``version`` only invalidates the cache."""
    scan = read_scan(path, array, layout)
    samples = scan.samples
    if samples.dtype.kind not in "biuf" or not np.isfinite(samples).all():
        raise InputError("the array must hold finite real numbers")
    if scan.spacing is not None and not (np.isfinite(scan.spacing) & (scan.spacing > 0)).all():
        scan = replace(scan, spacing=None, origin=None)
    return scan, np.unique(samples).astype(float)


def _without_palette(
    scan: Scan, palette: np.ndarray, indices: Floats, keys: Keys
) -> tuple[Scan, Floats]:
    """Return the image and its distinct values: palette indices if they are labels, else greys."""
    used = indices.astype(int)
    if used[-1] >= len(palette):
        raise InputError("the file is damaged: a pixel has a colour that its palette lacks")
    greys, remark = palette_greys(palette, used)[used], None
    if "label" in keys:
        labels = np.array(keys.need("label", numbers))
        as_index, as_grey = np.isin(labels, used).all(), np.isin(labels, greys).all()
        are_labels = as_index and not (as_grey and is_grey(palette[used]))
        if as_index and as_grey and (np.isin(used, labels) != np.isin(greys, labels)).any():
            meaning = "index" if are_labels else "grey"
            remark = f"'label' could mean an index of its palette or a grey; it means the {meaning}"
    elif are_labels := not ("level" in keys or is_grey(palette[used]) or 0 in greys):
        remark = "its palette has no black, so its indices count as labels, of which 0 is outside"
    if remark:
        scan = replace(scan, remarks=(*scan.remarks, remark))
    return (scan, indices) if are_labels else (in_greys(scan), np.unique(greys).astype(float))


def _squeezed(scan: Scan, box: Box | None) -> Scan:
    """Drop the axes along which there is one sample."""
    kept = np.array(scan.samples.shape, dtype=int) > 1
    if box and kept.sum() != len(box):
        raise InputError(f"the array has shape {scan.samples.shape}, but the box is {len(box)}D")
    if kept.sum() not in (2, 3) or not scan.samples.size:
        raise InputError(f"the array has shape {scan.samples.shape}; it must be 2D or 3D")
    return replace(
        scan,
        samples=scan.samples.squeeze(),
        spacing=None if scan.spacing is None else scan.spacing[kept],
        origin=None if scan.origin is None else scan.origin[kept],
    )


def _grid(scan: Scan, keys: Keys, box: Box | None) -> Grid:
    """Return where the samples lie, as given by the keys, or else the file, or else the box."""
    shape, dimension = scan.samples.shape, scan.samples.ndim
    if "extent" in keys and "spacing" in keys:
        raise InputError("give 'extent' or 'spacing', not both")
    spacing = keys.get("spacing", lambda value: _spacing(value, dimension), scan.spacing)
    if extent := keys.get("extent", intervals, box if spacing is None else None):
        if len(extent) != dimension:
            raise InputError(f"extent: expected {dimension} intervals")
        return Grid(np.array(extent)[:, 0], np.ptp(extent, axis=1) / np.subtract(shape, 1), shape)
    spacing = np.ones(dimension) if spacing is None else spacing
    if scan.origin is None or scan.spacing is None:
        return Grid(np.array(box)[:, 0] if box else np.zeros(dimension), spacing, shape)
    return Grid(scan.origin * (spacing / scan.spacing), spacing, shape)


def _spacing(value: Any, dimension: int) -> Floats:
    steps = [positive(item) for item in listed(value)]
    if len(steps) not in (1, dimension):
        raise InputError(f"expected one number or {dimension}, got {len(steps)}")
    return np.resize(steps, dimension)


def _compare_with_box(name: str, grid: Grid, box: Box) -> None:
    """Warn where the box and the file seem to be in different units."""
    lower = np.maximum(grid.extent[:, 0], np.array(box)[:, 0])
    upper = np.minimum(grid.extent[:, 1], np.array(box)[:, 1])
    if (upper - lower < np.maximum(grid.spacing * (1 - 1e-9), np.ptp(box, axis=1) / 4)).any():
        spans = ", ".join(f"[{a:.6g}, {b:.6g}]" for a, b in grid.extent)
        warn(
            f"{name}: the image spans [{spans}], which hardly matches the box; leave out 'box', "
            "or place the image with 'extent' or 'spacing'"
        )


def _body(name: str, samples: np.ndarray, values: Floats, keys: Keys, grid: Grid, box: Box) -> Body:
    """Return the shape as a spline through smooth samples, or else as a segmentation."""
    inside = keys.get("inside", one_of("below", "above"), "")
    if "label" in keys:
        marked = np.array(keys.need("label", lambda value: _labels(value, values)))
    elif "level" not in keys and values[0] >= 0:
        marked = _marked_by_default(name, values, inside)
    else:
        if "level" not in keys and samples.dtype.kind == "i" and len(values) > 2:
            warn(f"{name}: {_listing(values)}, and its boundary is put at 0; {_advice(values)}")
        level, sign = keys.get("level", number, 0.0), -1 if inside == "above" else 1
        if _is_smooth(samples, values, level):
            with blaming(name):
                return Samples(name, samples, level, sign, grid, box)
        marked = values[sign * (values - level) < 0]
    if not len(marked):
        raise InputError(
            f"{name}: the domain is empty: no voxel of the image is marked; {_listing(values)}"
        )
    is_marked = np.isin(values, marked)
    # Labels keep their own numbers, so that several shapes from one scan share their interfaces.
    keeps_labels = "label" in keys and len(values) <= MAX_LABELS
    phases = np.arange(len(values)) if keeps_labels else is_marked.astype(int)
    return Segmentation(name, _looked_up(samples, values, phases), phases[is_marked], grid, box)


def _marked_by_default(name: str, values: Floats, inside: str) -> Floats:
    """Return the values that count as inside, for a non-negative image with no label or level."""
    if len(values) == 2 and inside:
        return values[:1] if inside == "below" else values[1:]
    if (values != 0).sum() > 1:
        taken = "only zero counts" if inside == "below" else "all but zero count"
        warn(f"{name}: {_listing(values)}, and {taken} as inside; {_advice(values)}")
    return values[values == 0] if inside == "below" else values[values != 0]


def _is_smooth(samples: np.ndarray, values: Floats, level: float) -> bool:
    """Return whether a spline through the samples would cross the level without oscillating."""
    are_whole = bool((values == values.round()).all())
    if len(values) == 2 or (are_whole and (len(values) <= MAX_LABELS or level in values[[0, -1]])):
        return False
    return bool((samples == level).mean() <= _PLATEAU)


def _labels(value: Any, values: Floats) -> list[float]:
    labels = list(numbers(value))
    if absent := [label for label in labels if label not in values]:
        raise InputError(
            f"the domain is empty where the image has the value {absent[0]:g}; {_listing(values)}"
        )
    return labels


def _looked_up(samples: np.ndarray, values: Floats, phases: np.ndarray) -> np.ndarray:
    """Replace each value by its phase, plane by plane to spare memory."""
    table = phases.astype(np.uint8)
    return np.stack([table[np.searchsorted(values, plane)] for plane in samples])


def _listing(values: Floats) -> str:
    if len(values) <= MAX_LABELS:
        return f"its values are {', '.join(f'{value:g}' for value in values)}"
    return f"it has {len(values)} values from {values[0]:g} to {values[-1]:g}"


def _advice(values: Floats) -> str:
    if len(values) <= MAX_LABELS:
        return f"choose with 'label', such as label: {values[-1]:g}"
    return (
        "a grey scan needs 'level' and 'inside', such as "
        f"level: {(values[0] + values[-1]) / 2:g}, inside: above"
    )
