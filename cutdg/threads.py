"""Run chunks of array work on the job's threads. NumPy and our kernels release the GIL."""

import os
import sys
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from cutdg.machine import usable_cores

Item = TypeVar("Item")
Value = TypeVar("Value")

# Large enough to hide Python's overhead, small enough for a chunk's temporaries to stay in cache.
POINTS_PER_CHUNK = 30_000


def thread_count() -> int:
    """Return ``OMP_NUM_THREADS``, which Snakemake sets for each job, or else the usable cores."""
    requested = os.environ.get("OMP_NUM_THREADS", "")
    if requested.isdecimal() and int(requested) > 0:
        return int(requested)
    return usable_cores()


def thread_map(work: Callable[[Item], Value], items: Sequence[Item]) -> list[Value]:
    """Return ``[work(item) for item in items]``, computed in parallel."""
    if len(items) < 2 or thread_count() == 1:
        return [work(item) for item in items]
    with serial_blas(), ThreadPoolExecutor(thread_count()) as pool:
        return list(pool.map(work, items))


def serial_blas() -> AbstractContextManager[Any]:
    """Keep BLAS to one thread, so that its threads neither multiply with ours nor spin."""
    return _libraries("petsc4py.PETSc" in sys.modules).limit(limits=1, user_api="blas")


@cache
def _libraries(with_petsc: bool) -> ThreadpoolController:
    """Find the loaded BLAS libraries. The search is slow, so repeat it only for PETSc's own."""
    return ThreadpoolController()


def chunks(count: int, points_each: float = 1) -> list[slice]:
    """Split ``count`` items into slices; no items give one empty slice.

    The split ignores the thread count, so sums over chunks round alike on every machine.
    """
    size = max(1, int(POINTS_PER_CHUNK / max(points_each, 1)))
    return [slice(start, min(start + size, count)) for start in range(0, max(count, 1), size)]
