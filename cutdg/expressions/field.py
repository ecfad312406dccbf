"""A function of position, with the name of the problem's key that defined it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cutdg._runtime.arrays import Floats, Ints
from cutdg.exceptions import InputError
from cutdg.expressions.expression import Expression, apply, constant, coordinate, evaluate
from cutdg.expressions.formula import parse_formula
from cutdg.expressions.values import listed, number

TINY = 1e-150


@dataclass(frozen=True)
class Field:
    """One expression, or the components of a vector, with the key to name in error messages.

    A ``positive`` field may vanish on the boundary, so its values are clipped from below at `TINY`.
    Callers that know the domain check the sign inside it, with `require_positive`.
    """

    key: str
    components: tuple[Expression, ...]
    positive: bool = False
    nonnegative: bool = False

    @classmethod
    def read(cls, key: str, given: Any, dimension: int, positive: bool = False) -> "Field":
        """Accept a formula, a number, or a vectorised callable of x, y and perhaps z."""
        if isinstance(given, Field):
            return given
        if callable(given):
            expression = of_coordinates(_checked(key, given), dimension)
        elif isinstance(given, str):
            expression = parse_formula(given, dimension)
        else:
            expression = constant(number(given))
        if positive and expression.value is not None and expression.value <= 0:
            raise InputError(f"must be positive, got {expression.value:g}")
        return cls(key, (expression,), positive)

    def at_least_zero(self) -> "Field":
        """Return a copy of the field that raises `InputError` on negative values."""
        if (self.constant or 0) < 0:
            raise InputError(f"{self.key}: must not be negative, got {self.constant:g}")
        return replace(self, nonnegative=True)

    @property
    def expression(self) -> Expression:
        return self.components[0]

    @property
    def constant(self) -> float | None:
        return self.expression.value

    def __call__(self, points: Floats) -> Floats:
        """Evaluate a scalar at ``points`` (..., d)."""
        if self.constant is not None:
            return np.full(points.shape[:-1], self.constant)
        return self.all_components(points.reshape(-1, points.shape[-1]))[0].reshape(
            points.shape[:-1]
        )

    def all_components(self, points: Floats) -> Floats:
        """Evaluate at ``points`` (n, d); the result has shape (components, n)."""
        values = evaluate(self.components, points)
        if not np.isfinite(values).all():
            raise self._refusal("is not finite", points[~np.isfinite(values).all(axis=0)])
        if self.nonnegative and (is_wrong := values[0] < -1e-12 * values.max(initial=0)).any():
            raise self._refusal("must not be negative, but is", points[is_wrong])
        return values.clip(min=TINY) if self.positive else values

    def require_positive(self, points: Floats) -> None:
        if len(wrong := points[self(points) <= TINY]):
            raise self._refusal("must be positive, but is not", wrong)

    def _refusal(self, complaint: str, points: Floats) -> InputError:
        return InputError(
            f"{self.key}: {complaint} at ({', '.join(f'{x:.6g}' for x in points[0])})"
        )


def per_side(key: str, given: Any, dimension: int, sides: int) -> tuple[Field, ...]:
    """Read one function for all materials, or one for each."""
    fields = tuple(Field.read(key, item, dimension) for item in listed(given))
    if len(fields) not in (1, sides):
        expected = {1: "one", 2: "one or two"}.get(sides, f"one or {sides}")
        if key in ("evaluate", "interpolate"):
            expected += "; a list has an entry for each material, not for each component"
        elif sides == 1:
            expected += " (an interface needs two values of kappa)"
        raise InputError(f"got {len(fields)} values, expected {expected}")
    return fields * (sides // len(fields))


def by_side(
    fields: Sequence[Field],
    sides: Ints,
    points: Floats,
    evaluated: Callable[[Field, Floats], Floats] = Field.__call__,
) -> Floats:
    """Evaluate ``fields[sides[i]]`` at ``points[..., i, :]``. The result's last axis is i."""
    if all(field is fields[0] for field in fields) or not len(sides):
        return evaluated(fields[0], points)
    values = np.empty(0)
    for side, field in enumerate(fields):
        if (here := sides == side).all():
            return evaluated(field, points)
        if here.any():
            own = evaluated(field, points.compress(here, axis=-2))
            values = values if values.size else np.empty((*own.shape[:-1], len(sides)))
            values[..., here] = own
    return values


def of_coordinates(function: Callable[..., Any], dimension: int) -> Expression:
    return apply(function, *map(coordinate, range(dimension)))


def _checked(key: str, function: Callable[..., Any]) -> Callable[..., Floats]:
    def call(*coordinates: Floats) -> Floats:
        try:
            if np.iscomplexobj(given := function(*coordinates)):
                raise TypeError("its values are complex, and must be real")
            values = np.asarray(given, dtype=float)
            return np.broadcast_to(values, coordinates[0].shape)
        except (TypeError, ValueError) as error:
            raise InputError(
                f"{key}: the callable must take {len(coordinates)} coordinate arrays "
                f"and return an array of their shape ({error})"
            ) from error

    return call
