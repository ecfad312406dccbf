"""Convert the values of keys, from a file or a caller, and raise `InputError` if not valid."""

from collections.abc import Callable, Collection, Mapping
from typing import Any, TypeVar

import numpy as np

from cutdg._runtime.messages import blaming, canonical, quoted, suggestion
from cutdg.exceptions import InputError
from cutdg.expressions.formula import parse_formula

Value = TypeVar("Value")


class Keys:
    """A mapping whose keys must be known, in any letter case. Its errors name the key.

    A key whose value is ``None`` counts as absent.
    """

    def __init__(self, given: Any, known: Collection[str]) -> None:
        if not isinstance(given, Mapping):
            raise InputError(f"expected keys among {', '.join(known)}; got {quoted(given)}")
        self.values: dict[str, Any] = {}
        for written, value in given.items():
            key = canonical(written)
            if key not in known:
                raise InputError(f"unknown key {quoted(written)}{suggestion(key, known)}")
            if key in self.values:
                raise InputError(f"{key}: the key is repeated")
            if value is not None:
                self.values[key] = value

    def __contains__(self, key: str) -> bool:
        return key in self.values

    def need(self, key: str, convert: Callable[[Any], Value]) -> Value:
        """Return the converted value of a required key."""
        with blaming(key):
            if key not in self.values:
                raise InputError("this key is required")
            if isinstance(self.values[key], str) and not self.values[key].strip():
                raise InputError("the value is missing")
            return convert(self.values[key])

    def get(self, key: str, convert: Callable[[Any], Value], default: Value) -> Value:
        """Return the converted value of an optional key, or else the ``default``."""
        return self.need(key, convert) if key in self.values else default


def is_list(value: Any) -> bool:
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


def listed(value: Any) -> list[Any]:
    """Return a list's items, or a list that holds any other value."""
    return list(value) if is_list(value) else [value]


def number(value: Any) -> float:
    """Return a finite number, which may be written as a formula without x, y and z."""
    result = None
    if isinstance(value, str):
        result = parse_formula(value, 3).value
    elif (
        isinstance(value, int | float | np.integer | np.floating)
        and not isinstance(value, bool)
        and -1e308 < value < 1e308
    ):
        result = float(value)
    if result is None:
        raise InputError(f"expected a finite number, got {quoted(value)}")
    return result


def numbers(value: Any) -> tuple[float, ...]:
    return tuple(number(item) for item in listed(value))


def positive(value: Any) -> float:
    if (result := number(value)) <= 0:
        raise InputError(f"must be positive, got {result:g}")
    return result


def count(value: Any) -> int:
    """Return a positive whole number."""
    if not (result := positive(value)).is_integer():
        raise InputError(f"must be a whole number, got {result:g}")
    return int(result)


def one_of(*names: str) -> Callable[[Any], str]:
    """Return a converter that accepts only these names, in any letter case."""

    def convert(value: Any) -> str:
        if (name := canonical(value)) not in names:
            raise InputError(f"unknown choice {quoted(value)}{suggestion(name, names)}")
        return name

    return convert


def flag(value: Any) -> bool:
    return one_of("true", "false", "yes", "no", "on", "off")(value) in ("true", "yes", "on")


def intervals(value: Any) -> tuple[tuple[float, ...], ...]:
    """Return the two or three intervals of a box."""
    box = tuple(numbers(interval) for interval in listed(value))
    if len(box) not in (2, 3) or any(len(interval) != 2 for interval in box):
        raise InputError(
            "expected two or three intervals such as [[-1, 1], [-1, 1]], "
            "with decimal points and no decimal comma"
        )
    for lower, upper in box:
        if not lower < upper:
            raise InputError(f"the interval [{lower:g}, {upper:g}] is empty")
        if not 1e-50 < upper - lower < 1e50:
            raise InputError(f"the interval [{lower:g}, {upper:g}] needs other units")
    return box


def as_mapping(given: Any, main_key: str) -> Any:
    """Return a mapping unchanged, and any other value as ``{main_key: value}``."""
    return given if isinstance(given, Mapping) else {main_key: given}
