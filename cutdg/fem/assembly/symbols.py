"""The symbols that a form is written in.

A form is an ordinary function. We call it with arrays for the coefficients and with symbols for u
and v. What it returns is then a sum of coefficient × trial factor × test factor, where a factor is
a value or a derivative of one scalar component, on one side of a face. The components of all of a
space's variables are numbered in one sequence. `cutdg.fem.assembly.local` integrates that sum.
"""

import operator
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, NoReturn

import numpy as np

from cutdg.exceptions import InputError
from cutdg.fem.assembly.arrays import BATCH, as_tensor, contracted, for_form

# The kinds of factor: ∂ₙʲ, where j = 0 is the value; ∂ᵢ; ∂ᵢ∂ⱼ, numbered 3 i + j; and the L²
# projection on a patch.
ALONG_NORMAL, PARTIAL, SECOND, PROJECTION = range(4)
NO_SIDE = -1


class Factor(NamedTuple):
    kind: int
    which: int
    side: int = NO_SIDE
    component: int = 0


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
    """The base of symbolic scalars and tensors. NumPy defers its arithmetic to them."""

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
        if function in (np.trace, np.outer):
            return (trace if function is np.trace else outer)(*arguments)
        if function is not np.where or isinstance(arguments[0], _Symbol):
            _refuse(f"applies {function.__name__} to")
        holds = np.asarray(arguments[0], dtype=bool)
        return _operand(arguments[1]) * holds + _operand(arguments[2]) * ~holds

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
        return self + _operand(other) * -1.0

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
        if parts_of(value) is not None:
            if any(isinstance(part, Argument) for part in value):
                raise InputError("the form uses a product's trial or test tuple itself; unpack it")
            raise InputError(
                "the form has a vector or a matrix where a number belongs; use dot or inner for "
                "two vectors, and inner for two matrices"
            )
        if value is None:
            raise InputError("the form returns nothing")
        return cls([((None, None), np.asarray(value))] if np.any(value) else [])

    def __add__(self, other: Any) -> "Integrand":
        return Integrand([*self.terms.items(), *Integrand.of(other).terms.items()])

    def __mul__(self, other: Any) -> Any:
        if isinstance(other, Integrand):
            return Integrand(
                ((_either(u, other_u), _either(v, other_v)), first * second)
                for (u, v), first in self.terms.items()
                for (other_u, other_v), second in other.terms.items()
            )
        if (parts := parts_of(other)) is not None:
            return Tensor(self * part for part in parts)
        if isinstance(other, float) and other == 0:  # as off the diagonal of an identity matrix
            return Integrand([])
        other = np.asarray(other) if isinstance(other, np.ndarray) else other
        return Integrand((product, own * other) for product, own in self.terms.items())


def _either(first: Factor | None, second: Factor | None) -> Factor | None:
    if first and second:
        _refuse("multiplies u by u or v by v, a square of")
    return first or second


class Tensor(_Symbol):
    """A vector of integrands, or a matrix as a vector of its rows."""

    def __init__(self, parts: Iterable[Any]) -> None:
        self._parts = tuple(map(_operand, parts))

    def __len__(self) -> int:
        return len(self._parts)

    def __iter__(self) -> Iterator[Any]:
        return iter(self._parts)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, tuple):
            if isinstance(index[0], slice):
                return Tensor(row[index[1]] for row in self._parts[index[0]])
            return self[index[0]][index[1]]
        if isinstance(index, slice):
            return Tensor(self._parts[index])
        if not -len(self) <= index < len(self):
            raise InputError(
                f"the form takes part {index} of a vector of {len(self)}; the first is 0"
            )
        return self._parts[index]

    @property
    def T(self) -> "Tensor":
        return Tensor(zip(*self, strict=True)) if isinstance(self[0], Tensor) else self

    def __add__(self, other: Any) -> "Tensor":
        if isinstance(other, int) and other == 0:  # where Python's sum starts
            return self
        return Tensor(first + second for first, second in _pairs(self, other))

    def __mul__(self, other: Any) -> "Tensor":
        if parts_of(other) is not None:
            raise InputError("the form multiplies two vectors; use dot, inner or outer")
        return Tensor(part * other for part in self)

    def __matmul__(self, other: Any) -> Any:
        return dot(self, other)

    def __rmatmul__(self, other: Any) -> Any:
        return dot(other, self)


def parts_of(value: Any) -> Sequence[Any] | None:
    """Return the components of a vector or the rows of a matrix, and ``None`` for a scalar."""
    if isinstance(value, Argument):
        raise InputError("the form uses u or v itself; take its .value, .grad or .dn")
    if isinstance(value, Tensor | tuple | list):
        return tuple(value)
    if isinstance(value, np.ndarray) and as_tensor(value).ndim > 2:
        return tuple(np.asarray(value))
    return None


def _operand(value: Any) -> Any:
    """Return any vector or matrix as a `Tensor`, and a scalar as it is."""
    parts = None if isinstance(value, _Symbol) else parts_of(value)
    return value if parts is None else Tensor(parts)


def has_symbols(value: Any) -> bool:
    if isinstance(value, tuple | list):
        return any(map(has_symbols, value))
    return isinstance(value, _Symbol | Argument)


def _pairs(first: Any, second: Any) -> Iterator[tuple[Any, Any]]:
    first, second = _operand(first), _operand(second)
    if not (isinstance(first, Tensor) and isinstance(second, Tensor)):
        raise InputError("the form has a number where a vector belongs")
    if len(first) != len(second):
        raise InputError(f"the form combines vectors of {len(first)} and {len(second)} parts")
    return zip(first, second, strict=True)


@dataclass(frozen=True)
class Argument:
    """The trial function u or the test function v of a form.

    Attributes
    ----------
    start, components
        The number of its first component, and how many it has if it is a vector.
    side
        The side of an interface on which it is defined, if it is not defined on both.
    """

    is_test: bool
    dimension: int
    start: int = 0
    components: int | None = None
    side: int = NO_SIDE

    @property
    def value(self) -> Any:
        return self.derivative(0)

    @property
    def grad(self) -> Any:
        return self._entries(PARTIAL, list(range(self.dimension)))

    @property
    def hessian(self) -> Any:
        axes = range(self.dimension)
        return self._entries(SECOND, [[3 * min(i, j) + max(i, j) for j in axes] for i in axes])

    @property
    def div(self) -> Any:
        return divergence(self, self.components, self.dimension)

    @property
    def dn(self) -> Any:
        return self.derivative(1)

    def derivative(self, j: int) -> Any:
        """Return the j-th derivative along n."""
        return self._entries(ALONG_NORMAL, checked_order(j))

    def _entries(self, kind: int, which: Any) -> Any:
        """Return the factors of a ``kind``, nested like the list ``which``, for each component."""

        def of(component: int, own: Any) -> Any:
            if isinstance(own, list):
                return Tensor(of(component, entry) for entry in own)
            factor = Factor(kind, own, self.side, self.start + component)
            return Integrand([((None, factor) if self.is_test else (factor, None), 1.0)])

        if self.components is None:
            return of(0, which)
        return Tensor(of(component, which) for component in range(self.components))

    def _is_no_number(self, *_: Any) -> Any:
        return Integrand.of(self)

    __add__ = __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = __pow__ = _is_no_number
    __getitem__, __array_ufunc__ = _is_no_number, None


def divergence(w: Any, components: int | None, dimension: int) -> Any:
    """Return ρ⁻¹ Σᵢ ∂ᵢ(ρ wᵢ) for the measure ρ dx. In a body of revolution it includes w₀ / x."""
    if components != dimension:
        raise InputError(f"the form uses .div of a function that has not {dimension} components")
    log_slope = BATCH.get().log_slope
    return trace(w.grad) + log_slope() * w.value[0] if log_slope else trace(w.grad)


def checked_order(j: Any) -> int:
    if not isinstance(j, int | np.integer) or j < 0:
        raise InputError(f"derivative: expected a whole number from 0, got {j!r}")
    return int(j)


def dot(first: Any, second: Any) -> Any:
    """Return the scalar product of two vectors, or the product of a matrix with a vector or matrix.

    >>> print(dot((1, 2), (3, 4)), dot([[1, 2], [0, 1]], (3, 4)))
    11 [11  4]
    """
    if not (has_symbols(first) or has_symbols(second)):
        return contracted(first, second)
    if isinstance(rows := _operand(first), Tensor) and isinstance(rows[0], Tensor):
        return Tensor(dot(row, second) for row in rows)
    return for_form(sum(a * b for a, b in _pairs(rows, second)))


def trace(matrix: Any) -> Any:
    """Return the sum of a matrix's diagonal. ``trace(u.hessian)`` is Δu for a scalar u."""
    rows = [parts_of(row) or () for row in parts_of(matrix) or ()]
    if not rows or any(len(row) != len(rows) for row in rows):
        raise InputError("the form takes the trace of what is not a square matrix")
    return for_form(sum(row[index] for index, row in enumerate(rows)))


def sym(matrix: Any) -> Any:
    """Return the symmetric part (A + Aᵀ) / 2 of a matrix. ``sym(u.grad)`` is the strain."""
    square = _operand(matrix) if has_symbols(matrix) else as_tensor(matrix)
    rows = parts_of(square) or ()
    if not rows or any(len(parts_of(row) or ()) != len(rows) for row in rows):
        raise InputError("the form takes sym of what is not a square matrix")
    return for_form(
        (square + (square.T if isinstance(square, Tensor) else square.swapaxes(0, 1))) / 2
    )


def inner(first: Any, second: Any) -> Any:
    """Return the sum of the products of the entries of two scalars, vectors or matrices.

    >>> print(inner([[1, 2], [0, 1]], [[3, 4], [5, 6]]))
    17
    """
    if parts_of(first) is None and parts_of(second) is None:
        return first * second
    return for_form(sum(inner(a, b) for a, b in _pairs(first, second)))


def outer(first: Any, second: Any) -> Any:
    """Return the matrix with the entries aᵢ bⱼ of two vectors a and b."""
    if parts_of(first) is None or parts_of(second) is None:
        raise InputError("the form takes the outer product of what is not a vector")
    rows = [[a * b for b in _operand(second)] for a in _operand(first)]
    return Tensor(rows) if has_symbols(rows) else for_form(as_tensor(rows))
