"""Count a symmetric matrix's eigenvalues below σ by Cholesky factorisation, where that suffices.

If A − σI has a Cholesky factor then no eigenvalue is below σ, and if σI − A has one then all are.
The condition number of a definite matrix needs no other count.
"""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import Any

from cutdg._runtime.arrays import Floats
from cutdg._runtime.petsc import start_petsc
from cutdg.linalg.backends.options import CHOLESKY
from cutdg.linalg.backends.petsc_database import Scope, temporary_scope
from cutdg.linalg.backends.petsc_objects import overwrite, serial
from cutdg.linalg.interface import Factors, Sparse

PETSc = start_petsc()
HAS_CHOLMOD = PETSc.Sys.hasExternalPackage("cholmod")

_OPTIONS = {f"definite_{name}": value for name, value in CHOLESKY.options.items()}
_NOT_DEFINITE = 81  # PETSc's error code


@contextmanager
def factorised(
    matrix: Sparse, pivoted: Callable[[Sparse], AbstractContextManager[Factors]]
) -> Iterator[Factors]:
    """Provide Cholesky factors, which change to ``pivoted`` ones once an A − σI is indefinite."""
    with temporary_scope(_OPTIONS) as scope, ExitStack() as stack:
        yield _Factors(matrix, scope, lambda last: stack.enter_context(pivoted(last)))


class _Factors:
    """CHOLMOD's factors of ±(A − σI). The matrix is changed in place, to keep the ordering."""

    def __init__(self, matrix: Sparse, scope: Scope, pivoted: Callable[[Sparse], Factors]) -> None:
        self._matrix = scope.keep(serial(matrix, "aij"))
        self._pc = scope.new_ksp(PETSc.COMM_SELF, "definite_").getPC()
        self._pc.setOperators(self._matrix)
        self._pc.setFromOptions()
        self._unknown, self._work = map(scope.keep, self._matrix.createVecs())
        self._given, self._diagonal, self._sign = matrix, matrix.diagonal(), 1
        self._make_pivoted = pivoted
        self._pivoted: Factors | None = None

    def update(self, matrix: Sparse) -> None:
        if self._pivoted:
            self._pivoted.update(matrix)
        else:
            overwrite(self._matrix, serial(matrix, "aij"))
            self._given, self._diagonal, self._sign = matrix, matrix.diagonal(), 1

    def solve(self, vector: Floats) -> Floats:
        if self._pivoted:
            return self._pivoted.solve(vector)
        self._work.array[:] = vector
        self._pc.apply(self._work, self._unknown)
        return self._sign * self._unknown.array_r

    def eigenvalues_below(self, shift: float) -> int:
        if not self._pivoted and self._is_definite(shift):
            return len(self._diagonal) * (self._sign < 0)
        self._pivoted = self._pivoted or self._make_pivoted(self._given)
        return self._pivoted.eigenvalues_below(shift)

    def _is_definite(self, shift: float) -> bool:
        """Return whether A − σI is definite, by factorising it with a positive first entry."""
        sign = 1 if self._diagonal[0] > shift else -1
        self._matrix.scale(sign * self._sign)
        self._work.array[:], self._sign = sign * (self._diagonal - shift), sign
        self._matrix.setDiagonal(self._work)
        return is_set_up(self._pc)


def is_set_up(pc: Any) -> bool:
    """Set up a preconditioner. Return false if it fails, as CHOLMOD does on a negative pivot."""
    try:
        pc.setUp()
    except PETSc.Error as error:
        if error.ierr != _NOT_DEFINITE:
            raise
        return False
    return not pc.getFailedReason()
