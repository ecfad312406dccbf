"""The smoother on continuous P_k: Gauss–Seidel on each node, and a solve on the cut elements.

Above order 1, the cut elements support functions of very low energy, which neither pointwise sweeps
nor the P1 correction remove. Where the mesh resolves Γ, these functions extend over a few cells,
and exact solves on small overlapping *blocks* remove them (`stars`). In thin bodies and stretched
cells they extend far, and need one sparse direct solve on the nodes of all cut elements, the
*band*. Both the blocks and the band extend across the borders between ranks.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cutdg._runtime.arrays import Floats, Ints
from cutdg._runtime.halo import Halo
from cutdg._runtime.ranks import Ranks
from cutdg.linalg.blocks import BlockMatrix
from cutdg.linalg.interface import Factorise, IndefiniteError
from cutdg.linalg.multigrid.phases import Items, Step, in_phases
from cutdg.linalg.multigrid.rows import Rows, diagonal, relax_rows, residual
from cutdg.linalg.multigrid.stars import factorised, relax_blocks


@dataclass(frozen=True)
class Relaxation:
    """Sweeps over a ``matrix``. The vectors' ``halo`` must be up to date, and is kept so."""

    matrix: Rows
    halo: Halo
    steps: list[Step]

    @classmethod
    def on_blocks(cls, matrix: Rows, halo: Halo, starts: Ints, members: Ints) -> "Relaxation":
        """Return the smoother that relaxes the rows outside all blocks, and then the blocks."""
        is_member = halo.joined(np.bincount(members, minlength=halo.size)) > 0
        points = np.flatnonzero(~is_member[halo.own]) + halo.own.start
        return cls(matrix, halo, [_sweep(matrix, halo, points, starts, members)])

    @classmethod
    def on_band(cls, matrix: Rows, halo: Halo, band: Ints, factorise: Factorise) -> "Relaxation":
        """Return the smoother that relaxes all rows twice, and then solves on the band.

        ``band`` lists this rank's own rows in the band. The solve couples those of all ranks.
        """
        own = np.arange(halo.own.start, halo.own.stop)
        points = _sweep(matrix, halo, own, np.zeros(1, dtype=np.int64), own[:0])
        exact = [_exact(matrix, halo, band, factorise)] if halo.ranks.sum(len(band)) else []
        return cls(matrix, halo, [points, points, *exact])

    def sweep(self, b: Floats, x: Floats, forwards: bool) -> None:
        """Improve x in place. The backward sweep is the transpose of the forward sweep."""
        for step in self.steps if forwards else reversed(self.steps):
            step(b, x, forwards)

    def residual(self, b: Floats, x: Floats) -> Floats:
        """Return b − A x in the owned rows."""
        return residual(self.matrix.arrays, b, x, self._own)

    @cached_property
    def _own(self) -> Ints:
        return np.arange(self.halo.own.start, self.halo.own.stop)


def _sweep(matrix: Rows, halo: Halo, points: Ints, starts: Ints, members: Ints) -> Step:
    arrays, sizes, lengths = matrix.arrays, np.diff(starts), np.diff(matrix.indptr)
    halo.fill(entries := diagonal(arrays))
    _require_definite(bool((entries > 0).all()), halo.ranks)
    scales = 1 / np.sqrt(entries)
    blocks, room, is_definite = factorised(arrays, starts, members, scales)
    _require_definite(is_definite, halo.ranks)

    rows = np.concatenate([points, members])
    of_row = np.append(np.arange(len(points)), (len(points) + np.arange(len(sizes))).repeat(sizes))
    work = np.bincount(of_row, lengths[rows]).astype(np.int64)
    work[len(points) :] += sizes**2 // 4

    def step_on(items: Ints) -> Step:
        own, chosen = points[items[items < len(points)]], items[items >= len(points)] - len(points)

        def step(b: Floats, x: Floats, forwards: bool) -> None:
            if forwards:
                relax_rows(arrays, scales, b, x, forwards, own)
            relax_blocks(arrays, blocks, room, b, x, forwards, chosen)
            if not forwards:
                relax_rows(arrays, scales, b, x, forwards, own)

        return step

    return in_phases(arrays, Items(of_row, rows, work), halo, step_on)


def _require_definite(is_definite: bool, ranks: Ranks) -> None:
    if ranks.sum(not is_definite):
        raise IndefiniteError("CG did not converge: the continuous matrix is not definite")


def _exact(matrix: Rows, halo: Halo, band: Ints, factorise: Factorise) -> Step:
    numbers = np.full(halo.size, -1)
    numbers[band] = np.arange(*halo.ranks.span(len(band)))
    halo.fill(numbers)
    rows, columns, values = matrix.entries(band)
    columns, count = numbers[columns], halo.ranks.sum(len(band))
    inside = np.flatnonzero(columns >= 0)
    inside = inside[np.argsort(numbers[rows[inside]] * count + columns[inside])]
    indptr = np.append(np.searchsorted(rows[inside], band), len(inside))
    inverse = factorise(BlockMatrix(values[:, None, None], inside, columns[inside], indptr, count))

    def step(b: Floats, x: Floats, _: bool) -> None:
        x[band] += inverse(residual(matrix.arrays, b, x, band))
        halo.fill(x)

    return step
