"""Call a user's form on a batch of points, and check what it returns."""

import inspect
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import accumulate, islice
from typing import Any, NoReturn

import numpy as np

from cutdg._runtime.arrays import Floats, Ints
from cutdg.exceptions import InputError
from cutdg.fem.assembly.arrays import BATCH, FEWEST_POINTS, Batch
from cutdg.fem.assembly.at import At, Known
from cutdg.fem.assembly.points import Points
from cutdg.fem.assembly.symbols import NO_SIDE, Argument, Integrand, parts_of
from cutdg.fem.assembly.traces import Trace
from cutdg.fem.assembly.variable import Variable

TWO_VALUES = "on a face {} two values; take their jump or mean, or the first or the second"
# On this many batches a form is called a second time, to check that it acts point by point.
_CHECKED_BATCHES = 4
# Words in NumPy's errors when shapes do not match, and when an array is used as one number.
_MISFIT = re.compile("broadcast|dimension|shape|aligned|square|out of bounds for array")
_NOT_SINGLE = re.compile("truth value|converted to Python scalars|scalar index")


@dataclass(frozen=True)
class Given:
    """A known function, with its coefficients (components, held elements, size)."""

    variable: Variable
    coefficients: Floats


class Form:
    """A user's function of u and v (``rank`` 2), of v alone (1), or of neither (0).

    u and v belong to the space of the ``variables``. The function also gets the ``known``
    functions, each alone or in a tuple.

    Attributes
    ----------
    bases, starts
        The basis of each scalar component, and where its coefficients start in an element. A last
        entry of ``starts`` is the number of coefficients in an element, the ``width``.
    basis
        The basis of the highest order.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        rank: int,
        variables: Sequence[Variable],
        known: Sequence[Given | tuple[Given, ...]] = (),
        is_checked: bool = False,
    ) -> None:
        self.function, self.rank, self.variables, self.known = function, rank, variables, known
        self.bases = [own.basis for own in variables for _ in range(own.count)]
        self.starts = [0, *accumulate(basis.size for basis in self.bases)]
        self.basis, self.width = max(self.bases, key=lambda own: own.order), self.starts[-1]
        self._given = [g for own in known for g in (own if isinstance(own, tuple) else [own])]
        self.order = max([self.basis.order, *(own.variable.basis.order for own in self._given)])
        self._checks_left = _CHECKED_BATCHES * is_checked
        if is_checked:
            names = ["u", "v"][2 - rank :] + ["w"] * len(known) + ["at"]
            try:
                inspect.signature(function).bind(*names)
            except TypeError:
                raise InputError(f"the form must be a function of ({', '.join(names)})") from None

    def __call__(self, points: Points) -> dict[Any, Floats]:
        """Return the form's coefficients, each a number or one for each point.

        Their keys are the factors of u and v. In an integral they are the indices of a tensor.
        """
        traces, count = [self._traces(points, own) for own in self._given], points.count
        padded = None if count >= FEWEST_POINTS else np.arange(FEWEST_POINTS).clip(max=count - 1)
        found = self._coefficients(points, traces, padded)
        if self._checks_left > 0:
            self._checks_left -= 1
            rows = np.resize(
                [count - 1, count // 2], FEWEST_POINTS + 1 + (count == FEWEST_POINTS + 1)
            )
            _require_pointwise(found, self._coefficients(points, traces, rows), rows)
        if padded is None:
            return found
        return {key: own[:count] if own.ndim else own for key, own in found.items()}

    @staticmethod
    def _traces(points: Points, given: Given) -> list[Trace]:
        variable = given.variable
        return [
            Trace(points, variable.basis, c, _side(variable, points)) for c in given.coefficients
        ]

    def _symbol(self, is_test: bool, points: Points) -> Any:
        dimension = self.basis.background.dimension
        starts = accumulate((own.count for own in self.variables), initial=0)
        symbols = tuple(
            _off_surface(own, points)
            or Argument(is_test, dimension, start, own.components, _side(own, points))
            for own, start in zip(self.variables, starts, strict=False)
        )
        return symbols if len(symbols) > 1 else symbols[0]

    def _coefficients(
        self, points: Points, traces: list[list[Trace]], rows: Ints | None
    ) -> dict[Any, Floats]:
        at = At(points, self.basis, rows)
        symbols = [self._symbol(is_test, points) for is_test in (False, True)[2 - self.rank :]]
        each = (
            _off_surface(given.variable, points) or Known(at, own, given.variable.components)
            for own, given in zip(traces, self._given, strict=True)
        )
        known = [
            tuple(islice(each, len(k))) if isinstance(k, tuple) else next(each) for k in self.known
        ]
        measure = points.geometry.measure
        log_slope = None if measure.is_uniform else lambda: measure.radial_log_slope(at.x[0])
        batch = Batch(points.sides, points.count if rows is None else len(rows), log_slope)
        token = BATCH.set(batch)
        try:
            value = self.function(*symbols, *known, at)
            terms = self._linear_terms(value) if self.rank else _entries(value)
        except InputError:
            raise
        except (TypeError, ValueError, AttributeError) as error:
            if explanation := _explained(str(error)):
                raise InputError(explanation) from error
            raise
        finally:
            BATCH.reset(token)
        return {key: _one_row(own, batch) for key, own in terms.items()}

    def _linear_terms(self, value: Any) -> dict[Any, Any]:
        terms = Integrand.of(value).terms
        for u, v in terms:
            if (u is not None, v is not None) != (self.rank > 1, True):
                kind, missing = "bilinear" if self.rank > 1 else "linear", "u" if v else "v"
                raise InputError(f"the form is not {kind}: one of its terms has no {missing}")
        return terms


def _side(variable: Variable, points: Points) -> int:
    """Return 0 for a surface variable on Γ, which has only the first side, and else `NO_SIDE`."""
    return 0 if variable.on_surface and points.is_on_surface else NO_SIDE


class _OffSurface:
    """Takes the place of a function on the surface in a region where it has no values."""

    def __getattr__(self, _: str) -> NoReturn:
        raise InputError(
            "the form uses a function on the surface in cells that Γ does not cut; integrate it "
            "over 'surface' or 'edges', or over a region of the surface's own space"
        )


def _off_surface(variable: Variable, points: Points) -> _OffSurface | None:
    if not variable.on_surface or points.is_on_surface:
        return None
    return None if points.geometry.on_surface[points.owners].all() else _OffSurface()


def require_finite(values: Any) -> None:
    if not np.isfinite(values).all():
        raise InputError("the form has a coefficient that is not finite")


def _entries(value: Any, index: tuple[int, ...] = ()) -> dict[Any, Any]:
    """Return a tensor's entries by their indices. A scalar has the empty index."""
    if value is None:
        raise InputError("the form returns nothing")
    if (parts := parts_of(value)) is None:
        return {index: value}
    return {
        key: entry
        for i, part in enumerate(parts)
        for key, entry in _entries(part, (*index, i)).items()
    }


def _one_row(coefficient: Any, batch: Batch) -> Floats:
    """Return a coefficient as a number, or as one for each point."""
    array = np.asarray(coefficient)
    if array.dtype.kind not in "biuf":
        raise InputError(f"the form has a coefficient of the type {array.dtype}, not a real one")
    if array.shape == (2, batch.points) and batch.sides == 2:
        raise InputError(TWO_VALUES.format("a coefficient of the form has"))
    if array.shape not in ((), (1, 1), (batch.points,), (1, batch.points)):
        raise InputError(f"the form has a coefficient of the shape {array.shape}, not at.h's")
    return array.astype(float, copy=False).reshape(array.shape[-1:] if array.size > 1 else ())


def _require_pointwise(whole: dict[Any, Floats], part: dict[Any, Floats], rows: Ints) -> None:
    """Raise `InputError` unless a form's values on ``rows`` alone match the whole batch's."""
    for key in whole.keys() | part.keys():
        among_all = np.asarray(whole.get(key, 0.0))
        rounding = 1e-9 * np.abs(among_all).max() + 1e-13
        expected = among_all[rows] if among_all.ndim else among_all
        with np.errstate(invalid="ignore"):
            differs = (np.abs(expected - part.get(key, 0.0)) > rounding).any()
        if differs:
            raise InputError(
                "the form's value at a point depends on the other points of its batch, as after a "
                "sum, a norm or a maximum of a whole array; use dot(w, w), or give NumPy's "
                "function axis=0, and take totals over the domain with V.integral"
            )


def _explained(message: str) -> str | None:
    """Return what one of NumPy's errors means in a form, if it is a known one."""
    if message.startswith("'tuple' object has no attribute"):
        return (
            "on a product space a form gets tuples, as in (u, p), (v, q) = trial, test; unpack "
            f"them, or integrate it on one factor, such as W[0] ({message})"
        )
    if message.startswith("can't multiply sequence"):
        return f"the form multiplies by a text or a list; use at.evaluate(formula) ({message})"
    if _NOT_SINGLE.search(message):
        return (
            "the form uses an array of points as one number or condition; choose with "
            f"np.where(condition, a, b), and use NumPy's functions ({message})"
        )
    if _MISFIT.search(message):
        return (
            "the form combines arrays whose shapes do not fit; a vector's parts are w[0], w[1], "
            f"and dot multiplies vectors and matrices ({message})"
        )
    return None
