"""Functions of position as graphs of NumPy operations. Equal subexpressions are one node."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from cutdg._runtime.arrays import Floats

# A formula with at least _LONG nodes is evaluated in batches, so that nodes · points ≤
# _MOST_VALUES.
_MOST_VALUES, _LONG = 2**25, 1000


@dataclass(frozen=True, eq=False)
class Expression:
    """A constant (``head`` is a float), a coordinate (an int), or a function of ``arguments``."""

    head: float | int | Callable[..., Any]
    arguments: tuple["Expression", ...] = ()

    @property
    def value(self) -> float | None:
        """The value of a constant, and ``None`` for anything else."""
        return self.head if isinstance(self.head, float) else None

    def __add__(self, other: "Operand") -> "Expression":
        other = _wrap(other)
        return other if self is ZERO else self if other is ZERO else apply(np.add, self, other)

    def __sub__(self, other: "Operand") -> "Expression":
        other = _wrap(other)
        return self if other is ZERO else apply(np.subtract, self, other)

    def __mul__(self, other: "Operand") -> "Expression":
        other = _wrap(other)
        if ZERO in (self, other):
            return ZERO
        return other if self is ONE else self if other is ONE else apply(np.multiply, self, other)

    def __truediv__(self, other: "Operand") -> "Expression":
        return ZERO if self is ZERO else apply(np.divide, self, _wrap(other))

    def __pow__(self, other: "Operand") -> "Expression":
        other = _wrap(other)
        return ONE if other is ZERO else self if other is ONE else apply(np.power, self, other)

    def __neg__(self) -> "Expression":
        return ZERO if self is ZERO else apply(np.negative, self)


Operand = Expression | float
_nodes: WeakValueDictionary[Any, Expression] = WeakValueDictionary()


def _node(head: Any, arguments: tuple[Expression, ...] = ()) -> Expression:
    # Users' callables need not be hashable; the node keeps its head, and so its id, alive.
    key = (type(head), id(head) if callable(head) else head, arguments)
    return _nodes.setdefault(key, Expression(head, arguments))


def _wrap(operand: Operand) -> Expression:
    return operand if isinstance(operand, Expression) else constant(operand)


def constant(value: float) -> Expression:
    return _node(float(value))


def coordinate(axis: int) -> Expression:
    return _node(axis)


def apply(function: Callable[..., Any], *arguments: Expression) -> Expression:
    """Return ``function(*arguments)``. Constants are folded as floats, which is always fast."""
    values = [argument.value for argument in arguments]
    if None in values:
        return _node(function, arguments)
    with np.errstate(all="ignore"):
        return constant(function(*values))


ZERO, ONE = constant(0), constant(1)


def in_order(roots: Iterable[Expression]) -> list[Expression]:
    """Return the nodes below ``roots``, each after its arguments."""
    done: dict[Expression, None] = {}
    stack = list(roots)
    while stack:
        waiting = [argument for argument in stack[-1].arguments if argument not in done]
        if waiting:
            stack.extend(waiting)
        else:
            done[stack.pop()] = None
    return list(done)


def replaced(root: Expression, old: Expression, new: Expression) -> Expression:
    """Return ``root`` with one of its nodes replaced."""
    copies = {old: new}
    for node in in_order([root]):
        if node is not old and callable(node.head):
            copies[node] = apply(node.head, *(copies.get(a, a) for a in node.arguments))
    return copies[root]


@lru_cache(maxsize=256)
def _program(roots: tuple[Expression, ...]) -> list[tuple[Expression, set[Expression]]]:
    """Return each node with the arguments that are not needed after it."""
    nodes = in_order(roots)
    last_use = {argument: node for node in nodes for argument in node.arguments}
    return [
        (node, {a for a in node.arguments if last_use[a] is node and a not in roots})
        for node in nodes
    ]


def batches(nodes: int, points: int) -> list[slice]:
    """Split the points so that the intermediate values of a long formula fit in about 250 MB."""
    size = max(points if nodes < _LONG else _MOST_VALUES // nodes, 1)
    return [slice(start, start + size) for start in range(0, max(points, 1), size)]


def evaluate(roots: tuple[Expression, ...], points: Floats) -> Floats:
    """Evaluate expressions at ``points`` (n, d); the result has shape (len(roots), n)."""
    if len(parts := batches(len(_program(roots)), len(points))) > 1:
        return np.hstack([evaluate(roots, points[part]) for part in parts])
    values: dict[Expression, Any] = {}
    with np.errstate(all="ignore"):
        for node, spent in _program(roots):
            if callable(node.head):
                values[node] = node.head(*[values[argument] for argument in node.arguments])
            elif isinstance(node.head, int):
                values[node] = points[:, node.head].copy()
            else:
                values[node] = node.head
            for argument in spent:
                del values[argument]
    result = np.empty((len(roots), len(points)))
    for row, root in zip(result, roots, strict=True):
        row[:] = values[root]
    return result
