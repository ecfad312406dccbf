"""The ``where`` of a boundary condition."""

from typing import Any

import numpy as np

from cutdg.expressions.derivative import derivative
from cutdg.expressions.expression import ZERO, Expression, apply, in_order, replaced
from cutdg.expressions.field import Field
from cutdg.expressions.formula import parse_condition


def read_selection(given: Any, dimension: int, precision: float = 0) -> Field:
    """Return a field that is one where the condition holds, and zero elsewhere.

    An equation holds up to the distance ``precision`` from its solutions.
    """
    key = "boundary: where"
    if callable(given):
        return Field.read(key, lambda *x: _as_mask(np.asarray(given(*x))), dimension)
    if isinstance(given, str):
        condition = parse_condition(given, dimension)
        for node in in_order([condition]) if precision else []:
            if node.head is np.equal:
                condition = replaced(condition, node, _nearly(node, dimension, precision))
        return Field(key, (condition,))
    return Field(key, (apply(np.less, Field.read(key, given, dimension).expression, ZERO),))


def _nearly(equation: Expression, dimension: int, precision: float) -> Expression:
    miss = equation.arguments[0] - equation.arguments[1]
    slope = sum((apply(np.absolute, derivative(miss, axis, 0)) for axis in range(dimension)), ZERO)
    # Where the slope has no value, as at the tip of a cone, only equality counts.
    allowed = apply(np.nan_to_num, slope * precision)
    return apply(np.less_equal, apply(np.absolute, miss), allowed)


def _as_mask(values: Any) -> Any:
    return values if values.dtype == bool else values < 0
