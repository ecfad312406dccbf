"""Matrices that the cycle hands to a library: to coarsen, to factorise, or to add up over ranks."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from cutdg._runtime.arrays import Floats, Ints
from cutdg._runtime.petsc import communicator, indices, start_petsc
from cutdg._runtime.ranks import Ranks
from cutdg.solvers.interface import Operator
from cutdg.solvers.multigrid.rows import grouped


@dataclass(frozen=True)
class Entries:
    """This rank's summand of a matrix.

    Attributes
    ----------
    rows, columns, values
        Its entries, by their numbers over all ranks. Those in one place add up.
    owned
        The (start, stop) of the numbers that this rank owns.
    """

    rows: Ints
    columns: Ints
    values: Floats
    owned: tuple[int, int]

    @classmethod
    def symmetric(
        cls, rows: Ints, columns: Ints, values: Floats, numbers: Ints, owned: tuple[int, int]
    ) -> "Entries":
        """Mirror the lower triangle of some entries, whose rows and columns index ``numbers``.

        Rounding leaves some entries whose mirror images cancel. PETSc trusts a symmetric matrix's
        pattern, and its orderings overrun their arrays on any other.
        """
        lower = np.flatnonzero(numbers[rows] >= numbers[columns])
        strictly = lower[rows[lower] != columns[lower]]
        both = np.concatenate([rows[lower], columns[strictly]])
        _, order = grouped(both, len(numbers))  # by rows, or PETSc would sort them slowly
        return cls(
            numbers[both[order]],
            numbers[np.concatenate([columns[lower], rows[strictly]])[order]],
            values[np.concatenate([lower, strictly])[order]],
            owned,
        )

    def to_petsc(self, ranks: Ranks) -> Any:
        """Add up the ranks' summands."""
        size = self.owned[1] - self.owned[0], None
        matrix = start_petsc().Mat().create(communicator(ranks))
        matrix.setSizes((size, size))
        matrix.setType("aij")
        matrix.setPreallocationCOO(indices(self.rows).copy(), indices(self.columns).copy())
        matrix.setValuesCOO(self.values)
        return matrix


# From a symmetric, positive definite matrix to its inverse on the owned rows, or one near to that.
Invert = Callable[[Entries], Operator]
