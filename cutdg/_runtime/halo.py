"""Arrays that hold a rank's own rows, and copies of some of the other ranks'."""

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
    """The exchange, by PETSc's star forest, for arrays whose rows have ``numbers`` over all ranks.

    The ``owned`` ones, a (start, stop), lie together and ascend, and each rank's follow on from the
    last one's. Every rank must make each call.

    Attributes
    ----------
    size, own, copies
        The number of rows, and where the owned ones and the others lie among them.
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
        """Join the copies' doubles to their owners', ``by`` one of MPI's operations."""
        if self.ranks.size > 1:
            from mpi4py import MPI

            arguments = MPI.DOUBLE, values, values[self.own], getattr(MPI, by)
            self._check()
            with PETSC_LOCK:
                self._forest.reduceBegin(*arguments)
                self._forest.reduceEnd(*arguments)

    @contextmanager
    def merging(self, values: np.ndarray) -> Iterator[None]:
        """Let each rank change any of its filled doubles, and then add up the changes."""
        before = values[self.copies]
        yield
        values[self.copies] -= before
        self.collect(values)
        self.fill(values)

    def joined(self, values: np.ndarray, by: str = "SUM") -> np.ndarray:
        """Return, in each place, the result of `collect` on a value and all its copies."""
        self.collect(values := values.astype(float), by)
        self.fill(values)
        return values

    def _check(self) -> None:
        """Raise if a rank has failed. An iteration skips this, to wait only for neighbours."""
        if not IS_IN_CALLBACK.get():
            self.ranks.check()


def held_numbers(owned: tuple[int, int], wanted: Ints) -> tuple[Ints, Ints]:
    """Return the ``owned`` numbers and the ``wanted`` ones, ascending, and where those lie."""
    below, above = np.unique(wanted[wanted < owned[0]]), np.unique(wanted[wanted >= owned[1]])
    numbers = np.concatenate([below, np.arange(*owned), above])
    return numbers, positions(numbers, slice(len(below), len(numbers) - len(above)), wanted)


def positions(numbers: Ints, own: slice, wanted: Ints) -> Ints:
    """Return where some of the ascending ``numbers`` lie. Those in ``own`` are consecutive."""
    found = wanted - (int(numbers[own.start]) - own.start if own.stop > own.start else 0)
    copies = np.flatnonzero((found < own.start) | (found >= own.stop))
    found[copies] = np.searchsorted(numbers, wanted[copies])
    return found


@cache
def _bytes(count: int) -> Any:
    from mpi4py import MPI

    return MPI.BYTE.Create_contiguous(count).Commit()
