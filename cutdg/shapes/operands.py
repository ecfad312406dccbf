"""Split a formula into smooth operands, whose regions combine by ∪ and ∩ to the formula's.

A function's *region* is the set where it is negative. The operands of ``min``, ``max`` and ``abs``
are smooth where the formula has a kink. Cutting by each operand keeps edges sharp, and resolves
layers exactly however thin they are.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from cutdg.expressions.expression import ONE, ZERO, Expression, in_order, replaced

# A sum of terms with m and n operands has m · n operands. Above this limit it is not split.
_MOST_IN_A_SUM = 64
# Each factor of a product doubles the operands. A product with more factors is not split.
_MOST_FACTORS = 14
_MOST_MIRRORS = 3
_KINKS = (np.absolute, np.minimum, np.maximum, np.sign)
_PARTIAL = (np.power, np.log, np.log10, np.tan, np.arcsin, np.arccos)


@dataclass(frozen=True)
class Operand:
    """The sum of each of ``terms`` times its coefficient. The constant term is `ONE`."""

    terms: dict[Expression, float]

    @property
    def expression(self) -> Expression:
        return sum((term * factor for term, factor in self.terms.items()), ZERO)

    @property
    def is_plane(self) -> bool:
        return not any(term.arguments for term in self.terms)

    @property
    def value(self) -> float | None:
        """The value of a constant, and ``None`` for anything else."""
        return self.terms.get(ONE, 0.0) if self.terms.keys() <= {ONE} else None


@dataclass(frozen=True)
class Extreme:
    """The minimum of ``parts`` (a union) if ``least``, and else their maximum (an intersection)."""

    least: bool
    parts: tuple["Tree", ...]


Tree = Operand | Extreme


@lru_cache(maxsize=256)
def smooth_operands(expression: Expression) -> Tree:
    """Return a tree that is negative where the formula is, with leaves as smooth as possible."""
    trees: dict[Expression, Tree] = {}
    for node in in_order([expression]):
        trees[node] = _tree(node, [trees[argument] for argument in node.arguments])
    return _mapped(trees[expression], _by_sign)


def whole(expression: Expression) -> Operand:
    """Return a formula as one operand."""
    if expression.value is not None:
        return Operand({ONE: expression.value} if expression.value else {})
    return Operand({expression: 1.0})


def leaves(tree: Tree) -> list[Operand]:
    if isinstance(tree, Operand):
        return [tree]
    return [leaf for part in tree.parts for leaf in leaves(part)]


def is_smooth(expression: Expression) -> bool:
    return not any(node.head is kink for node in in_order([expression]) for kink in _KINKS)


def is_total(expression: Expression) -> bool:
    """Return whether a formula is certainly finite everywhere, even with any |a| replaced by ±a."""
    return all(map(_is_total, in_order([expression])))


def _is_total(node: Expression) -> bool:
    last = node.arguments[-1].value if node.arguments else None
    if node.head is np.divide:
        return last is not None
    if node.head is np.power and last is not None and last > 0:
        return last.is_integer() or _is_sum_of_squares(node.arguments[0])
    if node.head is np.sqrt:
        return _is_sum_of_squares(node.arguments[0])
    return not any(node.head is function for function in _PARTIAL)


def _tree(node: Expression, arguments: list[Tree]) -> Tree:
    """Return a tree with the value of ``node``, given those of its arguments."""
    values = [argument.value for argument in node.arguments]
    if node.head is np.minimum or node.head is np.maximum:
        return _extreme(node.head is np.minimum, *arguments)
    if node.head is np.absolute and len(leaves(arguments[0])) <= _MOST_IN_A_SUM:
        return _extreme(False, arguments[0], _scaled(arguments[0], -1))
    if node.head is np.negative:
        return _scaled(arguments[0], -1)
    if node.head is np.multiply and values[0] is not None:
        return _scaled(arguments[1], values[0])
    if node.head is np.multiply and values[1] is not None:
        return _scaled(arguments[0], values[1])
    if node.head is np.divide and values[1]:
        return _scaled(arguments[0], 1 / values[1])
    if node.head is np.add:
        return _sum(*arguments) or whole(node)
    if node.head is np.subtract:
        return _sum(arguments[0], _scaled(arguments[1], -1)) or whole(node)
    return whole(node)


def _extreme(least: bool, *trees: Tree) -> Extreme:
    parts: list[Tree] = []
    for tree in trees:
        parts += tree.parts if isinstance(tree, Extreme) and tree.least == least else [tree]
    return Extreme(least, tuple(parts))


def _mapped(tree: Tree, change: Callable[[Operand], Tree]) -> Tree:
    if isinstance(tree, Operand):
        return change(tree)
    return _extreme(tree.least, *(_mapped(part, change) for part in tree.parts))


def _scaled(tree: Tree, factor: float) -> Tree:
    if isinstance(tree, Operand):
        return Operand({term: own * factor for term, own in tree.terms.items() if own * factor})
    return Extreme(tree.least == (factor >= 0), tuple(_scaled(p, factor) for p in tree.parts))


def _sum(first: Tree, second: Tree) -> Tree | None:
    """Distribute a sum over min and max. Return ``None`` for too many or non-smooth operands."""
    ours, theirs = leaves(first), leaves(second)
    if min(len(ours), len(theirs)) > 1 and len(ours) * len(theirs) > _MOST_IN_A_SUM:
        return None
    for one, other in ((ours, theirs), (theirs, ours)):
        if len(one) > 1 and not all(is_smooth(term) for leaf in other for term in leaf.terms):
            return None

    def add(a: Operand, b: Operand) -> Operand:
        total = {term: a.terms.get(term, 0) + b.terms.get(term, 0) for term in a.terms | b.terms}
        return Operand({term: factor for term, factor in total.items() if factor})

    return _mapped(first, lambda a: _mapped(second, lambda b: add(a, b)))


def _by_sign(operand: Operand) -> Tree:
    """Split an operand's products and ``abs`` by rules that keep its sign, but not its value."""
    (term, factor), *others = operand.terms.items() or [(ONE, 0.0)]
    if not others and term.head is np.multiply and _has_few_factors(term):
        a, b = map(smooth_operands, term.arguments)
        b = _scaled(b, factor)
        unlike = _extreme(False, a, _scaled(b, -1)), _extreme(False, _scaled(a, -1), b)
        return _extreme(True, *unlike)

    mirrors = [node for node in in_order(operand.terms) if node.head is np.absolute]
    if not 0 < len(mirrors) <= _MOST_MIRRORS or not is_total(operand.expression):
        return operand
    inner = mirrors[0].arguments[0]
    above, below = (
        smooth_operands(replaced(operand.expression, mirrors[0], branch))
        for branch in (inner, -inner)
    )
    switch = smooth_operands(inner)
    # The third case is redundant, but decides the sign where only the sign of `switch` is unknown.
    cases = (above, _scaled(switch, -1)), (below, switch), (above, below)
    return _extreme(True, *(_extreme(False, *case) for case in cases))


def _has_few_factors(product: Expression) -> bool:
    counts: dict[Expression, int] = {}
    for node in in_order([product]):
        if node.head is np.multiply or node.head is np.divide:
            counts[node] = sum(counts[argument] for argument in node.arguments)
        else:
            counts[node] = int(node.value is None)
    return counts[product] <= _MOST_FACTORS


def _is_sum_of_squares(node: Expression) -> bool:
    if node.head is np.add or node.head is np.multiply or node.head is np.divide:
        return all(map(_is_sum_of_squares, node.arguments))
    if node.head is np.power:
        return (node.arguments[1].value or 1) % 2 == 0
    return node.value is not None and node.value >= 0
