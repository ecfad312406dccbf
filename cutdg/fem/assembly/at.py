"""A form's other arguments: the points ``at``, known functions, and values for each element."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from cutdg._runtime.arrays import Floats, Ints
from cutdg._runtime.caching import cached_property
from cutdg.exceptions import InputError
from cutdg.expressions.field import Field, per_side
from cutdg.fem.assembly.arrays import PointArray, as_tensor
from cutdg.fem.assembly.basis import Basis
from cutdg.fem.assembly.broken import MeshData
from cutdg.fem.assembly.points import Points
from cutdg.fem.assembly.symbols import checked_order, divergence
from cutdg.fem.assembly.traces import Trace


class At:
    """A batch of quadrature points. Its arrays end in the axes (sides, points).

    A scalar has the shape (sides, points), and a vector (d, sides, points). The axis "sides" has
    length 2 where a value differs between the two elements at a face, and otherwise length 1. The
    form sees only the given ``rows`` of the points, some of which may be repeated.
    """

    def __init__(self, points: Points, basis: Basis, rows: Ints | None) -> None:
        self._points, self._basis, self._rows = points, basis, rows

    @cached_property
    def x(self) -> Any:
        """The position, (d, 1, points)."""
        return self._shown(self._points.x)

    @cached_property
    def n(self) -> Any:
        """The unit normal (d, 1, points), which points out of the first element.

        On the regions ``surface`` and ``edges``, and in a surface space's ``cut_cells``, it is the
        normal of the level set.
        """
        return self._shown(self._points.n)

    @cached_property
    def conormal(self) -> Any:
        """On an edge: Γ's unit tangent that points out of the first element, (d, 2, points)."""
        return self._shown(self._points.conormal)

    @cached_property
    def h(self) -> Any:
        """The size of the cell, or of the smaller of two cells, (1, points)."""
        return self._shown(self._points.h)

    @cached_property
    def material(self) -> Any:
        """The index of the material, from 0: (1, points), or on an interface (2, points)."""
        return self._shown(self._points.material)

    @cached_property
    def depth(self) -> Any:
        """The extent of each side's cell along the normal, (sides, points)."""
        return self._shown(self._points.depths())

    @property
    def sign(self) -> Any:
        """The sign of the quadrature weight: (1, points), or the number 1 if none is negative.

        It is −1 on thin simplices that were inverted when Γ was curved.
        """
        return self._shown(self._points.signs)

    @property
    def is_physical(self) -> Any:
        """Whether the exact level sets put the point in the element's material, (1, points).

        That can fail near Γ, since the integrated surface only approximates the true one.
        """
        return self._shown(self._points.is_physical())

    def to_surface(self, longest: Any) -> Any:
        """Return the vector (d, 1, points) from each point of the integrated Γ to the true Γ.

        Its length is at most ``longest``. If the integrated Γ is exact, the result is ``None``.
        """
        steps = self._points.steps_to_surface(self._at_all_points(longest)[0])
        return None if steps is None else self._shown(steps)

    def evaluate(
        self,
        formula: Any,
        side: int | None = None,
        interpolated: bool = False,
        shift: Any = None,
        strict: bool = True,
    ) -> Any:
        """Evaluate a formula, a number or a callable, or a list with one for each material.

        The result has the shape (sides, points), or is a number if it is the same everywhere.

        Parameters
        ----------
        side
            On an interface: take only the first (0) or the second (1) element's material.
        interpolated
            Take the formula's nodal interpolant in the first element's cell.
        shift
            A vector that is added to the position.
        strict
            Whether a value that is not finite raises an error. Otherwise the value becomes NaN.
        """
        domain = self._points.mesh.domain
        key = tuple(formula) if isinstance(formula, list) else formula
        is_text = isinstance(key, str)
        fields = (_cached_fields if is_text else _fields)(key, domain.dimension, domain.sides)
        if interpolated:
            return self._shown(self._points.interpolant(self._basis, fields, side or 0))
        steps = None if shift is None else self._at_all_points(shift)
        return self._shown(self._points.field(fields, side, steps, strict))

    def _shown(self, values: Any) -> Any:
        """Return the form's ``rows`` of values at all points, as a read-only `PointArray`."""
        if not isinstance(values, np.ndarray):
            return values
        shown = (values if self._rows is None else values.take(self._rows, -1)).view(PointArray)
        shown.flags.writeable = False
        return shown

    def _at_all_points(self, shown: Any) -> Floats:
        """Invert `_shown`: return a tensor on the form's ``rows`` as an array at all points."""
        tensor = np.atleast_2d(as_tensor(shown))
        values = np.ones((*tensor.shape[:-1], self._points.count))
        values[..., slice(None) if self._rows is None else self._rows] = tensor
        return values


def _fields(formula: Any, dimension: int, materials: int) -> tuple[Field, ...]:
    return per_side("evaluate", formula, dimension, materials)


_cached_fields = lru_cache(maxsize=64)(_fields)


class Known:
    """A known function at a batch of points. It has the attributes of u and v, as arrays.

    For a scalar, ``value`` is (sides, points), ``grad`` (d, sides, points), and ``hessian``
    (d, d, sides, points). A vector has a further first axis for its components.
    """

    def __init__(self, at: At, traces: list[Trace], components: int | None) -> None:
        self._at, self._traces, self._components = at, traces, components

    @property
    def value(self) -> Any:
        return self.derivative(0)

    @property
    def grad(self) -> Any:
        return self._stacked(Trace.grad)

    @property
    def hessian(self) -> Any:
        return self._stacked(Trace.hessian)

    @property
    def div(self) -> Any:
        return divergence(self, self._components, len(self._traces[0].grad()))

    @property
    def dn(self) -> Any:
        return self.derivative(1)

    def derivative(self, j: int) -> Any:
        """Return the j-th derivative along n."""
        return self._stacked(lambda own: own.derivative(checked_order(j)))

    def shifted(self, shift: Any) -> Any:
        """Return the value of each element's polynomial at the position x + ``shift``."""
        return self._stacked(lambda own: own.shifted(self._at._at_all_points(shift)))

    def _stacked(self, evaluate: Callable[[Trace], Floats]) -> Any:
        parts = [*map(evaluate, self._traces)]
        return self._at._shown(np.stack(parts) if self._components else parts[0])

    def _is_no_number(self, *_: Any) -> Any:
        raise InputError("the form uses a known function itself; take its .value, .grad or .dn")

    __add__ = __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = __pow__ = _is_no_number
    __truediv__ = __rtruediv__ = __array__ = _is_no_number
    __array_ufunc__ = None


class Piecewise:
    """A number for each element. In a form, ``values(at)`` gives it on each side."""

    def __init__(self, mesh: MeshData, held: np.ndarray) -> None:
        self._mesh, self._held = mesh, held

    def __call__(self, at: At) -> Any:
        if at._points.mesh.geometry is not self._mesh.geometry:
            raise InputError("the form uses values on the elements of another mesh")
        return at._shown(at._points.per_element(self._held))
