"""The smoother on continuous P_k: Gauss–Seidel on each node, and a solve on the cut elements.

Above order 1 the cut elements hold functions of very low energy, which neither a sweep over single
nodes nor P1 removes. Beside a resolved Γ they reach over a few cells, and exact solves on small
overlapping *blocks* remove them (`stars`). In thin bodies and stretched cells they reach far, and
take one sparse direct solve on the nodes of all cut elements, the *band*.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from cutdg._runtime.arrays import Floats, Ints, Mask
from cutdg.solvers.interface import Operator
from cutdg.solvers.multigrid.colouring import Step, by_colours, coloured
from cutdg.solvers.multigrid.rows import Matrix, Rows, diagonal_and_span, relax_rows, residual
from cutdg.solvers.multigrid.stars import factorised, find_stars, relax_blocks

# From a SciPy matrix to its inverse.
Factorise = Callable[[Any], Operator]


@dataclass(frozen=True)
class CutElements:
    """Their ``vertices``, and their ``nodes``, which are rows or in the halo.

    A vertex ``is_outer`` if no uncut element has it.
    """

    vertices: Ints
    nodes: Ints
    is_outer: Mask

    @classmethod
    def of(cls, is_cut: Mask, vertices: Ints, nodes: Ints) -> "CutElements":
        """Choose from all elements' vertices and nodes."""
        is_outer = np.ones(vertices.max(initial=0) + 1, dtype=bool)
        is_outer[vertices[~is_cut]] = False
        return cls(vertices[is_cut], nodes[is_cut], is_outer)


@dataclass(frozen=True)
class Relaxation:
    """Sweeps over a rank's own rows. The halo's entries stay as they are."""

    matrix: Matrix
    steps: list[Step]
    is_definite: bool

    @classmethod
    def of(
        cls, rows: Rows, first: int, band: CutElements, factorise: Factorise | None
    ) -> "Relaxation":
        """``first`` is the first row's own column."""
        matrix = rows.arrays(first)
        diagonal, lowest, highest = diagonal_and_span(matrix)
        if not (diagonal > 0).all():
            return cls(matrix, [], False)
        scales, lengths = 1 / np.sqrt(diagonal), np.diff(rows.indptr)

        def on_points(chosen: Ints) -> Step:
            colours = coloured(lowest[chosen], highest[chosen], lengths[chosen])
            return by_colours(partial(relax_rows, matrix, scales), colours, chosen)

        if factorise:
            own = np.unique(band.nodes[(band.nodes >= 0) & (band.nodes < len(scales))])
            points = on_points(np.arange(len(scales)))
            exact = [_on_band(rows, first, own, factorise)] if len(own) else []
            return cls(matrix, [points, points, *exact], True)

        starts, members = find_stars(band.vertices, band.is_outer, band.nodes, len(scales))
        blocks, room, is_definite = factorised(matrix, starts, members, scales)
        colours = coloured(
            np.minimum.reduceat(lowest[members], starts[:-1]),
            np.maximum.reduceat(highest[members], starts[:-1]),
            np.diff(starts) ** 2,
        )
        stars = by_colours(
            partial(relax_blocks, matrix, blocks, room), colours, np.arange(len(starts))
        )
        points = on_points(np.flatnonzero(np.bincount(members, minlength=len(scales)) == 0))
        return cls(matrix, [points, stars], is_definite)

    def sweep(self, b: Floats, x: Floats, forwards: bool) -> None:
        """A sweep backwards is the transpose of one forwards."""
        for step in self.steps if forwards else reversed(self.steps):
            step(b, x, forwards)

    def residual(self, b: Floats, x: Floats) -> Floats:
        return residual(self.matrix, b, x)


def _on_band(matrix: Rows, first: int, band: Ints, factorise: Factorise) -> Step:
    from scipy import sparse  # slow to load

    values, columns, indptr = matrix.values, matrix.columns, matrix.indptr
    shape = len(indptr) - 1, max(columns.max() + 1, first + len(indptr) - 1)
    rows = sparse.csr_array((values, columns, indptr.astype(columns.dtype)), shape)[band]
    own = rows[:, first + band]
    inverse = factorise(sparse.csr_array((own + own.T) / 2))

    def step(b: Floats, x: Floats, _: bool) -> None:
        x[first + band] += inverse(b[band] - rows @ x[: shape[1]])

    return step
