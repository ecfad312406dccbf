"""Short vectors that kernels keep in the processor's registers.

Numba vectorises long loops, but not the products of small blocks, which take most of our time. A
vector from `load` or `zeros` supports +, − and *, also with a number on the right. Its width is
given as the length of a tuple, and so is part of a kernel's type. LLVM supports any width on any
processor.

Positions are flat indices into a C-contiguous array of doubles, and are not checked; `load` also
accepts single precision. The functions here define the behaviour in NumPy, and
`cutdg._runtime.lowering` implements it for the compiler.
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
    """Return the square block ``blocks[which]``, stored by columns, times the vector ``lanes``."""
    return lanes @ blocks[which]
