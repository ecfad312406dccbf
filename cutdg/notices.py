"""Warnings that travel with a result, as well as being shown."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar

from cutdg.exceptions import CutDGWarning
from cutdg.ranks import SERIAL, Ranks

_listeners: ContextVar[tuple[list[str], ...]] = ContextVar("listeners", default=())


@contextmanager
def collected() -> Iterator[list[str]]:
    """Provide the list of what this thread warns of inside the block, whatever the filters say."""
    texts: list[str] = []
    token = _listeners.set((*_listeners.get(), texts))
    try:
        yield texts
    finally:
        _listeners.reset(token)


def warn(text: str, ranks: Ranks = SERIAL) -> None:
    """Record a warning on every rank that calls this, and show it on the first."""
    for texts in _listeners.get():
        if text not in texts:
            texts.append(text)
    if ranks.rank == 0:
        warnings.warn(text, CutDGWarning, stacklevel=3)


def place(point: Sequence[float]) -> str:
    """Return a point as a message names it."""
    return f"({', '.join(f'{x:.6g}' for x in point)})"
