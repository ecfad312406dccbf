"""The symbols that a form is written in.

A form is an ordinary function. We call it with arrays for the coefficients and with symbols for u
and v, and what it returns is then a sum of coefficient × trial factor × test factor, where a factor
is a value or a derivative on one side of a face. `cutdg.assembly.local` integrates that sum.

Arrays end in the axes (sides, points), and a vector's first axis is the coordinate. Where an array
is the same on both sides of a face it has one row, and broadcasting does the rest.
"""

import operator
from collections.abc import Callable, Iterable, Iterator
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, NamedTuple, NoReturn

import numpy as np

from cutdg.exceptions import InputError

# The kinds of factor: ∂ₙʲ, where j = 0 is the value; ∂ᵢ; and the L² projection on a patch.
ALONG_NORMAL, PARTIAL, PROJECTION = range(3)
NO_SIDE = -1
# How many sides the region has on which a form is being called: 0 in cells, 1 on the boundary.
SIDES = ContextVar("sides", default=0)


class Factor(NamedTuple):
    kind: int
    which: int
    side: int = NO_SIDE


VALUE = Factor(ALONG_NORMAL, 0)
# A term's factors of u and of v, each ``None`` if it has none.
Product = tuple[Factor | None, Factor | None]
_UFUNCS: dict[Any, str] = {
    np.add: "add",
    np.subtract: "sub",
    np.multiply: "mul",
    np.divide: "truediv",
    np.matmul: "matmul",
}


class _Symbol:
    """What scalars and vectors of symbols share: NumPy hands its arithmetic over to them."""

    def __array_ufunc__(self, ufunc: Any, method: str, *operands: Any, **options: Any) -> Any:
        if ufunc is np.negative:
            return -self
        if ufunc not in _UFUNCS or method != "__call__" or options:
            _refuse(f"applies {ufunc.__name__} to")
        left, right = operands
        if left is self:
            return getattr(operator, _UFUNCS[ufunc])(self, right)
        return getattr(self, f"__r{_UFUNCS[ufunc]}__")(left)

    def __array_function__(self, function: Any, _: Any, arguments: Any, options: Any) -> Any:
        if function is np.dot:
            return dot(*arguments)
        if function is not np.where or isinstance(arguments[0], _Symbol):
            _refuse(f"applies {function.__name__} to")
        holds = np.asarray(arguments[0], dtype=bool)
        return holds * arguments[1] + ~holds * arguments[2]

    def __add__(self, other: Any) -> Any:
        raise NotImplementedError

    def __mul__(self, other: Any) -> Any:
        raise NotImplementedError

    def __radd__(self, other: Any) -> Any:
        return self + other

    def __rmul__(self, other: Any) -> Any:
        return self * other

    def __neg__(self) -> Any:
        return self * -1.0

    def __pos__(self) -> Any:
        return self

    def __sub__(self, other: Any) -> Any:
        return self + (_Vector(other) if isinstance(other, tuple | list) else other) * -1.0

    def __rsub__(self, other: Any) -> Any:
        return -self + other

    def __truediv__(self, other: Any) -> Any:
        return _refuse("divides by") if isinstance(other, _Symbol) else self * (1 / other)

    def _is_not_linear(self, *_: Any) -> NoReturn:
        _refuse("has a power, a quotient, a size or a comparison of")

    __pow__ = __rpow__ = __rtruediv__ = __abs__ = __float__ = __bool__ = _is_not_linear
    __lt__ = __le__ = __gt__ = __ge__ = _is_not_linear


def _refuse(deed: str) -> NoReturn:
    raise InputError(
        f"the form {deed} u or v, so it is not linear in them: a matrix needs a bilinear form, "
        "and a vector a linear one"
    )


class Integrand(_Symbol):
    """A sum of products, each with its coefficient: a number or an array."""

    def __init__(self, terms: Iterable[tuple[Product, Any]]) -> None:
        self.terms: dict[Product, Any] = {}
        for product, coefficient in terms:
            known = self.terms.get(product)
            self.terms[product] = coefficient if known is None else known + coefficient

    @classmethod
    def of(cls, value: Any) -> "Integrand":
        if isinstance(value, Integrand):
            return value
        if isinstance(value, _Vector | tuple | list) or np.ndim(value) > 2:
            raise InputError("the form has a vector where a number belongs; use dot")
        if isinstance(value, Argument):
            raise InputError("the form uses u or v itself; take its .value, .grad or .dn")
        if value is None:
            raise InputError("the form returns nothing")
        return cls([((None, None), value)] if np.any(value) else [])

    def __add__(self, other: Any) -> "Integrand":
        return Integrand([*self.terms.items(), *Integrand.of(other).terms.items()])

    def __mul__(self, other: Any) -> Any:
        if isinstance(other, Integrand):
            return Integrand(
                ((_either(u, other_u), _either(v, other_v)), first * second)
                for (u, v), first in self.terms.items()
                for (other_u, other_v), second in other.terms.items()
            )
        if isinstance(other, _Vector | tuple | list) or np.ndim(other) > 2:
            return _Vector(self * part for part in other)
        if isinstance(other, Argument):
            Integrand.of(other)
        return Integrand((product, own * other) for product, own in self.terms.items())


def _either(first: Factor | None, second: Factor | None) -> Factor | None:
    if first and second:
        _refuse("multiplies u by u or v by v, a square of")
    return first or second


class _Vector(_Symbol):
    def __init__(self, parts: Iterable[Any]) -> None:
        self._parts = tuple(parts)

    def __len__(self) -> int:
        return len(self._parts)

    def __iter__(self) -> Iterator[Any]:
        return iter(self._parts)

    def __getitem__(self, axis: int) -> Any:
        return self._parts[axis]

    def __add__(self, other: Any) -> "_Vector":
        if isinstance(other, int) and other == 0:  # where Python's sum starts
            return self
        return _Vector(first + second for first, second in _pairs(self, other))

    def __mul__(self, other: Any) -> "_Vector":
        if isinstance(other, _Vector | tuple | list) or _is_vector_field(other):
            raise InputError("the form multiplies two vectors; use dot")
        return _Vector(part * other for part in self)

    def __matmul__(self, vector: Any) -> Any:
        return dot(self, vector)

    def __rmatmul__(self, other: Any) -> Any:
        is_matrix = isinstance(other[0], tuple | list) or np.ndim(other[0]) in (1, 3)
        return _Vector(dot(row, self) for row in other) if is_matrix else dot(other, self)


def _is_vector_field(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.ndim > 2


def _pairs(first: Any, second: Any) -> Iterator[tuple[Any, Any]]:
    for own in (first, second):
        is_constant = isinstance(own, np.ndarray) and own.ndim == 1
        if not (isinstance(own, _Vector | tuple | list) or _is_vector_field(own) or is_constant):
            raise InputError("the form has a number where a vector belongs")
    if len(first) != len(second):
        raise InputError(f"the form combines vectors of {len(first)} and {len(second)} parts")
    return zip(first, second, strict=True)


@dataclass(frozen=True)
class Argument:
    """The trial function u or the test function v of a form."""

    is_test: bool
    dimension: int

    @property
    def value(self) -> Integrand:
        return self.derivative(0)

    @property
    def grad(self) -> Any:
        return _Vector(self._only(Factor(PARTIAL, axis)) for axis in range(self.dimension))

    @property
    def dn(self) -> Integrand:
        return self.derivative(1)

    def derivative(self, j: int) -> Integrand:
        """The j-th derivative along n."""
        return self._only(Factor(ALONG_NORMAL, checked_order(j)))

    def _only(self, factor: Factor) -> Integrand:
        return Integrand([((None, factor) if self.is_test else (factor, None), 1.0)])

    def _is_no_number(self, *_: Any) -> Any:
        return Integrand.of(self)

    __add__ = __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = __pow__ = _is_no_number
    __array_ufunc__ = None


def checked_order(j: Any) -> int:
    if not isinstance(j, int | np.integer) or j < 0:
        raise InputError(f"derivative: expected a whole number from 0, got {j!r}")
    return int(j)


def dot(first: Any, second: Any) -> Any:
    """Return the scalar product of gradients, tuples, ``at.x`` or ``at.n``.

    >>> dot((1, 2), (3, 4))
    11
    """
    return sum(a * b for a, b in _pairs(first, second))


def jump(value: Any) -> Any:
    """Return [w]: w on the first element less w on the second. On the boundary it is w."""
    return _across("jump", value, (1.0, -1.0))


def mean(value: Any) -> Any:
    """Return {w}: half the sum of w on the two elements. On the boundary it is w."""
    return _across("mean", value, (0.5, 0.5))


def first(value: Any) -> Any:
    """Return w on the element that n points out of."""
    return _across("first", value, (1.0, 0.0))


def second(value: Any) -> Any:
    """Return w on the element that n points into."""
    if SIDES.get() == 1:
        raise InputError("the form uses second on the boundary, which has one side")
    return _across("second", value, (0.0, 1.0))


def _across(name: str, value: Any, weights: tuple[float, float]) -> Any:
    if not (sides := SIDES.get()):
        raise InputError(f"the form uses {name} on cells; it belongs on faces, which have sides")
    if isinstance(value, Argument):
        Integrand.of(value)
    if sides == 1:
        return value
    if isinstance(value, _Vector | tuple | list):
        return _Vector(_across(name, part, weights) for part in value)
    return sum(weight * _on_side(value, side) for side, weight in enumerate(weights) if weight)


def _on_side(value: Any, side: int) -> Any:
    def placed(factor: Factor | None) -> Factor | None:
        return factor._replace(side=side) if factor and factor.side == NO_SIDE else factor

    if isinstance(value, Integrand):
        terms = value.terms.items()
        return Integrand(((placed(u), placed(v)), _on_side(own, side)) for (u, v), own in terms)
    has_two = np.ndim(value) > 1 and value.shape[-2] == 2
    return value[..., side : side + 1, :] if has_two else value


def projection(value: Any) -> Integrand:
    """Return π_P w, the L² projection of ``u.value`` or ``v.value`` onto a patch's polynomials."""
    terms = Integrand.of(value).terms
    if not terms or not terms.keys() <= {(VALUE, None), (None, VALUE)}:
        raise InputError("projection: it takes u.value or v.value")
    projected = Factor(PROJECTION, 0)
    return Integrand(((u and projected, v and projected), own) for (u, v), own in terms.items())


def integrand(form: Callable[..., Any], rank: int, sides: int, *arguments: Any) -> Integrand:
    """Call a form that is linear in so many of u and v, on a region with so many ``sides``."""
    token = SIDES.set(sides)
    try:
        found = Integrand.of(form(*arguments))
    finally:
        SIDES.reset(token)
    for u, v in found.terms:
        if (u is not None, v is not None) != (rank > 1, rank > 0):
            kind, missing = "bilinear" if rank > 1 else "linear", "u" if v else "v"
            raise InputError(f"the form is not {kind}: one of its terms has no {missing}")
    return found
