"""Run chunks of array work on the job's threads. NumPy and our kernels release the GIL."""

import os
import sys
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import AbstractContextManager
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from cutdg.machine import usable_cores

Item = TypeVar("Item")
Value = TypeVar("Value")

# Large enough to hide Python's overhead, small enough for a chunk's temporaries to stay in cache.
POINTS_PER_CHUNK = 30_000
_WORK_PER_THREAD = 1_000_000
_WORKER = "cutdg-worker"


def thread_count() -> int:
    """Return ``OMP_NUM_THREADS``, which Snakemake sets for each job, or else the usable cores."""
    requested = os.environ.get("OMP_NUM_THREADS", "")
    if requested.isdecimal() and int(requested) > 0:
        return int(requested)
    return usable_cores()


def thread_map(work: Callable[[Item], Value], items: Sequence[Item]) -> list[Value]:
    """Return ``[work(item) for item in items]``, computed in parallel."""
    if len(items) < 2 or thread_count() == 1 or _is_worker():
        return [work(item) for item in items]
    with serial_blas():
        futures = [_pool(thread_count(), os.getpid()).submit(work, item) for item in items]
        try:
            return [future.result() for future in futures]
        except BaseException:
            wait([future for future in futures if not future.cancel()])
            raise


@cache
def _pool(size: int, _process: int) -> ThreadPoolExecutor:
    """A solver maps thousands of short tasks, so the threads stay. A fork needs its own."""
    return ThreadPoolExecutor(size, _WORKER)


def _is_worker() -> bool:
    return threading.current_thread().name.startswith(_WORKER)


def slabs(count: int, work: float) -> list[tuple[int, int]]:
    """Split ``count`` items evenly among the threads, if so many operations are worth that."""
    parts = int(max(1, min(work // _WORK_PER_THREAD, thread_count())))
    return [(count * part // parts, count * (part + 1) // parts) for part in range(parts)]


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
