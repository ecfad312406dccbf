"""Compile loops with Numba, and share the compiled code safely between processes."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from filelock import FileLock
from numba import njit
from numba.core.compiler_lock import global_compiler_lock

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile on first use, cache on disk, and run without the GIL.

    Numba's cache is unsafe when jobs on one file system fill it at once. Under a lock, the first
    job compiles and the others wait and load.
    """
    dispatcher = njit(function, cache=True, nogil=True, fastmath={"reassoc", "contract"})
    if not hasattr(dispatcher, "compile"):  # NUMBA_DISABLE_JIT
        return function
    compile_or_load = dispatcher.compile

    @global_compiler_lock
    def locked(signature: Any) -> Any:
        dispatcher.targetctx.refresh()  # Numba's slow first-use set-up need not hold up others
        lock = Path(dispatcher.stats.cache_path) / f"{function.__name__}.lock"
        with FileLock(lock).acquire(poll_interval=0.01):
            return compile_or_load(signature)

    dispatcher.compile = locked
    return dispatcher
