"""PETSc's global options, set for the length of one block."""

import re
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from cutdg._runtime.notices import warn
from cutdg._runtime.petsc import PETSC_LOCK, require_room_for_blas, start_petsc
from cutdg._runtime.ranks import Ranks
from cutdg._runtime.threads import serial_blas
from cutdg.exceptions import InputError, SolveError
from cutdg.linalg.backends.options import Options

PETSc = start_petsc()

_BAD_OPTION = (62, 63, 86)  # the error codes of a wrong value, range and type


def given_options(options: str) -> Options:
    """Return PETSC_OPTIONS, overridden by a problem's options."""
    with _restored_options() as database:
        database.insertString(options)
        return database.getAll()


@contextmanager
def _restored_options() -> Iterator[Any]:
    """Provide PETSc's options for changes that end with the block, and translate its errors."""
    with PETSC_LOCK:
        database = PETSc.Options()
        before = database.getAll()
        try:
            yield database
        except PETSc.Error as error:
            raise SolveError(f"PETSc failed: {_cause(error)}") from None
        finally:
            after = database.getAll()
            for name in after.keys() - before.keys():
                del database[name]
            for name, value in before.items():
                if after.get(name) != value:
                    database[name] = value or None


@contextmanager
def options_in_force(
    defaults: Options, options: str, ranks: Ranks
) -> Iterator[Callable[[Any], Any]]:
    """Set options for one block, and provide a function that registers objects for destruction.

    The problem's options come first, then PETSC_OPTIONS, then our defaults.
    """
    require_room_for_blas()
    # Threads do not speed up MUMPS here, and under OpenMP's OpenBLAS they crash a later fork.
    with _restored_options() as database, serial_blas(), ExitStack() as stack:

        def keep(petsc_object: Any) -> Any:
            stack.callback(petsc_object.destroy)
            return petsc_object

        inherited = database.getAll()
        database.insertString(options)
        given = database.getAll()
        for name in defaults.keys() - given.keys():
            database[name] = defaults[name]
        try:
            yield keep
        except PETSc.Error as error:
            if error.ierr in _BAD_OPTION and given:
                raise InputError(f"solver: options: {_cause(error)}") from None
            raise
        for name in sorted(given.keys() - inherited.keys()):
            if not ranks.sum(database.used(name)):
                warn(f"PETSc did not use the option -{name}", ranks)


def _cause(error: Exception) -> str:
    return re.sub(r"^\[\d+\] ", "", str(error).splitlines()[-1])
