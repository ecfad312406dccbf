"""Check the columns that a panel or a claim names, before the run and again on the table."""

from collections.abc import Collection
from typing import Any

from cutdg._runtime.messages import suggestion
from cutdg.exceptions import InputError

MOST_PANELS = 12  # in a default plot
_SINGLE = ("x", "hue", "style", "relative_to")
_SEVERAL = ("y", "each", "over", "where", "against", "known_bounds")


def require_columns(entry: dict[str, Any], columns: Collection[str]) -> None:
    """Raise `InputError` if a panel or a claim names a column that its study does not have."""
    named = [entry[key] for key in _SINGLE if key in entry]
    for column in named + [column for key in _SEVERAL for column in entry.get(key, [])]:
        if column not in columns:
            raise InputError(
                f"{entry['study']} has no column '{column}'{suggestion(column, list(columns))}"
            )
