"""Helpers for error messages about a user's input."""

import difflib
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from cutdg.exceptions import InputError

DECIMAL_COMMA = re.compile(r"(?<![\w.])\d+,\d+")


@contextmanager
def blaming(culprit: object) -> Iterator[None]:
    """Put a file's or a key's name before any `InputError` raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{culprit}: {error}") from None


def quoted(value: object) -> str:
    """Return a user's value, short and escaped, for a message."""
    text = repr(value)
    return text if len(text) <= 60 else f"{text[:56]}...{text[-1]}"


def suggestion(word: str, known: Iterable[str]) -> str:
    known = list(known)
    close = difflib.get_close_matches(word, known, n=1)
    return f"; did you mean '{close[0]}'?" if close else f"; choose from {', '.join(known)}"


def canonical(name: object) -> str:
    """Return the spelling under which a key or a name is looked up."""
    return re.sub(r"[\s-]+", "_", str(name).strip().lower())
