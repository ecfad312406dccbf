"""Read pictures, and convert their pixels to the grey values and orientation of a viewer."""

import math
from pathlib import Path

import numpy as np

from cutdg.shapes.limits import MAX_COMPRESSION, check_bytes, check_voxels

_ORIENTATION_TAG = 274


def read_picture(path: Path, more: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray | None]:
    """Return the pixels [y, x, channel], and the palette [index, channel] if they are indices.

    ``more`` holds the number of such files that must fit in memory together.
    """
    from PIL import Image  # slow to load

    # Our own limit takes the place of Pillow's.
    limit, Image.MAX_IMAGE_PIXELS = Image.MAX_IMAGE_PIXELS, None
    try:
        with Image.open(path) as picture:
            check_voxels((*picture.size, *more), 4)
            check_bytes(math.prod(picture.size) // 8, path.stat().st_size, MAX_COMPRESSION)
            picture.verify()  # tests a PNG file's checksums, and leaves the picture unusable
        picture = Image.open(path)
    finally:
        Image.MAX_IMAGE_PIXELS = limit
    with picture:
        pixels = None
        if picture.format == "PNG":
            from imagecodecs import png_decode

            # Pillow fills missing rows with zeros, and keeps only 8 bits of each colour.
            decoded = png_decode(path.read_bytes())
            pixels = decoded if decoded.itemsize == 2 else None
        palette = None
        if picture.mode == "P":
            swatches = picture.resize((256, 1))
            swatches.putdata(range(256))
            palette = np.asarray(swatches.convert("RGBA"))[0]
        if pixels is None:
            pixels = np.asarray(picture.convert("RGB") if picture.mode == "CMYK" else picture)
        orientation = picture.getexif().get(_ORIENTATION_TAG, 1)
    return upright(np.atleast_3d(pixels), orientation), palette


def upright(pixels: np.ndarray, orientation: int) -> np.ndarray:
    """Apply the orientation that TIFF and EXIF number 1 to 8 to pixels [..., y, x, channel]."""
    if orientation in (5, 6, 7, 8):
        pixels = pixels.swapaxes(-3, -2)
    mirrored = [-2] * (orientation in (2, 3, 6, 7)) + [-3] * (orientation in (3, 4, 7, 8))
    return np.flip(pixels, tuple(mirrored))


def grey(pixels: np.ndarray) -> np.ndarray:
    """Reduce the last axis, of channels, to grey. Alpha is used only if the colour is uniform."""
    colours = pixels[..., :3] if pixels.shape[-1] >= 3 else pixels[..., :1]
    if pixels.shape[-1] in (2, 4) and (colours == colours.flat[0]).all():
        return pixels[..., -1]
    if is_grey(colours):
        return colours[..., 0]
    luma = colours @ np.array([0.299, 0.587, 0.114])
    return luma if pixels.dtype.kind == "f" else luma.round().astype(pixels.dtype)


def is_grey(pixels: np.ndarray) -> bool:
    return bool((pixels[..., :3] == pixels[..., :1]).all())


def palette_greys(palette: np.ndarray, used: np.ndarray) -> np.ndarray:
    """Return a table from palette indices to grey values, filled in for the ``used`` indices."""
    greys = grey(palette[used])
    table = np.zeros(len(palette), dtype=greys.dtype)
    table[used] = greys
    return table
