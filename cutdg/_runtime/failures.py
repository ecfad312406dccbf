"""An error on one rank, in the form in which the other ranks receive it."""

import pickle
import traceback
from collections.abc import Callable
from contextlib import nullcontext, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

# Maps an error to the context manager in which the failed rank waits for the others. The command
# line sets one with a timeout.
WAITING = ContextVar[Callable[[BaseException], Any]]("waiting", default=nullcontext)


class FailedElsewhere(BaseException):
    """Raised to leave a block in which another rank has failed. ``except Exception`` misses it."""


@dataclass(frozen=True)
class Failure:
    """What a failed rank contributes to a collective operation.

    ``pickles`` holds the error and then its class and base classes, omitting any that cannot be
    pickled. It is empty if the rank stopped only because another rank failed.
    """

    pickles: tuple[bytes, ...] = ()
    text: str = ""
    stack: str = ""

    @classmethod
    def of(cls, error: BaseException) -> "Failure":
        pickles = []
        for candidate in (error, *type(error).__mro__[:-1]):
            with suppress(Exception):
                pickles.append(pickle.dumps(candidate))
        return cls(tuple(pickles), str(error), "".join(traceback.format_tb(error.__traceback__)))

    def error(self, rank: int) -> BaseException:
        """Return a copy of the error, or else its text in the nearest class that can be loaded."""
        error = BaseException(self.text)
        for candidate in self.pickles:
            with suppress(Exception):
                found: Any = pickle.loads(candidate)
                if isinstance(found, type) or str(found) == self.text:
                    error = found if isinstance(found, BaseException) else _bare(found, self.text)
                    break
        error.add_note(f"This error occurred on MPI rank {rank}, in:\n{self.stack}")
        return error


def _bare(kind: Any, text: str) -> BaseException:
    """Return an error without calling its constructor, which may take other arguments."""
    return kind.__new__(kind, text)
