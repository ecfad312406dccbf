"""Small functions that kernels call."""

from collections.abc import Callable
from typing import Any, TypeVar

from numba.extending import register_jitable

from cutdg.arrays import Ints

Function = TypeVar("Function", bound=Callable[..., Any])


def routine(function: Function) -> Function:
    """Compile a function into the kernels that call it. It must not allocate arrays.

    Unlike a kernel it gets no Python wrapper and counts no references, which makes it several
    times quicker to compile and to call. Numba notices a change only in a kernel's own file, so
    delete its cache after editing a routine that other files use.
    """
    options = {"fastmath": {"reassoc", "contract"}, "error_model": "numpy", "_nrt": False}
    return register_jitable(no_cfunc_wrapper=True, **options)(function)


@routine
def accumulate(counts: Ints) -> None:
    """Sum up in place. A kernel with NumPy's reductions makes Numba load SciPy, for 0.15 s."""
    for index in range(1, len(counts)):
        counts[index] += counts[index - 1]
