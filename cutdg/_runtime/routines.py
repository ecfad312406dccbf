"""Small functions that kernels call."""

from collections.abc import Callable
from typing import Any, TypeVar

from cutdg._runtime.arrays import Ints

Function = TypeVar("Function", bound=Callable[..., Any])

ROUTINES: set[Callable[..., Any]] = set()


def routine(function: Function) -> Function:
    """Compile a function into the kernels that call it. It must not allocate arrays.

    Unlike a kernel it gets no Python wrapper and counts no references, which makes it several
    times quicker to compile and to call.
    """
    ROUTINES.add(function)
    return function


def inlined(function: Function) -> Function:
    """Make a routine that is always inlined, for cases where passing arrays costs too much."""
    vars(function)["is_inlined"] = True
    return routine(function)


@routine
def accumulate(counts: Ints) -> None:
    """Replace ``counts`` by its cumulative sum, in place."""
    for index in range(1, len(counts)):
        counts[index] += counts[index - 1]
