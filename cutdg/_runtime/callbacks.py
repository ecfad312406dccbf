"""Keep the exceptions of Python functions that PETSc and SLEPc call, which would lose them."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np

from cutdg._runtime.arrays import Floats
from cutdg._runtime.ranks import Ranks
from cutdg._runtime.signals import deliver_interrupt, postponed_interrupts

Product = Callable[[Floats, Floats], Any]

IS_IN_CALLBACK = ContextVar("is_in_callback", default=False)
_raised = ContextVar[list[BaseException]]("raised")


@contextmanager
def raising_from_callbacks() -> Iterator[None]:
    """Re-raise an exception from a `callback` inside the block, in place of the library's error."""
    raised: list[BaseException] = []
    with postponed_interrupts():
        token = _raised.set(raised)
        try:
            yield
        finally:
            _raised.reset(token)
            if raised:
                raise raised.pop() from None


def callback(function: Product, ranks: Ranks, stops_on_nan: bool = True) -> Product:
    """Wrap ``function``, which writes into its second argument, so that a library can call it.

    After an exception the wrapper writes NaN, on which a KSP stops. NaN would leave SLEPc unable to
    free its objects, so without ``stops_on_nan`` the wrapper acts as the identity instead.
    """

    def call(vector: Floats, image: Floats) -> None:
        raised, token = _raised.get(), IS_IN_CALLBACK.set(True)
        try:
            with ranks.sharing_errors():
                if ranks.size == 1:  # else other ranks would wait in a halo update
                    deliver_interrupt()
                if not raised:
                    function(vector, image)
        except BaseException as error:
            raised.append(error)
        finally:
            IS_IN_CALLBACK.reset(token)
        if raised:
            image[:] = np.nan if stops_on_nan else vector

    return call
