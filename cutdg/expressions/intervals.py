"""Bound a formula on boxes by interval arithmetic, which misses no feature, however small.

Rounding is not directed, so a bound has the same rounding error as a value of the formula.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from cutdg._runtime.arrays import Floats
from cutdg.expressions.expression import Expression, batches, in_order

Interval = tuple[Any, Any]


def has_bounds(expression: Expression) -> bool:
    """Return whether `bounds` knows every function in a formula. It cannot look into callables."""
    heads = [node.head for node in in_order([expression]) if callable(node.head)]
    return all(isinstance(head, np.ufunc) and head in _RULES for head in heads)


def bounds(expression: Expression, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """Return a lower and an upper bound of a formula in each of the boxes (n, d)."""
    nodes = in_order([expression])
    if len(parts := batches(2 * len(nodes), len(lower))) > 1:
        low, high = np.hstack([bounds(expression, lower[part], upper[part]) for part in parts])
        return low, high
    if sum(node.head is np.arctan2 for node in nodes) != 1:
        return _bounds(nodes, lower, upper, _RULES)
    # atan2 jumps at ±π, but a formula of it seldom does. So bound each side of the jump separately.
    halves = [_RULES | {np.arctan2: partial(_half_angle, sign)} for sign in (-1.0, 1.0)]
    lows, highs = zip(*(_bounds(nodes, lower, upper, rules) for rules in halves), strict=True)
    return np.minimum(*lows), np.maximum(*highs)


def _bounds(
    nodes: list[Expression], lower: Floats, upper: Floats, rules: dict[Any, Callable[..., Interval]]
) -> tuple[Floats, Floats]:
    ranges: dict[Expression, Interval] = {}
    with np.errstate(all="ignore"):
        for node in nodes:
            if isinstance(node.head, int):
                ranges[node] = lower[:, node.head], upper[:, node.head]
            elif isinstance(node.head, float):
                ranges[node] = node.head, node.head
            elif node.head is np.multiply and node.arguments[0] is node.arguments[1]:
                ranges[node] = _power(ranges[node.arguments[0]], (2.0, 2.0))
            else:
                ranges[node] = rules[node.head](*(ranges[a] for a in node.arguments))
    low, high = (np.broadcast_to(end, len(lower)) for end in ranges[nodes[-1]])
    return np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(high), np.inf, high)


def _rising(function: Any, start: float = -np.inf, stop: float = np.inf) -> Callable[..., Interval]:
    return lambda a: (function(np.clip(a[0], start, stop)), function(np.clip(a[1], start, stop)))


def _hull(*values: Any) -> Interval:
    stacked = np.broadcast_arrays(*values)
    return np.min(stacked, axis=0), np.max(stacked, axis=0)


def _unless(condition: Any, interval: Interval) -> Interval:
    return np.where(condition, -np.inf, interval[0]), np.where(condition, np.inf, interval[1])


def _absolute(a: Interval) -> Interval:
    return np.maximum(np.maximum(a[0], -a[1]), 0), np.maximum(-a[0], a[1])


def _product(a: Interval, b: Interval) -> Interval:
    return _hull(a[0] * b[0], a[0] * b[1], a[1] * b[0], a[1] * b[1])


def _reciprocal(a: Interval) -> Interval:
    return _unless((a[0] <= 0) & (a[1] >= 0), (np.divide(1, a[1]), np.divide(1, a[0])))


def _power(a: Interval, b: Interval) -> Interval:
    if np.ndim(b[0]) or not float(b[0]).is_integer():
        base = np.maximum(a[0], 0), np.maximum(a[1], 0)
        return _hull(*(np.power(x, y) for x in base for y in b))
    if b[0] < 0:
        return _reciprocal(_power(a, (-b[0], -b[0])))
    low, high = a if b[0] % 2 else _absolute(a)
    return np.power(low, b[0]), np.power(high, b[0])


def _passes(a: Interval, phase: float, period: float = 2 * np.pi) -> Any:
    return np.floor((a[1] - phase) / period) != np.floor((a[0] - phase) / period)


def _cosine(a: Interval) -> Interval:
    low, high = _hull(np.cos(a[0]), np.cos(a[1]))
    return np.where(_passes(a, np.pi), -1, low), np.where(_passes(a, 0), 1, high)


def _half_angle(sign: float, y: Interval, x: Interval) -> Interval:
    """Bound atan2(y, x). In a box that meets the branch cut, use only y with this ``sign``."""
    meets_jump = (x[0] <= 0) & (y[0] <= 0) & (y[1] >= 0)
    ends = [np.where(meets_jump, sign * np.abs(np.maximum(sign * end, 0)), end) for end in y]
    return _hull(*(np.arctan2(b, a) for b in ends for a in x))


def _angle(y: Interval, x: Interval) -> Interval:
    return _hull(*_half_angle(-1.0, y, x), *_half_angle(1.0, y, x))


_RULES: dict[Any, Callable[..., Interval]] = {
    np.add: lambda a, b: (a[0] + b[0], a[1] + b[1]),
    np.subtract: lambda a, b: (a[0] - b[1], a[1] - b[0]),
    np.negative: lambda a: (-a[1], -a[0]),
    np.multiply: _product,
    np.divide: lambda a, b: _product(a, _reciprocal(b)),
    np.power: _power,
    np.absolute: _absolute,
    np.minimum: lambda a, b: (np.minimum(a[0], b[0]), np.minimum(a[1], b[1])),
    np.maximum: lambda a, b: (np.maximum(a[0], b[0]), np.maximum(a[1], b[1])),
    np.hypot: lambda a, b: tuple(map(np.hypot, _absolute(a), _absolute(b))),
    np.cos: _cosine,
    np.sin: lambda a: _cosine((a[0] - np.pi / 2, a[1] - np.pi / 2)),
    np.tan: lambda a: _unless(_passes(a, np.pi / 2, np.pi), (np.tan(a[0]), np.tan(a[1]))),
    np.cosh: lambda a: _rising(np.cosh)(_absolute(a)),
    np.arcsin: _rising(np.arcsin, -1, 1),
    np.arccos: lambda a: _rising(np.arccos, -1, 1)(a)[::-1],
    np.arctan2: _angle,
    np.heaviside: lambda a, b: (np.heaviside(a[0], 0), np.heaviside(a[1], 1)),
    **{f: _rising(f, 0) for f in (np.sqrt, np.log, np.log10)},
    **{f: _rising(f) for f in (np.exp, np.sinh, np.tanh, np.arctan, np.sign)},
}
