"""Everything that goes into a kernel's code: itself, the routines it calls, and their constants."""

import pickle
from collections.abc import Callable, Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any


def reached(function: Callable[..., Any]) -> list[Any]:
    """Return the function, and the values of all names that it and those it calls look up."""
    found = [function]
    for value in found:
        if isinstance(value, FunctionType):
            names = (name for code in _nested(value.__code__) for name in code.co_names)
            used = [value.__globals__[name] for name in names if name in value.__globals__]
            for other in (*used, *(cell.cell_contents for cell in value.__closure__ or ())):
                if not (isinstance(other, FunctionType) and any(other is f for f in found)):
                    found.append(other)
    return found


def meaning(value: Any) -> bytes:
    """Describe one of those, but not its place in a file, so that moving it compiles nothing."""
    if isinstance(value, ModuleType):
        return value.__name__.encode()
    if not isinstance(value, FunctionType):
        return pickle.dumps(value)
    parts = [
        (code.co_code, code.co_names, [c for c in code.co_consts if not isinstance(c, CodeType)])
        for code in _nested(value.__code__)
    ]
    return repr((value.__name__, value.__defaults__, vars(value), parts)).encode()


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)
