"""Compile a kernel with Numba. Only a process that finds no stored code imports this."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numba
from llvmlite import binding as llvm
from numba.extending import register_jitable

from cutdg.native import lowering  # noqa: F401
from cutdg.native.linker import ObjectCode
from cutdg.native.reach import reached
from cutdg.routines import ROUTINES

_OPTIONS = {"fastmath": {"reassoc", "contract"}, "no_cfunc_wrapper": True}


def compiled(
    function: Callable[..., Any], arguments: tuple[Any, ...]
) -> tuple[Callable[..., Any], ObjectCode | None]:
    """Return Numba's function for such arguments, and its code if that can be taken out."""
    for routine in ROUTINES.intersection(filter(callable, reached(function))):
        _register(routine)
    dispatcher = numba.njit(function, nogil=True, **_OPTIONS)
    signature = tuple(map(numba.typeof, arguments))
    dispatcher.compile(signature)
    try:
        return dispatcher, _taken_out(dispatcher.overloads[signature])
    except (AttributeError, TypeError, ValueError):  # a Numba that is built otherwise
        return dispatcher, None


@cache
def _register(routine: Callable[..., Any]) -> None:
    is_inlined = getattr(routine, "is_inlined", False)
    register_jitable(forceinline=is_inlined, error_model="numpy", _nrt=False, **_OPTIONS)(routine)


def _taken_out(result: Any) -> ObjectCode | None:
    if result.library.has_dynamic_globals:  # addresses in this process
        return None
    _, _, (content, bitcode) = result.library.serialize_using_object_code()
    module = llvm.parse_bitcode(bitcode)
    declared = (v.name for v in (*module.functions, *module.global_variables) if v.is_declaration)
    return ObjectCode(
        content,
        result.fndesc.llvm_cpython_wrapper_name,
        result.fndesc.env_name,
        list(result.environment.consts),
        [name for name in declared if not name.startswith("llvm.")],
    )
