"""Names for the array types that pass between stages, and two quicker ways with short rows."""

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.signedinteger[Any]]
Mask = NDArray[np.bool_]


def across(join: Callable[..., Any], array: np.ndarray) -> np.ndarray:
    """Reduce along axis 1. Where that is short, NumPy's own reductions take ten times as long."""
    return reduce(join, array.swapaxes(0, 1))


def take_rows(array: np.ndarray, rows: Ints | Mask | slice) -> np.ndarray:
    """Return ``array[rows]``, more quickly."""
    if isinstance(rows, slice):
        return array[rows]
    return array.compress(rows, axis=0) if rows.dtype == bool else array.take(rows, axis=0)
