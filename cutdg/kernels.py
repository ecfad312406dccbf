"""Loops that Numba compiles on their first use, and that later processes only load."""

import os
import threading
from collections.abc import Callable, Hashable
from functools import wraps
from typing import Any, cast

import numpy as np

from cutdg.routines import Function

_NUMBERS = {int: np.int64, float: np.float64, bool: np.bool_}
_loading = threading.Lock()


def kernel(function: Function) -> Function:
    """Run a function as machine code, without the GIL.

    Its arguments are arrays, numbers and tuples of those. It may call routines, but no kernel.
    """
    if os.environ.get("NUMBA_DISABLE_JIT", "0") != "0":
        return function
    versions: dict[Hashable, Callable[..., Any]] = {}

    @wraps(function)
    def call(*arguments: Any) -> Any:
        kinds = _kind(arguments)
        if kinds not in versions:
            from cutdg.native.store import machine_code  # not every job needs LLVM

            with _loading:
                versions[kinds] = versions.get(kinds) or machine_code(function, kinds, arguments)
        return versions[kinds](*arguments)

    return cast(Function, call)


def _kind(value: Any) -> Any:
    """Tell apart all values that need different machine code."""
    if number := _NUMBERS.get(type(value)):
        return number
    if isinstance(value, np.ndarray):
        flags = value.flags
        layout = "C" if flags.c_contiguous else "F" if flags.f_contiguous else "A"
        return value.dtype, value.ndim, layout, flags.writeable
    if isinstance(value, tuple):
        return getattr(value, "_fields", None), *map(_kind, value)
    if value is None or isinstance(value, np.number | np.bool_):
        return type(value)
    raise TypeError(f"a kernel cannot take a {type(value).__name__}")
