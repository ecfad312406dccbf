"""Refuse, from its header, a file that is too large to use, or too short for its contents."""

import math
from collections.abc import Sequence

import psutil

from cutdg.exceptions import InputError

MAX_TRIANGLES = 10_000_000
MAX_VOXELS = 1024**3
# The bytes for each voxel on top of its sample: its phase, its mark, and temporaries.
_WORKING_BYTES = 4
# Deflate shrinks data by this factor at most.
MAX_COMPRESSION = 1032


def incomplete(cause: str) -> InputError:
    """Return the error for a damaged or truncated file."""
    return InputError(f"the file is damaged or incomplete: {cause}")


def check_bytes(needed: int, held: int, compression: int = 1) -> None:
    """Refuse a header that announces more bytes than the file can hold, before allocating them."""
    if needed > held * compression:
        raise incomplete(f"its header announces {needed:,} bytes or more, but it holds {held:,}")


def check_triangles(count: int, what: str = "triangles") -> None:
    if count > MAX_TRIANGLES:
        raise InputError(
            f"the file has {count:,} {what}, and the limit is {MAX_TRIANGLES:,} triangles; "
            "export it more coarsely, or decimate it"
        )


def check_voxels(shape: Sequence[int], bytes_each: int = 1) -> None:
    """Raise `InputError` if an image exceeds `MAX_VOXELS`, or would not fit in memory."""
    count = math.prod(map(int, shape))
    size = " × ".join(map(str, shape))
    if count > MAX_VOXELS:
        raise InputError(
            f"the image has {size} voxels, and the limit is {MAX_VOXELS:,}; crop it or bin it"
        )
    if (needed := count * (bytes_each + _WORKING_BYTES)) > (
        available := psutil.virtual_memory().total
    ):
        raise InputError(
            f"its {size} voxels would need about {needed / 1e9:.3g} GB of memory, and this "
            f"machine has {available / 1e9:.3g} GB; crop it or bin it"
        )
