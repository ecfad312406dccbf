"""Warnings that are both shown and recorded, so that they can be stored with a result."""

import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Literal

import numpy as np

from cutdg._runtime.arrays import Floats
from cutdg._runtime.ranks import SERIAL, Ranks
from cutdg.exceptions import CutDGWarning

_listeners: ContextVar[tuple[list[str], ...]] = ContextVar("listeners", default=())
_is_muted = ContextVar("is_muted", default=False)
_filtering = threading.RLock()


@contextmanager
def collected() -> Iterator[list[str]]:
    """Provide a list that collects this thread's warnings in the block, even filtered ones."""
    texts: list[str] = []
    token = _listeners.set((*_listeners.get(), texts))
    try:
        yield texts
    finally:
        _listeners.reset(token)


@contextmanager
def muted() -> Iterator[None]:
    """Show no warning inside the block, and hide them from enclosing `collected` blocks too."""
    listeners, is_muted = _listeners.set(()), _is_muted.set(True)
    try:
        yield
    finally:
        _listeners.reset(listeners)
        _is_muted.reset(is_muted)


@contextmanager
def filtered(
    action: Literal["ignore", "error"], category: type[Warning] = Warning
) -> Iterator[None]:
    """Filter warnings in the block. A lock keeps one thread from restoring another's filter."""
    with _filtering, warnings.catch_warnings(action=action, category=category):
        yield


def warn(text: str, ranks: Ranks = SERIAL) -> None:
    """Record a warning on every rank that calls this, and show it on the first."""
    for texts in _listeners.get():
        if text not in texts:
            texts.append(text)
    if ranks.rank == 0 and not _is_muted.get():
        warnings.warn(text, CutDGWarning, stacklevel=3)


def place(point: Sequence[float]) -> str:
    """Format a point for a message."""
    return f"({', '.join(f'{x:.6g}' for x in point)})"


def first_place(points: Floats, ranks: Ranks) -> str:
    """Format the first of all ranks' points, or return "" if there are none."""
    slant = np.pi ** -np.arange(points.shape[1])  # oblique, so mirror images do not tie
    found = np.concatenate(ranks.gather(points[np.argsort(points @ slant)[:1]]))
    return place(found[(found @ slant).argmin()]) if len(found) else ""
