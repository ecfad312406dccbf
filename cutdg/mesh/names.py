"""Check the names of materials and conditions, under which the answers are reported."""

from collections import Counter
from collections.abc import Iterable
from typing import Any

from cutdg._runtime.messages import quoted
from cutdg.exceptions import InputError

MAX_LENGTH = 100


def read_name(given: Any) -> str:
    """Return a printable name with its white space normalised."""
    name = " ".join(str(given).split())
    if not isinstance(given, str | int) or not name.isprintable() or len(name) > MAX_LENGTH:
        raise InputError(f"expected up to {MAX_LENGTH} printable characters, got {quoted(given)}")
    return name


def distinct(names: Iterable[str]) -> None:
    """Raise `InputError` if a name occurs twice."""
    for name, count in Counter(names).items():
        if count > 1:
            raise InputError(f"name: {quoted(name)} is taken; choose another")
