"""The arrays that a form gets: numbers, vectors and matrices at a batch of quadrature points.

Their last two axes are (sides, points), and the axes before those are the tensor's. An array that
is the same on both sides of a face has one row, and broadcasting does the rest. NumPy's own algebra
acts on the last axes, and so would mix the sides or the points. `PointArray` makes it act on the
tensor's axes.
"""

from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import Any, NamedTuple

import numpy as np

from cutdg.exceptions import InputError

# A form gets at least this many points, so that their axis cannot be mistaken for a vector's.
FEWEST_POINTS = 11


class Batch(NamedTuple):
    """The size of the batch that a form is called on. ``sides`` is as in `points.Points`.

    If the measure is ρ dx with a varying ρ, ``log_slope`` returns ∂ₓρ / ρ at the points.
    """

    sides: int
    points: int
    log_slope: Callable[[], Any] | None = None


BATCH = ContextVar("batch", default=Batch(0, -1))  # noqa: B039 (it is immutable)

_CONTRACTIONS = (np.dot, np.inner, np.vdot)
_REDUCTIONS = (np.sum, np.prod, np.mean, np.max, np.min, np.amax, np.amin)
_ARITHMETIC = (np.add, np.multiply, np.maximum, np.minimum)


def is_varying(value: Any) -> bool:
    """Return whether a value is an array whose last axes are the batch's sides and points."""
    shape: Any = value.shape if isinstance(value, np.ndarray) else ()
    return len(shape) > 1 and shape[-1] == BATCH.get().points and shape[-2] <= 2


def as_tensor(value: Any) -> np.ndarray:
    """Return a vector or a matrix, constant or not, as a plain array (..., sides, points)."""
    if isinstance(value, list | tuple):
        return np.stack(np.broadcast_arrays(*(np.atleast_2d(as_tensor(part)) for part in value)))
    array = np.asarray(value)
    is_constant = array.ndim and array.shape[-1] not in (1, BATCH.get().points)
    return array[..., None, None] if is_constant else array


def for_form(value: Any) -> Any:
    """Return the result of an operation on tensors as a `PointArray`, or as a plain constant."""
    if is_varying(value):
        return value.view(PointArray)
    return value[..., 0, 0][()] if getattr(value, "shape", ())[-2:] == (1, 1) else value


def contracted(first: Any, second: Any) -> Any:
    """Return the sum over the last index of one tensor and the first index of another."""
    a, b = as_tensor(first), as_tensor(second)
    if min(a.ndim, b.ndim) < 3:
        raise InputError("the form has a number where a vector belongs")
    if a.shape[-3] != len(b):
        raise InputError(f"the form combines vectors of {a.shape[-3]} and {len(b)} parts")
    if a.ndim == 3 and a.shape == b.shape and a.dtype == b.dtype == float:
        return for_form(np.einsum("isp,isp->sp", a, b))
    a = a.reshape(*a.shape[:-2], *[1] * (b.ndim - 3), *a.shape[-2:])
    before: Any = (slice(None),) * (a.ndim - b.ndim)
    total = a[(*before, 0)] * b[0]
    for index in range(1, len(b)):
        total = total + a[(*before, index)] * b[index]
    return for_form(total)


class PointArray(np.ndarray):
    """A NumPy array with the algebra of a tensor at each point.

    An array that has lost the axes (sides, points), as by reshaping, acts as a plain one.
    """

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        if any(_has_own_algebra(own) for own in inputs):
            return NotImplemented
        if "out" in options:
            options["out"] = _plain(options["out"])
        if not any(map(is_varying, inputs)):
            return getattr(ufunc, method)(*_plain(inputs), **options)
        if ufunc.signature:  # a matrix product
            if ufunc.__name__ in ("matmul", "vecdot") and _are_tensors(inputs):
                return contracted(*inputs)
            return getattr(ufunc, method)(*_plain(inputs), **options)
        if method == "__call__":
            operands = [own if np.isscalar(own) else as_tensor(own) for own in inputs]
            return _wrapped(ufunc(*operands, **options))
        if method == "reduce" and ufunc in _ARITHMETIC and options.get("axis", 0) is None:
            options["axis"] = _tensor_axes(inputs[0])
        result = getattr(ufunc, method)(*_plain(inputs), **options)
        return _wrapped(result) if np.shape(result)[-2:] == self.shape[-2:] else result

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        if not all(issubclass(own, np.ndarray) for own in types):
            return NotImplemented
        plain, options = _plain(arguments), {key: _plain(own) for key, own in options.items()}
        if not is_varying(self):
            return function(*plain, **options)
        if function in _CONTRACTIONS and _are_tensors(arguments):
            return contracted(*arguments)
        if function is np.where and len(arguments) == 3:
            plain = [own if np.isscalar(own) else as_tensor(own) for own in arguments]
        elif function in _REDUCTIONS or function is np.linalg.norm:
            has_axis = len(plain) > 1 + (function is np.linalg.norm) or "axis" in options
            options |= {} if has_axis else {"axis": _tensor_axes(plain[0])}
        elif function is np.cross or function.__module__ == "numpy.linalg":
            return _at_each_point(function, arguments, options)
        return _wrapped(function(*plain, **options))

    def __getitem__(self, key: Any) -> Any:
        indices = key if isinstance(key, tuple) else (key,)
        is_part = len(indices) <= self.ndim - 2 and all(
            isinstance(index, int | np.integer | slice) for index in indices
        )
        return super().__getitem__(key) if is_part else self.view(np.ndarray)[key]

    def __iter__(self) -> Iterator[Any]:
        return (self[index] for index in range(len(self)))

    @property
    def T(self) -> Any:
        """The transpose of a matrix at each point."""
        return self.swapaxes(0, 1) if self.ndim == 4 else self.view(np.ndarray).T

    def dot(self, other: Any) -> Any:  # type: ignore[override]
        return np.dot(self, other)

    def __bool__(self) -> bool:
        return bool(self._only_value("a condition", "choose with np.where(condition, a, b)"))

    def __float__(self) -> float:
        return float(self._only_value("one number", "use NumPy's functions, not those of math"))

    def __int__(self) -> int:
        return int(self._only_value("one number", "use NumPy's functions, and index arrays"))

    def _only_value(self, use: str, remedy: str) -> Any:
        values = self.view(np.ndarray).ravel()
        if (values != values[0]).any():
            raise InputError(f"the form uses as {use} what differs between points; {remedy}")
        return values[0]


def _at_each_point(function: Callable[..., Any], arguments: Any, options: Any) -> Any:
    """Apply a NumPy function that acts on the last axes to the tensor at each point."""
    if any(key.startswith("axis") for key in options):
        return _wrapped(function(*_plain(arguments), **options))
    tensors = [as_tensor(own) for own in arguments]
    if function not in (np.cross, np.linalg.det, np.linalg.inv) or not _are_tensors(tensors):
        raise InputError(
            f"the form applies {function.__name__} to an array of points; write it with dot and "
            "the parts [i], or apply it to constants before the form"
        )
    result = function(*(np.moveaxis(own, (-2, -1), (0, 1)) for own in tensors), **options)
    return _wrapped(np.moveaxis(result, (0, 1), (-2, -1)))


def _are_tensors(values: Any) -> bool:
    return all(as_tensor(own).ndim > 2 for own in values)


def _has_own_algebra(value: Any) -> bool:
    return hasattr(value, "__array_ufunc__") and not isinstance(value, np.ndarray)


def _tensor_axes(array: np.ndarray) -> tuple[int, ...] | None:
    return tuple(range(np.ndim(array) - 2)) or None


def _wrapped(value: Any) -> Any:
    return value.view(PointArray) if is_varying(value) else value


def _plain(value: Any) -> Any:
    if type(value) in (list, tuple):
        return type(value)(map(_plain, value))
    return value.view(np.ndarray) if isinstance(value, PointArray) else value
