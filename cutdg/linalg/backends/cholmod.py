"""Count a symmetric matrix's eigenvalues below σ by Cholesky factorisation, where that suffices.

If A − σI has a Cholesky factor then no eigenvalue is below σ, and if σI − A has one then all are.
The condition number of a definite matrix needs no other count. CHOLMOD factorises a small matrix
twice as fast as MUMPS does, and solves three times as fast.
"""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager

from cutdg._runtime.arrays import Floats
from cutdg._runtime.petsc import indices, start_petsc
from cutdg.linalg.backends.petsc_database import Scope, temporary_scope
from cutdg.linalg.interface import Factors, Sparse

PETSc = start_petsc()
HAS_CHOLMOD = PETSc.Sys.hasExternalPackage("cholmod")

_OPTIONS = {
    "definite_pc_type": "cholesky",
    "definite_pc_factor_mat_solver_type": "cholmod",
    "definite_mat_cholmod_factor": "supernodal",  # the other kind accepts negative pivots
    "definite_mat_cholmod_print": 0,  # or it reports each indefinite matrix
}
_NOT_DEFINITE = 81  # PETSc's error code


@contextmanager
def factorised(
    matrix: Sparse, pivoted: Callable[[Sparse], AbstractContextManager[Factors]]
) -> Iterator[Factors]:
    """Provide Cholesky factors, which change to ``pivoted`` ones once an A − σI is indefinite."""
    with temporary_scope(_OPTIONS) as scope, ExitStack() as stack:
        yield _Factors(matrix, scope, lambda: stack.enter_context(pivoted(matrix)))


class _Factors:
    """CHOLMOD's factors of ±(A − σI). The matrix is changed in place, to keep the ordering."""

    def __init__(self, matrix: Sparse, scope: Scope, make_pivoted: Callable[[], Factors]) -> None:
        rows = matrix.tocsr()
        csr = indices(rows.indptr), indices(rows.indices), rows.data
        self._matrix = scope.keep(PETSc.Mat().createAIJ(rows.shape, csr=csr, comm=PETSc.COMM_SELF))
        self._matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        self._pc = scope.new_ksp(PETSc.COMM_SELF, "definite_").getPC()
        self._pc.setOperators(self._matrix)
        self._pc.setFromOptions()
        self._unknown, self._work = map(scope.keep, self._matrix.createVecs())
        self._diagonal, self._sign, self._make_pivoted = matrix.diagonal(), 1, make_pivoted
        self._pivoted: Factors | None = None

    def solve(self, vector: Floats) -> Floats:
        if self._pivoted:
            return self._pivoted.solve(vector)
        self._work.array[:] = vector
        self._pc.apply(self._work, self._unknown)
        return self._sign * self._unknown.array_r

    def eigenvalues_below(self, shift: float) -> int:
        if not self._pivoted and self._is_definite(shift):
            return len(self._diagonal) * (self._sign < 0)
        self._pivoted = self._pivoted or self._make_pivoted()
        return self._pivoted.eigenvalues_below(shift)

    def _is_definite(self, shift: float) -> bool:
        """Return whether A − σI is definite, by factorising it with a positive first entry."""
        sign = 1 if self._diagonal[0] > shift else -1
        self._matrix.scale(sign * self._sign)
        self._work.array[:], self._sign = sign * (self._diagonal - shift), sign
        self._matrix.setDiagonal(self._work)
        try:
            self._pc.setUp()
        except PETSc.Error as error:
            if error.ierr != _NOT_DEFINITE:
                raise
            return False
        return not self._pc.getFailedReason()
