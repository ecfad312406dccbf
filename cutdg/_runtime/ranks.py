"""The few collective operations that the stages need, with or without MPI.

A rank that fails takes part in the other ranks' next `Ranks.gather`, which then raises on all of
them. So `Ranks.check` must precede every other kind of collective operation, such as PETSc's.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import wraps
from typing import Any, TypeVar, cast

import numpy as np

from cutdg._runtime.arrays import Ints
from cutdg._runtime.failures import WAITING, FailedElsewhere, Failure

Value = TypeVar("Value")
Function = TypeVar("Function", bound=Callable[..., Any])

# By a communicator's id: whether a `collective` function is running on it, in any thread.
_is_entered: dict[int, bool] = {}


@dataclass(frozen=True)
class Ranks:
    """The processes that share a problem. ``comm`` is an mpi4py communicator, or ``None``."""

    comm: Any = None

    @property
    def rank(self) -> int:
        return 0 if self.comm is None else self.comm.rank

    @property
    def size(self) -> int:
        return 1 if self.comm is None else self.comm.size

    def gather(self, value: Value) -> list[Value]:
        """Return every rank's value, on every rank."""
        values = [value] if self.comm is None else self.comm.allgather(value)
        if Failure in map(type, values):
            raise FailedElsewhere
        return values

    def exchange(self, values: list[Value]) -> list[Value]:
        """Send ``values[r]`` to rank r, and return what each rank sent here."""
        self.check()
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

    def check(self) -> None:
        """Wait for all ranks, and leave the enclosing block if one has failed."""
        self.gather(None)

    @contextmanager
    def together(self, is_ours: bool = False) -> Iterator[None]:
        """Raise on all ranks if the block raises on any. All ranks must enter it.

        ``is_ours`` marks a block of cutdg's own code. `collective` functions in it add no checks.
        """
        if self.size == 1:
            yield
            return
        self.check()
        was_entered, _is_entered[id(self.comm)] = _is_entered.get(id(self.comm), False), is_ours
        try:
            with self.sharing_errors():
                yield
                self.check()
        finally:
            _is_entered[id(self.comm)] = was_entered

    @contextmanager
    def sharing_errors(self) -> Iterator[None]:
        """Raise one rank's error on all. Each other rank must fail or `gather` in the block."""
        try:
            yield
        except FailedElsewhere:
            failures = self._failures(Failure())
            rank = next(rank for rank, failure in enumerate(failures) if failure.pickles)
            raise failures[rank].error(rank) from None
        except BaseException as error:
            if self.size > 1:
                with WAITING.get()(error):
                    self._failures(Failure.of(error))
            raise

    def _failures(self, own: Failure) -> list[Failure]:
        """Take part in each `gather` until all ranks have failed, and return their failures."""
        while set(map(type, values := self.comm.allgather(own))) != {Failure}:
            pass
        return values


SERIAL = Ranks()


def collective(function: Function) -> Function:
    """Decorate a function that all ranks call, so that it raises on all if it raises on any.

    The ranks come from the first argument that is a communicator, a `Ranks`, or has ``ranks``.
    """

    @wraps(function)
    def call(*arguments: Any, **keys: Any) -> Any:
        ranks = next(filter(None, map(_ranks_of, (*arguments, *keys.values()))), SERIAL)
        if ranks.size == 1 or _is_entered.get(id(ranks.comm)):
            return function(*arguments, **keys)
        with ranks.together(is_ours=True):
            return function(*arguments, **keys)

    return cast(Function, call)


def _ranks_of(given: Any) -> Ranks | None:
    if isinstance(ranks := getattr(given, "ranks", given), Ranks):
        return ranks
    return Ranks(given) if hasattr(given, "allgather") else None
