"""Compile a kernel with Numba, or load it from Numba's cache.

That cache has two weaknesses. It looks only at the kernel's own file, and so misses a change in a
routine or a constant from another. And jobs that store different signatures of one function at the
same moment can overwrite each other's code. It keeps functions apart by their qualified names, so
we give each signature a name of its own, which changes with all that goes into its code.
"""

import hashlib
import pickle
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numba
from numba.extending import register_jitable

from cutdg._runtime import lowering
from cutdg._runtime.routines import ROUTINES

_FASTMATH = {"reassoc", "contract"}


def compiled(function: Any, arguments: tuple[Any, ...]) -> Callable[..., Any]:
    """Return the machine code of a function for arguments of these types."""
    signature, used = tuple(map(numba.typeof, arguments)), _used_by(function)
    functions = [value for value in used if isinstance(value, FunctionType)]
    for routine in ROUTINES.intersection(functions):
        _register(routine)
    files = {__file__, lowering.__file__, *(own.__code__.co_filename for own in functions)}
    constants = [value for value in used if not callable(value)]
    inputs = str(signature), constants, sorted(map(_digest, files))

    named = FunctionType(function.__code__, function.__globals__, None, function.__defaults__)
    named.__qualname__ += "_" + hashlib.sha256(repr(inputs).encode()).hexdigest()[:16]
    options = {"nogil": True, "fastmath": _FASTMATH}
    try:
        return numba.njit(signature, cache=True, **options)(named)
    except (RuntimeError, OSError, EOFError, pickle.UnpicklingError):
        # No folder can be written, the disk is full, or a cached file is damaged.
        return numba.njit(signature, **options)(named)


def _used_by(function: FunctionType) -> list[Any]:
    """Return the function, and the global values that it and the functions it calls look up."""
    found: list[Any] = [function]
    for caller in found:
        if isinstance(caller, FunctionType):
            for name in _names(caller.__code__):
                value = caller.__globals__.get(name)
                if not isinstance(value, ModuleType) and not any(value is f for f in found):
                    found.append(value)
    return found


def _names(code: CodeType) -> list[str]:
    nested = [constant for constant in code.co_consts if isinstance(constant, CodeType)]
    return [*code.co_names, *(name for inner in nested for name in _names(inner))]


@cache
def _digest(file: str) -> str:
    return hashlib.sha256(Path(file).read_bytes()).hexdigest()


@cache
def _register(routine: Callable[..., Any]) -> None:
    options = {"error_model": "numpy", "fastmath": _FASTMATH, "_nrt": False}
    register_jitable(forceinline=getattr(routine, "is_inlined", False), **options)(routine)
