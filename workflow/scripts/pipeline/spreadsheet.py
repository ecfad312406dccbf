"""Keep a label in a CSV file from being run as a formula by the spreadsheet that opens it."""

import re
from typing import Any

_FORMULA = re.compile(r"'*\s*[=+\-@＝＋－＠]")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.IGNORECASE)


def guarded(value: Any) -> Any:
    """Put an apostrophe before text that looks like a formula. Numbers stay as they are."""
    if isinstance(value, str) and _FORMULA.match(value) and not _NUMBER.fullmatch(value):
        return f"'{value}"
    return value


def unguarded(value: Any) -> Any:
    """Undo `guarded`."""
    if isinstance(value, str) and value.startswith("'") and guarded(value[1:]) == value:
        return value[1:]
    return value
