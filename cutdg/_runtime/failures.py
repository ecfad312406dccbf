"""An error on one rank, in the form in which the other ranks receive it."""

import pickle
import traceback
from collections.abc import Callable
from contextlib import nullcontext, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

# Gives the context in which a rank with an error waits for the others. The command sets a timeout.
WAITING = ContextVar[Callable[[BaseException], Any]]("waiting", default=nullcontext)


class FailedElsewhere(BaseException):
    """Leaves a block in which another rank has failed. Handlers of errors do not catch it."""


@dataclass(frozen=True)
class Failure:
    """What a failed rank contributes to a collective operation.

    ``pickles`` holds its error and then the error's classes, as far as they can be pickled. It is
    empty if the rank has only heard of another's error.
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
