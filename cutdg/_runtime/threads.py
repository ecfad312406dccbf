"""Run chunks of array work on the job's threads. NumPy and our kernels release the GIL."""

import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from contextvars import Context, ContextVar
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from cutdg._runtime.machine import usable_cores
from cutdg.thresholds import POINTS_PER_CHUNK, WORK_PER_THREAD

Item = TypeVar("Item")
Value = TypeVar("Value")

_is_mapping = ContextVar("is_mapping", default=False)
_limiting, _blas_limits = threading.Lock(), list[Any]()


def thread_count() -> int:
    """Return ``OMP_NUM_THREADS``, which Snakemake sets for each job, or else the usable cores."""
    requested = os.environ.get("OMP_NUM_THREADS", "")
    if requested.isdecimal() and int(requested) > 0:
        return int(requested)
    return usable_cores()


def thread_map(work: Callable[[Item], Value], items: Sequence[Item]) -> list[Value]:
    """Return ``[work(item) for item in items]``, computed in parallel.

    The calling thread works on items too, so it never waits for a worker that is slow to start.
    """
    if len(items) < 2 or _is_mapping.get() or (threads := thread_count()) == 1:
        return [work(item) for item in items]
    waiting, values = deque(enumerate(items)), dict[int, Value]()
    errors: dict[int, BaseException] = {}

    def take_items() -> None:
        _is_mapping.set(True)
        with suppress(IndexError):  # another thread took the last
            while not errors:
                index, item = waiting.popleft()
                try:
                    values[index] = work(item)
                except BaseException as error:
                    errors[index] = error

    with serial_blas():
        pool = _pool(threads - 1, os.getpid())
        helpers = [pool.submit(Context().run, take_items) for _ in items[1:threads]]
        Context().run(take_items)
        wait([helper for helper in helpers if not helper.cancel()])
    if errors:
        raise errors[min(errors)]
    return [values[index] for index in range(len(items))]


@cache
def _pool(size: int, _process: int) -> ThreadPoolExecutor:
    """Return a cached pool, since a solver maps thousands of short tasks. A fork gets its own."""
    return ThreadPoolExecutor(size, "cutdg-worker")


def slabs(count: int, work: float) -> list[tuple[int, int]]:
    """Split ``count`` items evenly among as many threads as ``work`` operations justify."""
    parts = int(max(1, min(work // WORK_PER_THREAD, thread_count())))
    return [(count * part // parts, count * (part + 1) // parts) for part in range(parts)]


@contextmanager
def serial_blas() -> Iterator[None]:
    """Limit BLAS and OpenMP to one thread, so that they neither oversubscribe the cores nor spin.

    OpenMP's limit applies to the calling thread. BLAS's limit is global, and the last thread to
    leave the block lifts it.
    """
    libraries = _libraries("petsc4py.PETSc" in sys.modules)
    with _limiting:
        openmp = _limited(libraries, "openmp")
        _blas_limits.append(_limited(libraries, "blas"))
    try:
        yield
    finally:
        with _limiting:
            for library, threads in _blas_limits.pop() + openmp:
                library.set_num_threads(threads)


def _limited(libraries: list[Any], api: str) -> list[tuple[Any, int]]:
    """Limit the libraries of an API to one thread. Return those that had more, with their counts.

    threadpoolctl's ``limit`` first describes every library, which takes longer than a small solve.
    """
    counts = [(own, own.get_num_threads()) for own in libraries if own.user_api == api]
    changed = [(library, count) for library, count in counts if count not in (None, 1)]
    for library, _ in changed:
        library.set_num_threads(1)
    return changed


@cache
def _libraries(with_petsc: bool) -> list[Any]:
    """Return the loaded BLAS and OpenMP libraries. The slow search reruns once PETSc is loaded."""
    return ThreadpoolController().lib_controllers


def chunks(count: int, points_each: float = 1) -> list[slice]:
    """Split ``count`` items into slices; no items give one empty slice.

    The split ignores the thread count, so sums over chunks round alike on every machine.
    """
    size = max(1, int(POINTS_PER_CHUNK / max(points_each, 1)))
    return [slice(start, min(start + size, count)) for start in range(0, max(count, 1), size)]
