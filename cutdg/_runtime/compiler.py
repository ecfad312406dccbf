"""Compile a kernel with Numba, or load it from Numba's cache.

Numba's cache has two faults. It checks only the kernel's own file, and so misses a change to a
routine or a constant in another file. And jobs that store one function at the same moment, for
different signatures or processors, can overwrite each other's code. The cache keeps functions apart
by their qualified names, so each version's name ends in a hash of all that determines its code.
"""

import hashlib
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numba
from llvmlite import binding
from numba.extending import register_jitable

from cutdg._runtime import lowering
from cutdg._runtime.routines import ROUTINES
from cutdg._runtime.signals import postponed_interrupts

_FASTMATH = {"reassoc", "contract"}


@postponed_interrupts()
def compiled(function: Any, arguments: tuple[Any, ...]) -> Callable[..., Any]:
    """Return the machine code of a function for arguments of these types."""
    signature, used = tuple(map(numba.typeof, arguments)), _used_by(function)
    functions = [value for value in used if isinstance(value, FunctionType)]
    for routine in ROUTINES.intersection(functions):
        _register(routine)
    files = {__file__, lowering.__file__, *(own.__code__.co_filename for own in functions)}
    constants = [value for value in used if not callable(value)]
    inputs = str(signature), constants, sorted(map(_digest, files)), _target()
    key = hashlib.sha256(repr(inputs).encode()).hexdigest()[:16]

    named = FunctionType(function.__code__, function.__globals__, None, function.__defaults__)
    named.__qualname__ += f"_{key}"
    options = {"nogil": True, "fastmath": _FASTMATH}
    try:
        with _verified(Path(numba.njit(cache=True)(named).stats.cache_path), key):
            return numba.njit(signature, cache=True, **options)(named)
    except (RuntimeError, OSError):  # no folder can be written, or the disk is full
        return numba.njit(signature, **options)(named)


@cache
def _target() -> list[Any]:
    """Return the processor, the settings that override it, and the versions of the compiler."""
    target = [binding.get_process_triple(), binding.get_host_cpu_name()]
    with suppress(RuntimeError):  # LLVM does not know every processor's features
        target.append(binding.get_host_cpu_features().flatten())
    settings = numba.config.CPU_NAME, numba.config.CPU_FEATURES, numba.config.ENABLE_AVX
    return [*target, *settings, numba.__version__, sys.implementation.cache_tag]


@contextmanager
def _verified(folder: Path, key: str) -> Iterator[None]:
    """Delete a kernel's cached files if their checksum is wrong, and record it after the block.

    Numba keeps no checksum, and would run damaged machine code.
    """
    record, found = folder / f"{key}.sha256", None

    def files() -> list[Path]:
        names = sorted(name for name in os.listdir(folder) if key in name)  # noqa: PTH208
        return [folder / name for name in names if name.endswith((".nbi", ".nbc"))]

    def checksum() -> bytes:
        return hashlib.sha256(b"".join(map(Path.read_bytes, files()))).digest()

    with suppress(OSError):
        found = stored if (stored := record.read_bytes()) == checksum() else None
    for file in () if found else files():
        file.unlink(missing_ok=True)
    yield
    with suppress(OSError):  # the next process compiles again
        if (current := checksum()) != found:
            record.write_bytes(current)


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
