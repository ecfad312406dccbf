"""Give each solver its own PETSc options, under a prefix, and its own objects."""

import re
import sys
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from typing import Any

from cutdg._runtime.callbacks import raising_from_callbacks
from cutdg._runtime.notices import warn
from cutdg._runtime.petsc import PETSC_LOCK, require_room_for_blas, start_petsc
from cutdg._runtime.ranks import SERIAL, Ranks
from cutdg._runtime.signals import postponed_interrupts
from cutdg._runtime.threads import serial_blas
from cutdg.exceptions import InputError, SolveError
from cutdg.linalg.backends.options import Options

PETSc = start_petsc()

_BAD_OPTION = (62, 63, 86)  # the error codes of a wrong value, range and type
_OUT_OF_MEMORY = 55
_PREFIX, _numbers = re.compile(r"cutdg\d+_"), count()


def given_options(options: str) -> Options:
    """Return PETSc's global options, overridden by a problem's. PETSc ignores the names' case."""
    with PETSC_LOCK:
        found = PETSc.Options().getAll()
    inherited = {name.lower(): value for name, value in found.items() if not _PREFIX.match(name)}
    return inherited | _parsed(options)


def _parsed(options: str) -> dict[str, Any]:
    if not options:
        return {}
    with PETSC_LOCK:
        database = PETSc.Options().create()
        try:
            database.insertString(options)
            return {name.lower(): value for name, value in database.getAll().items()}
        except PETSc.Error as error:
            raise SolveError(f"PETSc failed: {_cause(error)}") from None
        finally:
            database.destroy()


class Scope:
    """The options and the objects of one solver. The options last as long as the scope does.

    A problem's ``options`` override PETSc's global options, which override our ``defaults``.
    """

    def __init__(self, defaults: Options, options: str = "", ranks: Ranks = SERIAL) -> None:
        require_room_for_blas()
        if len(set(ranks.gather(options))) > 1:  # PETSc would refuse them on some ranks only
            raise InputError("solver: options: they must be the same on all ranks")
        self.prefix, self._ranks = f"cutdg{next(_numbers)}_", ranks
        self._objects: list[Any] = []
        given = given_options(options)
        self._given, self._unchecked = list(given), sorted(_parsed(options))
        values = {**defaults, **{name: value or None for name, value in given.items()}}
        self._forget = weakref.finalize(self, _delete, [self.prefix + name for name in values])
        with PETSC_LOCK:
            database = PETSc.Options(self.prefix)
            for name, value in values.items():
                database[name] = value

    def keep(self, petsc_object: Any) -> Any:
        """Return an object, after registering it for destruction."""
        self._objects.append(petsc_object)
        return petsc_object

    def new_ksp(self, comm: Any, prefix: str = "") -> Any:
        """Return a KSP that reads those of the scope's options that start with ``prefix``."""
        ksp = self.keep(PETSc.KSP().create(comm))
        ksp.setOptionsPrefix(self.prefix + prefix)
        return ksp

    @contextmanager
    def active(self) -> Iterator[None]:
        """Hold PETSc's lock during the block, translate its errors, and raise them on all ranks."""
        with PETSC_LOCK, self._ranks.together(is_ours=True), raising_from_callbacks():
            try:
                yield
            except PETSc.Error as error:
                if error.ierr == _OUT_OF_MEMORY:
                    raise MemoryError(f"PETSc ran out of memory: {_cause(error)}") from None
                if error.ierr in _BAD_OPTION and self._given:
                    raise InputError(f"solver: options: {_cause(error)}") from None
                raise SolveError(f"PETSc failed: {_cause(error)}") from None

    def warn_of_unused(self) -> None:
        """Warn once of the problem's options that PETSc has not read. Call it after a solve."""
        for name in self._given:
            if PETSc.Options().used(self.prefix + name):
                PETSc.Options().hasName(name)  # or PETSc lists the global one as unused at exit
        names, self._unchecked = self._unchecked, []
        for name in names:
            if not self._ranks.sum(PETSc.Options().used(self.prefix + name)):
                warn(f"PETSc did not use the option -{name}", self._ranks)

    @postponed_interrupts()
    def close(self) -> None:
        """Destroy the objects. All ranks must call this together.

        An exception other than `SolveError` may have been raised on one rank only. While such an
        exception is being handled, the objects are therefore left to PETSc's next garbage
        collection.
        """
        if self._ranks.size > 1 and not isinstance(sys.exception(), SolveError | None):
            self._objects.clear()
        else:
            self._ranks.check()
        with PETSC_LOCK:
            while self._objects:
                self._objects.pop().destroy()
            self._forget()


@contextmanager
def temporary_scope(defaults: Options, ranks: Ranks = SERIAL) -> Iterator[Scope]:
    """Provide a scope that is active during the block, and closed after it."""
    scope = Scope(defaults, ranks=ranks)
    try:
        # Threads do not speed up MUMPS here, and under OpenMP's OpenBLAS they crash a later fork.
        with scope.active(), serial_blas():
            yield scope
    finally:
        scope.close()


def _delete(names: list[str]) -> None:
    with PETSC_LOCK:
        if not PETSc.Sys.isFinalized():
            database = PETSc.Options()
            for name in names:
                del database[name]


def _cause(error: Exception) -> str:
    return _PREFIX.sub("", re.sub(r"^\[\d+\] ", "", str(error).splitlines()[-1]))
