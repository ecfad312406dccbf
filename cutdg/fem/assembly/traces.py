"""The values and the derivatives of a known function at quadrature points."""

import numpy as np

from cutdg._runtime.arrays import Floats
from cutdg.fem.assembly.basis import Basis
from cutdg.fem.assembly.points import VALUES_ONLY, Points
from cutdg.fem.assembly.symbols import ALONG_NORMAL, NO_SIDE, Factor


class Trace:
    """A known function on each side of some points, given its coefficients (elements, size).

    If ``side`` is 0, the function is evaluated only on the first side.
    """

    def __init__(self, points: Points, basis: Basis, coefficients: Floats, side: int) -> None:
        self._points, self._basis, self._coefficients = points, basis, coefficients
        self._owners = points.owners if side == NO_SIDE else points.owners[:, :1]
        self._kept: dict[int | str, Floats] = {}

    def derivative(self, j: int) -> Floats:
        """Return the j-th derivative along n, which for j = 0 is the value."""
        if j not in self._kept:
            rows = [
                self._points.table(self._basis, Factor(ALONG_NORMAL, j), *s) for s in self._sides()
            ]
            self._kept[j] = np.vstack(rows) if len(rows) > 1 else rows[0]
        return self._kept[j]

    def grad(self) -> Floats:
        if "grad" not in self._kept:
            values, rows = zip(
                *(self._points.jet(self._basis, *s) for s in self._sides()), strict=True
            )
            self._kept.setdefault(0, np.vstack(values) if len(rows) > 1 else values[0])
            self._kept["grad"] = np.stack(rows, axis=1) if len(rows) > 1 else rows[0][:, None]
        return self._kept["grad"]

    def hessian(self) -> Floats:
        if "hessian" not in self._kept:
            points, basis = self._points, self._basis
            rows = [
                [
                    points.jet(basis, side, c)[1]
                    for c in basis.differentiated(points.cells[:, side], own)
                ]
                for side, own in self._sides()
            ]
            self._kept["hessian"] = np.moveaxis(np.array(rows), 0, 2)
        return self._kept["hessian"]

    def shifted(self, shift: Floats) -> Floats:
        points, places = self._points, self._points.rule.points + shift[:, 0].T
        tables = [
            points.tabulated(self._basis, places, s, VALUES_ONLY, c) for s, c in self._sides()
        ]
        return np.vstack([values.T for values, _ in tables])

    def _sides(self) -> list[tuple[int, Floats]]:
        self._points.require_own_pieces()
        return list(enumerate(self._coefficients.take(self._owners.T, axis=0)))
