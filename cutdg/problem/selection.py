"""The ``where`` of a boundary condition."""

from typing import Any

import numpy as np

from cutdg.expressions.expression import ZERO, apply
from cutdg.expressions.field import Field
from cutdg.expressions.formula import parse_condition


def read_selection(given: Any, dimension: int) -> Field:
    """Return a field that is one where the condition holds, and zero elsewhere."""
    key = "boundary: where"
    if callable(given):
        return Field.read(key, lambda *x: _as_mask(np.asarray(given(*x))), dimension)
    if isinstance(given, str):
        return Field(key, (parse_condition(given, dimension),))
    return Field(key, (apply(np.less, Field.read(key, given, dimension).expression, ZERO),))


def _as_mask(values: Any) -> Any:
    return values if values.dtype == bool else values < 0
