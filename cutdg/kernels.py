"""Compile loops with Numba, and share the compiled code safely between processes."""

import os
import stat
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from filelock import FileLock
from numba import config, njit
from numba.core.compiler_lock import global_compiler_lock
from numba.core.runtime import rtsys

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile on first use, cache on disk, and run without the GIL.

    Numba's cache is unsafe when jobs on one file system fill it at once. Under a lock, the first
    job compiles and the others wait and load.
    """
    dispatcher = njit(function, nogil=True, fastmath={"reassoc", "contract"})
    if not hasattr(dispatcher, "compile"):  # NUMBA_DISABLE_JIT
        return function
    if not _enable_caching(dispatcher):
        return dispatcher
    _load_without_compiler(dispatcher)
    compile_or_load = dispatcher.compile

    @global_compiler_lock
    def locked(signature: Any) -> Any:
        lock = Path(dispatcher.stats.cache_path) / f"{function.__name__}.lock"
        with FileLock(lock).acquire(poll_interval=0.01):
            return compile_or_load(signature)

    dispatcher.compile = locked
    return dispatcher


def _load_without_compiler(dispatcher: Any) -> None:
    """Numba sets up its whole compiler before it looks in the cache, which takes a quarter second.

    Cached code needs only the memory manager. A Numba whose cache is built otherwise is left alone.
    """
    cache = getattr(dispatcher, "_cache", None)
    if cache is None or not hasattr(cache, "_load_overload"):
        return

    def load(signature: Any, context: Any) -> Any:
        rtsys.initialize(context)
        return cache._load_overload(signature, context)

    cache.load_overload = load


def _enable_caching(dispatcher: Any) -> bool:
    """Cache beside the package or in the home folder, or else among the temporary files."""
    with suppress(RuntimeError):  # Numba found no folder that it can write to
        dispatcher.enable_caching()
        return True
    chosen = config.CACHE_DIR
    try:
        config.CACHE_DIR = str(_private_folder())
        dispatcher.enable_caching()
    except (RuntimeError, OSError):
        return False
    finally:
        config.CACHE_DIR = chosen
    return True


def _private_folder() -> Path:
    """The cache holds code, so it must be in a folder that no one else can have filled."""
    folder = Path(tempfile.gettempdir(), f"cutdg-kernels-{os.getuid()}")
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    if status.st_uid != os.getuid() or status.st_mode & (stat.S_IWGRP | stat.S_IWOTH):
        raise PermissionError(f"others can write to {folder}")
    return folder
