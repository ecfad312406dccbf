"""The few collective operations that the stages need, with or without MPI."""

from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from cutdg._runtime.arrays import Ints

Value = TypeVar("Value")


@dataclass(frozen=True)
class Ranks:
    """The processes that share a problem: an mpi4py communicator, or ``None`` for this one."""

    comm: Any = None

    @property
    def rank(self) -> int:
        return 0 if self.comm is None else self.comm.rank

    @property
    def size(self) -> int:
        return 1 if self.comm is None else self.comm.size

    def gather(self, value: Value) -> list[Value]:
        """Return every rank's value, on every rank."""
        return [value] if self.comm is None else self.comm.allgather(value)

    def exchange(self, values: list[Value]) -> list[Value]:
        """Send ``values[r]`` to rank r, and return what each rank sent here."""
        return values if self.comm is None else self.comm.alltoall(values)

    def sum(self, value: Any) -> Any:
        return sum(self.gather(value))

    def offset(self, count: int) -> int:
        """Return the sum of ``count`` over the lower ranks."""
        return sum(self.gather(count)[: self.rank])

    def span(self, count: int) -> tuple[int, int]:
        """Return the (start, stop) of this rank's ``count`` items among those of all ranks."""
        return (start := self.offset(count)), start + count

    def union(self, keys: Ints) -> Ints:
        """Return the sorted keys that any rank holds."""
        return np.unique(np.concatenate(self.gather(keys.ravel())))


SERIAL = Ranks()
