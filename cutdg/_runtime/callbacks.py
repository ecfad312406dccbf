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
    """Raise what a `callback` inside the block has raised, in place of the library's own error."""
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
    """Return a function that writes into its second argument, made safe for a library to call.

    After an exception it writes NaN, on which a KSP stops. NaN would leave SLEPc unable to free its
    objects, so there it acts as the identity.
    """

    def call(vector: Floats, image: Floats) -> None:
        raised, token = _raised.get(), IS_IN_CALLBACK.set(True)
        try:
            with ranks.sharing_errors():
                if ranks.size == 1:  # other ranks would wait in a halo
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
