"""Signal handling, for cases where Python's defaults lose Ctrl-C or leave files after SIGTERM."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from functools import partial
from typing import Any

Handler = Callable[[int, Any], Any]

_SECONDS_UNTIL_REPEATED = 1
_postponed: list[Callable[[], Any]] = []


@contextmanager
def handling(number: int, handler: Handler, instead_of: Any) -> Iterator[None]:
    """Replace a signal's handler in the block, if it is ``instead_of``. Main thread only."""
    if not _is_main_thread() or signal.getsignal(number) != instead_of:
        yield
        return
    try:
        signal.signal(number, handler)
        yield
    finally:
        signal.signal(number, instead_of)


@contextmanager
def postponed_interrupts() -> Iterator[None]:
    """Postpone Ctrl-C to the end of the block, or to `deliver_interrupt`.

    Libraries that call back into Python drop a `KeyboardInterrupt`, or report their own failure.
    """
    previous = signal.getsignal(signal.SIGINT)
    is_needed = callable(previous) and getattr(previous, "func", None) is not _postpone
    handler = partial(_postpone, previous)
    try:
        with handling(signal.SIGINT, handler, previous) if is_needed else nullcontext():
            yield
    finally:
        deliver_interrupt()


def deliver_interrupt() -> None:
    """Call the handler of a postponed Ctrl-C. By default it raises `KeyboardInterrupt`."""
    while _postponed and _is_main_thread():
        _postponed.pop()()


@contextmanager
def repeated_interrupts() -> Iterator[None]:
    """After Ctrl-C, raise `KeyboardInterrupt` every second in the block, and again at its end.

    One is not enough: Python drops it in a finaliser, and an import may turn it into another error.
    """
    timers: list[threading.Timer] = []

    def interrupt(number: int, _: Any) -> None:
        timers.append(threading.Timer(_SECONDS_UNTIL_REPEATED, signal.raise_signal, [number]))
        timers[-1].start()
        raise KeyboardInterrupt

    try:
        with handling(signal.SIGINT, interrupt, signal.default_int_handler):
            yield
    finally:
        for timer in timers:
            timer.cancel()
        if timers:
            raise KeyboardInterrupt


def _postpone(handler: Any, number: int, frame: Any) -> None:
    _postponed[:] = [partial(handler, number, frame)]


def _is_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()
