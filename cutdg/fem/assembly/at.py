"""What a form gets beside u and v: the points ``at``, known functions, and values by element."""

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
from cutdg.fem.assembly.points import Points, Trace
from cutdg.fem.assembly.symbols import checked_order, require_divergence, trace


class At:
    """A batch of quadrature points. Its arrays end in the axes (sides, points).

    The form sees only the given ``rows`` of the points, some of which may be repeated.
    """

    def __init__(self, points: Points, basis: Basis, rows: Ints | None) -> None:
        self._points, self._basis, self._rows = points, basis, rows

    @cached_property
    def x(self) -> Any:
        """The position, a vector."""
        return self._shown(self._points.x)

    @cached_property
    def n(self) -> Any:
        """The unit normal, which points out of the first element.

        On the regions ``surface`` and ``edges``, and in a surface space's ``cut_cells``, it is the
        normal of the level set.
        """
        return self._shown(self._points.n)

    @cached_property
    def conormal(self) -> Any:
        """On each side of an edge: the unit vector along Γ out of the first element."""
        return self._shown(self._points.conormal)

    @cached_property
    def h(self) -> Any:
        """The size of the cell, or of the smaller of two."""
        return self._shown(self._points.h)

    @cached_property
    def material(self) -> Any:
        """The index of the material, from 0. On an interface there is one for each side."""
        return self._shown(self._points.material)

    @cached_property
    def depth(self) -> Any:
        """How far each side's cell extends along the normal."""
        return self._shown(self._points.depths())

    @property
    def sign(self) -> Any:
        """The sign of the quadrature weight. It is −1 on slivers that curving has turned over."""
        return self._shown(self._points.signs)

    @property
    def is_physical(self) -> Any:
        """Whether the level sets themselves put the point in the element's material.

        That can fail near Γ, since the integrated surface only approximates the true one.
        """
        return self._shown(self._points.is_physical())

    def to_surface(self, longest: Any) -> Any:
        """Return the step from a point of the integrated Γ to the true one, up to some length.

        It is ``None`` where the integrated surface is exact.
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

        Parameters
        ----------
        side
            On an interface: take only the first (0) or the second (1) element's material.
        interpolated
            Take its nodal interpolant in the first element's cell.
        shift
            A vector that is added to the position.
        strict
            Whether a value that is not finite is an error. If not, it is NaN.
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
        """Return values at all points as the form sees them. It must not change them in place."""
        if not isinstance(values, np.ndarray):
            return values
        shown = (values if self._rows is None else values.take(self._rows, -1)).view(PointArray)
        shown.flags.writeable = False
        return shown

    def _at_all_points(self, shown: Any) -> Floats:
        """Return a tensor that the form has made as a plain array at all points."""
        tensor = np.atleast_2d(as_tensor(shown))
        values = np.ones((*tensor.shape[:-1], self._points.count))
        values[..., slice(None) if self._rows is None else self._rows] = tensor
        return values


def _fields(formula: Any, dimension: int, materials: int) -> tuple[Field, ...]:
    return per_side("evaluate", formula, dimension, materials)


_cached_fields = lru_cache(maxsize=64)(_fields)


class Known:
    """A known function at a batch of points. It has the attributes of u and v, as arrays."""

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
        require_divergence(self._components, len(self._traces[0].grad()))
        return trace(self.grad)

    @property
    def dn(self) -> Any:
        return self.derivative(1)

    def derivative(self, j: int) -> Any:
        """Return the j-th derivative along n."""
        return self._stacked(lambda own: own.derivative(checked_order(j)))

    def shifted(self, shift: Any) -> Any:
        """Return the value of each element's polynomial at the position plus a vector."""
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
