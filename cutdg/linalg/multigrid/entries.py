"""Matrices in coordinate format, which the cycle hands to a library to sum over the ranks."""

from dataclasses import dataclass
from typing import Any

from cutdg._runtime.arrays import Floats, Ints
from cutdg._runtime.petsc import communicator, indices, start_petsc
from cutdg._runtime.ranks import Ranks


@dataclass(frozen=True)
class Entries:
    """This rank's summand of a matrix.

    Attributes
    ----------
    rows, columns, values
        The entries, with global row and column numbers. Duplicates are summed.
    owned
        The (start, stop) of the numbers that this rank owns.
    components, positions
        For a vector: its number of components, and the position of each owned node.
    """

    rows: Ints
    columns: Ints
    values: Floats
    owned: tuple[int, int]
    components: int = 1
    positions: Floats | None = None

    def to_petsc(self, ranks: Ranks) -> Any:
        """Return the sum over all ranks, as a PETSc matrix."""
        size = self.owned[1] - self.owned[0], None
        matrix = start_petsc().Mat().create(communicator(ranks))
        matrix.setSizes((size, size), self.components)
        matrix.setType("aij")
        matrix.setPreallocationCOO(indices(self.rows).copy(), indices(self.columns).copy())
        matrix.setValuesCOO(self.values)
        return matrix
