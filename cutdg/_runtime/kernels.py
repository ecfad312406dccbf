"""Loops that Numba compiles on their first use, and keeps in its cache for later processes."""

import os
import threading
from collections.abc import Callable, Hashable
from functools import wraps
from typing import Any, cast

import numpy as np

from cutdg._runtime.routines import Function

_NUMBERS = {int: np.int64, float: np.float64, bool: np.bool_}
_loading = threading.Lock()


def kernel(function: Function) -> Function:
    """Run a function as machine code, without the GIL.

    The arguments are arrays, numbers and tuples of both. A kernel may call routines, but no kernel.
    """
    if os.environ.get("NUMBA_DISABLE_JIT", "") not in ("", "0"):
        return function
    versions: dict[Hashable, Callable[..., Any]] = {}

    @wraps(function)
    def call(*arguments: Any) -> Any:
        kinds = _kinds(arguments)
        if not (version := versions.get(kinds)):
            from cutdg._runtime.compiler import (
                compiled,  # Numba is slow to load, and some jobs need none
            )

            with _loading:
                version = versions.get(kinds) or compiled(function, arguments)
                versions[kinds] = version
        return version(*arguments)

    return cast(Function, call)


def _kinds(values: tuple[Any, ...]) -> Hashable:
    """Return a key that differs for arguments that need different code. Runs at every call."""
    kinds: list[Any] = []
    for value in values:
        if number := _NUMBERS.get(type(value)):
            kinds.append(number)
        elif isinstance(value, np.ndarray):
            flags = value.flags
            layout = "C" if flags.c_contiguous else "F" if flags.f_contiguous else "A"
            kinds += value.dtype, value.ndim, layout, flags.writeable
        elif isinstance(value, tuple):
            kinds.append((getattr(value, "_fields", None), _kinds(value)))
        elif value is None or isinstance(value, np.number | np.bool_):
            kinds.append(type(value))
        else:
            raise TypeError(f"a kernel cannot take a {type(value).__name__}")
    return tuple(kinds)
