"""Short vectors that kernels keep in the processor's registers.

Numba vectorises long loops, but not the products of small blocks that most of our time goes into.
A value from `load` or `zeros` has +, − and *, also with a number on the right. Its width is the
length of a tuple, and so part of a kernel's type. LLVM maps any width onto any processor.

Positions count through a C-contiguous array of doubles, and are not checked; `load` also takes
single precision. The functions here say what is meant, in NumPy; `cutdg._runtime.lowering` says it
to the compiler.
"""

import numpy as np

from cutdg._runtime.arrays import Floats

Width = tuple[int, ...]
WIDTH = 8
EIGHT: Width = (0,) * WIDTH
FOUR: Width = (0,) * 4


def zeros(width: Width) -> Floats:
    return np.zeros(len(width))


def load(array: Floats, start: int, width: Width) -> Floats:
    return array.reshape(-1)[start : start + len(width)].astype(float)


def store(array: Floats, start: int, lanes: Floats) -> None:
    array.reshape(-1)[start : start + len(lanes)] = lanes


def total(lanes: Floats) -> float:
    return float(lanes.sum())


def product(blocks: Floats, which: int, lanes: Floats) -> Floats:
    """Return a square block, which is stored by columns, times a vector."""
    return lanes @ blocks[which]
