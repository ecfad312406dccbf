"""Refuse at once what this machine cannot hold."""

import math
from pathlib import Path

import psutil

from cutdg.exceptions import InputError

MAX_ORDER = 5
MAX_CELLS_PER_AXIS = 100_000
_BYTES_PER_VERTEX = 40


def check_order(order: int) -> int:
    if order > MAX_ORDER:
        raise InputError(f"the limit is {MAX_ORDER}, got {order}")
    return order


def check_grid(cells: tuple[int, ...]) -> tuple[int, ...]:
    if max(cells) > MAX_CELLS_PER_AXIS:
        raise InputError(
            f"the limit is {MAX_CELLS_PER_AXIS} for each axis; the vertices of this mesh alone "
            f"would need {grid_bytes(cells) / 1e9:.3g} GB of memory"
        )
    return cells


def grid_bytes(cells: tuple[int, ...]) -> float:
    """Estimate the memory for sampling the level set on the background mesh."""
    return _BYTES_PER_VERTEX * math.prod(n + 1.0 for n in cells)


def solve_bytes(elements: float, dimension: int, order: int) -> float:
    """Estimate the peak memory of assembly and an iterative solve, from measured runs."""
    size = math.comb(order + dimension, dimension)
    matrix = 8 * (dimension + 2) * size**2
    return elements * (2.5 * matrix + 150 * size + 200)


def check_memory(needed: float, what: str) -> None:
    available = float(psutil.virtual_memory().total)
    container_limit = Path("/sys/fs/cgroup/memory.max")
    if container_limit.is_file() and (text := container_limit.read_text().strip()).isdecimal():
        available = min(available, float(text))
    if needed > available:
        raise InputError(
            f"cells: {what} would need about {needed / 1e9:.3g} GB of memory, and this machine has "
            f"{available / 1e9:.3g} GB; use fewer cells, a lower order, or MPI ranks on more nodes"
        )
