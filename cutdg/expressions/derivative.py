"""Symbolic differentiation, from which manufactured solutions get their data."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from cutdg.expressions.expression import ONE, ZERO, Expression, apply, constant, in_order


def _selected(difference: Expression) -> tuple[Expression, Expression]:
    first = apply(np.heaviside, difference, constant(0.5))
    return first, ONE - first


# For each function, its partial derivatives in terms of its value f and its arguments.
_PARTIALS: dict[Any, Callable[..., tuple[Expression, ...]]] = {
    np.add: lambda f, a, b: (ONE, ONE),
    np.subtract: lambda f, a, b: (ONE, -ONE),
    np.multiply: lambda f, a, b: (b, a),
    np.divide: lambda f, a, b: (ONE / b, -f / b),
    np.power: lambda f, a, b: (b * a ** (b - 1), f * apply(np.log, a)),
    np.negative: lambda f, a: (-ONE,),
    np.sqrt: lambda f, a: (constant(0.5) / f,),
    np.exp: lambda f, a: (f,),
    np.log: lambda f, a: (ONE / a,),
    np.log10: lambda f, a: (ONE / (a * np.log(10)),),
    np.sin: lambda f, a: (apply(np.cos, a),),
    np.cos: lambda f, a: (-apply(np.sin, a),),
    np.tan: lambda f, a: (f * f + 1,),
    np.arcsin: lambda f, a: ((ONE - a * a) ** -0.5,),
    np.arccos: lambda f, a: (-((ONE - a * a) ** -0.5),),
    np.arctan: lambda f, a: (ONE / (a * a + 1),),
    np.arctan2: lambda f, a, b: (b / (a * a + b * b), -a / (a * a + b * b)),
    np.hypot: lambda f, a, b: (a / f, b / f),
    np.sinh: lambda f, a: (apply(np.cosh, a),),
    np.cosh: lambda f, a: (apply(np.sinh, a),),
    np.tanh: lambda f, a: (ONE - f * f,),
    np.absolute: lambda f, a: (apply(np.sign, a),),
    np.sign: lambda f, a: (ZERO,),
    np.heaviside: lambda f, a, b: (ZERO, ZERO),
    np.minimum: lambda f, a, b: _selected(b - a),
    np.maximum: lambda f, a, b: _selected(a - b),
}


def _differences(node: Expression, step: float) -> tuple[Expression, ...]:
    """Return the partial derivatives of a Python callable, by fourth-order central differences."""
    assert callable(node.head)
    partials = []
    for position, argument in enumerate(node.arguments):
        total = ZERO
        for steps, weight in ((-2, 1), (-1, -8), (1, 8), (2, -1)):
            moved = list(node.arguments)
            moved[position] = argument + steps * step
            total += apply(node.head, *moved) * weight
        partials.append(total / (12 * step))
    return tuple(partials)


@lru_cache(maxsize=256)
def derivative(expression: Expression, axis: int, step: float) -> Expression:
    """Differentiate along ``axis``. ``step`` is only for finite differences of Python callables."""
    slopes: dict[Expression, Expression] = {}
    for node in in_order([expression]):
        if not callable(node.head):
            slopes[node] = ONE if isinstance(node.head, int) and node.head == axis else ZERO
            continue
        if isinstance(node.head, np.ufunc) and node.head in _PARTIALS:
            partials = _PARTIALS[node.head](node, *node.arguments)
        else:
            partials = _differences(node, step)
        slopes[node] = sum(
            (partial * slopes[a] for partial, a in zip(partials, node.arguments, strict=True)), ZERO
        )
    return slopes[expression]
