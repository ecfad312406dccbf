"""Turn a formula's text into an expression. The text is parsed, and never run as Python."""

import ast
import math
import re
from functools import lru_cache, reduce
from typing import Any

import numpy as np

from cutdg._runtime.messages import DECIMAL_COMMA, quoted, suggestion
from cutdg._runtime.notices import filtered
from cutdg.exceptions import InputError
from cutdg.expressions.brackets import bracketed
from cutdg.expressions.expression import ZERO, Expression, apply, constant, coordinate

MAX_LENGTH = 200_000
MAX_DEPTH = 100

FUNCTIONS: dict[str, Any] = {
    **{name: getattr(np, name) for name in ("sqrt", "exp", "log", "log10", "sign", "hypot")},
    **{name: getattr(np, name) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{f"a{name}": getattr(np, f"arc{name}") for name in ("sin", "cos", "tan", "tan2")},
    **{f"arc{name}": getattr(np, f"arc{name}") for name in ("sin", "cos", "tan", "tan2")},
    "ln": np.log,
    "abs": np.absolute,
    "min": np.minimum,
    "max": np.maximum,
}
_CONSTANTS = {"pi": math.pi, "e": math.e}
_ARITHMETIC: dict[type, Any] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
}
_COMPARISONS: dict[type, Any] = {
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: np.equal,
}
_TYPESET = str.maketrans(
    {"−": "-", "–": "-", "×": "*", "·": "*", "⋅": "*", "≤": "<=", "≥": ">="}
    | {"^": "**", "²": "**2", "³": "**3"}
)


@lru_cache(maxsize=1024)
def parse_formula(text: str, dimension: int) -> Expression:
    """Parse arithmetic in the first ``dimension`` of x, y and z."""
    return _Parser(text, dimension).parse(as_condition=False)


def parse_condition(text: str, dimension: int) -> Expression:
    """Parse comparisons joined by and, or, not. A plain formula holds where it is negative."""
    return _Parser(text, dimension).parse(as_condition=True)


class _Parser:
    def __init__(self, text: str, dimension: int) -> None:
        if len(text) > MAX_LENGTH:
            raise InputError(f"the formula has {len(text)} characters; the limit is {MAX_LENGTH}")
        text = " ".join(text.lower().translate(_TYPESET).split())
        text = re.sub(r"(?<=[\dxyz)]) ?π", "*π", text)
        self.text = re.sub(r"π ?(?=[xyz(])", "π*", text).replace("π", "pi")
        self.parsed, self.dimension = bracketed(self.text), dimension

    def parse(self, as_condition: bool) -> Expression:
        if not self.text:
            raise InputError("the value is missing")
        if "#" in self.text:
            raise InputError(f"'#' is not allowed in the formula {quoted(self.text)}")
        try:
            with filtered("ignore"):
                tree = ast.parse(self.parsed, mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
            if not isinstance(error, SyntaxError | ValueError) or "nested" in str(error):
                raise InputError(f"the formula nests deeper than the limit, {MAX_DEPTH}") from None
            self.refuse_decimal_comma(self.text)
            raise InputError(
                f"cannot read the formula {quoted(self.text)}; check its brackets, "
                "and write products with *"
            ) from None
        return self.condition(tree, 0) if as_condition else self.number(tree, 0)

    def refuse_decimal_comma(self, text: str) -> None:
        if found := DECIMAL_COMMA.search(text):
            raise InputError(
                f"{quoted(found[0])} looks like a decimal comma; write a decimal point, "
                "or a space after a comma that separates arguments"
            )

    def source(self, node: ast.AST) -> str:
        return ast.get_source_segment(self.parsed, node) or self.text

    def condition(self, node: ast.expr, depth: int) -> Expression:
        match node:
            case ast.BoolOp(op, values) if depth < MAX_DEPTH:
                join = np.logical_and if isinstance(op, ast.And) else np.logical_or
                return _fold(join, [self.condition(value, depth + 1) for value in values])
            case ast.UnaryOp(ast.Not(), operand) if depth < MAX_DEPTH:
                return apply(np.logical_not, self.condition(operand, depth + 1))
            case ast.Compare(left, ops, rest) if all(type(op) in _COMPARISONS for op in ops):
                terms = [self.number(term, depth + 1) for term in (left, *rest)]
                pairs = zip(ops, terms, terms[1:], strict=False)
                return _fold(np.logical_and, [apply(_COMPARISONS[type(o)], *t) for o, *t in pairs])
        return apply(np.less, self.number(node, depth), ZERO)

    def number(self, node: ast.expr, depth: int) -> Expression:
        if depth > MAX_DEPTH:
            raise InputError(f"the formula nests deeper than the limit, {MAX_DEPTH}")
        # Python nests a long sum once for each term. Walk it in a loop, so that it adds no depth.
        chain = []
        while isinstance(node, ast.BinOp) and type(node.op) in _ARITHMETIC:
            chain.append(node)
            node = node.left
        result = self.finite(self.operand(node, depth), node)
        for link in reversed(chain):
            right = self.number(link.right, depth + 1)
            result = self.finite(apply(_ARITHMETIC[type(link.op)], result, right), link)
        return result

    def finite(self, result: Expression, node: ast.expr) -> Expression:
        if result.value is not None and not math.isfinite(result.value):
            raise InputError(f"{quoted(self.source(node))} is not finite in double precision")
        return result

    def operand(self, node: ast.expr, depth: int) -> Expression:
        match node:
            case ast.Constant(int() | float() as value) if not isinstance(value, bool):
                return constant(value if value < 1e308 else math.inf)
            case ast.Name(name):
                return self.name(name)
            case ast.UnaryOp(ast.UAdd() | ast.USub() as sign, operand):
                magnitude = self.number(operand, depth + 1)
                return magnitude if isinstance(sign, ast.UAdd) else -magnitude
            case ast.Call(ast.Name(name), arguments, []):
                return self.call(name, [self.number(a, depth + 1) for a in arguments], node)
            case ast.Tuple():
                self.refuse_decimal_comma(self.text)
        raise InputError(
            f"{quoted(self.source(node))} is not allowed in a formula; use numbers, x, y, z, pi, "
            "+ - * / ** and functions such as sqrt"
        )

    def name(self, name: str) -> Expression:
        if name in _CONSTANTS:
            return constant(_CONSTANTS[name])
        if name not in ("x", "y", "z"):
            raise InputError(f"unknown name {quoted(name)}; formulas know x, y, z, pi and e")
        if name == "z" and self.dimension == 2:
            raise InputError("z appears in a 2D problem; the box has only two intervals")
        return coordinate("xyz".index(name))

    def call(self, name: str, arguments: list[Expression], node: ast.expr) -> Expression:
        if name not in FUNCTIONS:
            raise InputError(f"unknown function {quoted(name)}{suggestion(name, FUNCTIONS)}")
        function = FUNCTIONS[name]
        if len(arguments) == function.nin:
            return apply(function, *arguments)
        self.refuse_decimal_comma(self.source(node))
        if name in ("min", "max") and len(arguments) > 2:
            return _fold(function, arguments)
        raise InputError(f"{name} takes {function.nin} argument(s), not {len(arguments)}")


def _fold(function: Any, operands: list[Expression]) -> Expression:
    return reduce(lambda left, right: apply(function, left, right), operands)
