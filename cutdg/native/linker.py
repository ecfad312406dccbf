"""Link a kernel's object code into this process.

Importing Numba and loading from its own cache take longer than a small solve. Compiled code needs
none of that: only LLVM's linker, and three of Numba's extension modules, which we load alone.
"""

import ctypes
import importlib.util
import pickle
import sys
from collections.abc import Callable
from functools import cache
from importlib.machinery import PathFinder
from pathlib import Path
from typing import Any, NamedTuple

from llvmlite import binding as llvm

_engines: list[Any] = []  # each holds a kernel's memory, and must outlive all calls


class ObjectCode(NamedTuple):
    """An object file, and what it takes to call it.

    Attributes
    ----------
    entry
        The symbol of the function that takes and returns Python's objects.
    environment, constants
        The symbol of a pointer, behind which the code expects these objects.
    needs
        The symbols that it uses and does not define.
    """

    content: bytes
    entry: str
    environment: str
    constants: list[Any]
    needs: list[str]


def linked(code: ObjectCode) -> Callable[..., Any] | None:
    """Return the code as a function, or None if something that it needs is missing."""
    machine = _target().create_target_machine(jit=True)
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
    if not all(map(_provide, code.needs)):  # LLVM would abort the process
        return None
    engine.add_object_file(llvm.ObjectFileRef.from_data(code.content))
    engine.finalize_object()
    entry = engine.get_function_address(code.entry)
    pointer = engine.get_global_value_address(code.environment)
    if not (entry and pointer):
        return None
    functions = _extension("_dynfunc")
    environment = functions.Environment({})
    environment.consts.extend(code.constants)
    ctypes.c_void_p.from_address(pointer).value = id(environment)
    _engines.append(engine)
    return functions.make_function(functions, "kernel", "", entry, environment, ())


@cache
def numba_folder() -> Path:
    spec = importlib.util.find_spec("numba")
    if not (spec and spec.origin):
        raise ModuleNotFoundError("No module named 'numba'")
    return Path(spec.origin).parent


@cache
def _target() -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    return llvm.Target.from_triple(llvm.get_process_triple())


@cache
def _provide(symbol: str) -> bool:
    if not llvm.address_of_symbol(symbol) and symbol in _runtime():
        llvm.add_symbol(symbol, _runtime()[symbol])
    return bool(llvm.address_of_symbol(symbol))


@cache
def _runtime() -> dict[str, Any]:
    """Return the addresses of Numba's C functions, under the names that it gives them."""
    memory = _extension("core.runtime._nrt_python")
    memory.memsys_use_cpython_allocator()  # as Numba does, should it be imported later
    helpers = _extension("_helperlib").c_helpers | _extension("_dynfunc").c_helpers
    return {
        **{f"numba_{name}": address for name, address in helpers.items()},
        **{n if n[0] == "_" else f"NRT_{n}": address for n, address in memory.c_helpers.items()},
        "numba_unpickle": ctypes.cast(_unpickle, ctypes.c_void_p).value,
    }


@ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_void_p, ctypes.c_int, ctypes.c_void_p)
@cache
def _unpickle(address: int, length: int, _hash: int) -> Any:
    """Make an array's class or an exception for the code. Numba's own would import all of it."""
    return pickle.loads(ctypes.string_at(address, length))


@cache
def _extension(name: str) -> Any:
    if loaded := sys.modules.get(f"numba.{name}"):
        return loaded
    folder = numba_folder().joinpath(*name.split(".")[:-1])
    spec = PathFinder.find_spec(f"numba.{name}", [str(folder)])
    if not (spec and spec.loader):
        raise ModuleNotFoundError(f"No module named 'numba.{name}'")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    sys.modules.pop(spec.name, None)  # or `import numba` would not bind it to its package
    return module
