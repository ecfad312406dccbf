"""Aliases for the array types that pass between stages, and fast operations on short rows."""

import math
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.signedinteger[Any]]
Mask = NDArray[np.bool_]


def aligned_zeros(*shape: int) -> Floats:
    """Return zeros aligned to a cache line, so that each small block spans the fewest lines."""
    memory = np.zeros(math.prod(shape) + 8)
    return memory[-memory.ctypes.data % 64 // 8 :][: math.prod(shape)].reshape(shape)


def across(join: Callable[..., Any], array: np.ndarray) -> np.ndarray:
    """Reduce along axis 1. If that axis is short, NumPy's own reductions are ten times slower."""
    return reduce(join, array.swapaxes(0, 1))


def take_rows(array: np.ndarray, rows: Ints | Mask | slice) -> np.ndarray:
    """Return ``array[rows]``, faster than NumPy's indexing does."""
    if isinstance(rows, slice):
        return array[rows]
    return array.compress(rows, axis=0) if rows.dtype == bool else array.take(rows, axis=0)
