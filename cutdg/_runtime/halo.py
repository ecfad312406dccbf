"""Arrays that hold a rank's own rows, and copies of some rows of other ranks."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np

from cutdg._runtime.arrays import Ints
from cutdg._runtime.callbacks import IS_IN_CALLBACK
from cutdg._runtime.petsc import PETSC_LOCK, indices, start_petsc
from cutdg._runtime.ranks import Ranks


class Halo:
    """Communicates the rows of a distributed array between ranks, through PETSc's star forest.

    ``numbers`` has the global number of each local row. ``owned`` is the (start, stop) of this
    rank's global numbers, and begins where the previous rank's range ends. The owned rows are
    stored together, in ascending order. Every rank must make each call.

    Attributes
    ----------
    size, own, copies
        The number of local rows, the slice of the owned rows, and the positions of the copies.
    """

    def __init__(self, numbers: Ints, owned: tuple[int, int], ranks: Ranks) -> None:
        self.ranks, self.size = ranks, len(numbers)
        is_copy = (numbers < owned[0]) | (numbers >= owned[1])
        start = int(is_copy.argmin()) if owned[1] > owned[0] else 0
        self.own, self.copies = slice(start, start + owned[1] - owned[0]), np.flatnonzero(is_copy)
        if ranks.size == 1:
            return
        starts = np.array(ranks.gather(owned[0]))
        owners = np.searchsorted(starts, numbers[self.copies], side="right") - 1
        roots = np.column_stack([owners, numbers[self.copies] - starts[owners]])
        with PETSC_LOCK:
            (petsc := start_petsc()).garbage_cleanup(ranks.comm)  # frees the halos no longer used
            self._forest = petsc.SF().create(ranks.comm)
            self._forest.setGraph(owned[1] - owned[0], indices(self.copies), indices(roots).ravel())

    def fill(self, rows: np.ndarray) -> None:
        """Overwrite the copies with their owners' values."""
        if self.ranks.size > 1:
            from mpi4py import MPI

            unit = _bytes(rows.itemsize * int(np.prod(rows.shape[1:])))
            self._check()
            with PETSC_LOCK:
                self._forest.bcastBegin(unit, own := rows[self.own], rows, MPI.REPLACE)
                self._forest.bcastEnd(unit, own, rows, MPI.REPLACE)

    def collect(self, values: np.ndarray, by: str = "SUM") -> None:
        """Reduce the copies' float64 values into their owners', ``by`` the named MPI operation."""
        if self.ranks.size > 1:
            from mpi4py import MPI

            arguments = MPI.DOUBLE, values, values[self.own], getattr(MPI, by)
            self._check()
            with PETSC_LOCK:
                self._forest.reduceBegin(*arguments)
                self._forest.reduceEnd(*arguments)

    @contextmanager
    def merging(self, values: np.ndarray) -> Iterator[None]:
        """Sum the changes that all ranks make to ``values`` in the block. Call `fill` first."""
        before = values[self.copies]
        yield
        values[self.copies] -= before
        self.collect(values)
        self.fill(values)

    def joined(self, values: np.ndarray, by: str = "SUM") -> np.ndarray:
        """Return ``values`` reduced by `collect`, with the result in the copies as well."""
        self.collect(values := values.astype(float), by)
        self.fill(values)
        return values

    def _check(self) -> None:
        """Raise if a rank has failed. Solver callbacks skip this, to wait only for neighbours."""
        if not IS_IN_CALLBACK.get():
            self.ranks.check()


def held_numbers(owned: tuple[int, int], wanted: Ints) -> tuple[Ints, Ints]:
    """Return the sorted union of ``owned`` and ``wanted``, and where ``wanted`` lies in it."""
    below, above = np.unique(wanted[wanted < owned[0]]), np.unique(wanted[wanted >= owned[1]])
    numbers = np.concatenate([below, np.arange(*owned), above])
    return numbers, positions(numbers, slice(len(below), len(numbers) - len(above)), wanted)


def positions(numbers: Ints, own: slice, wanted: Ints) -> Ints:
    """Return the positions of ``wanted`` in sorted ``numbers``. ``numbers[own]`` has no gaps."""
    found = wanted - (int(numbers[own.start]) - own.start if own.stop > own.start else 0)
    copies = np.flatnonzero((found < own.start) | (found >= own.stop))
    found[copies] = np.searchsorted(numbers, wanted[copies])
    return found


@cache
def _bytes(count: int) -> Any:
    from mpi4py import MPI

    return MPI.BYTE.Create_contiguous(count).Commit()
