"""Limits on the order and the mesh, and estimates of memory, to refuse too large work early."""

import math
from collections import defaultdict

from cutdg._runtime.machine import memory_limits
from cutdg._runtime.ranks import SERIAL, Ranks
from cutdg.exceptions import InputError, TooLargeError

PROVED_ORDER, MAX_ORDER = 3, 5
MAX_CELLS_PER_AXIS = 100_000
_BYTES_PER_VERTEX, _BYTES_PER_LISTED_CELL = 40, 700
REFINING_SHARE = 0.5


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


def listed_bytes(elements: float, dimension: int, order: int, ranks: int) -> float:
    """Estimate one rank's memory on a mesh that lists its cells, all of which each rank holds."""
    return 2 * solve_bytes(elements / ranks, dimension, order) + _BYTES_PER_LISTED_CELL * elements


def factor_bytes(elements: float, dimension: int, order: int) -> float:
    """Estimate the peak memory of a solve with MUMPS, from the fill of nested dissection.

    The constants are measured on domains that fill their box; thin ones need less.
    """
    size = math.comb(order + dimension, dimension)
    fill = 2 * math.log2(elements + 1) if dimension == 2 else 4 * elements ** (1 / 3)
    return solve_bytes(elements, dimension, order) + 8 * size**2 * elements * fill


def most_elements(dimension: int, order: int, ranks: Ranks) -> float:
    """Return how many elements refinement may create while the previous result stays in memory."""
    demand, limit = _tightest(listed_bytes(1, dimension, order, ranks.size), ranks)
    return REFINING_SHARE * limit / demand


def memory_shortage(needed: float, ranks: Ranks = SERIAL) -> str | None:
    """Return a message if the ranks' needs, in bytes, exceed a memory limit that they share."""
    demand, limit = _tightest(needed, ranks)
    if demand <= limit:
        return None
    return (
        f"would need about {demand / 1e9:.3g} GB of memory on a machine "
        f"that allows {limit / 1e9:.3g} GB"
    )


def _tightest(needed: float, ranks: Ranks) -> tuple[float, float]:
    """Return the ranks' total need under the memory limit that is fullest, and that limit."""
    limits: dict[str, float] = {}
    demands: defaultdict[str, float] = defaultdict(float)
    for its_need, its_limits in ranks.gather((needed, memory_limits())):
        limits |= its_limits
        for name in its_limits:
            demands[name] += its_need
    tightest = max(limits, key=lambda name: demands[name] / limits[name])
    return demands[tightest], limits[tightest]


def check_memory(needed: float, what: str, ranks: Ranks = SERIAL) -> None:
    """Refuse work for which this rank needs ``needed`` bytes. Every rank must call this."""
    if shortage := memory_shortage(needed, ranks):
        raise TooLargeError(
            f"cells: {what} {shortage}; use fewer cells, a lower order, or MPI ranks on more nodes"
        )
