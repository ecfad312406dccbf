"""What a solver library offers. The modules `petsc` and `scipy` both fit `Library`."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

from cutdg.arrays import Floats
from cutdg.assembly.system import System
from cutdg.exceptions import SolveError
from cutdg.ranks import Ranks

if TYPE_CHECKING:
    from scipy import sparse

MAX_ITERATIONS = 1000
_MAX_ON_PATCHES = 70

Operator = Callable[[Floats], Floats]


def most_on_patches(ranks: Ranks) -> int:
    """After so many iterations, the smoother's patches give way to a solve on the whole band.

    The borders between ranks slow that solve, too.
    """
    return _MAX_ON_PATCHES * (1 if ranks.size == 1 else 3)


class IndefiniteError(SolveError):
    """CG met a direction of negative curvature."""


class SlowError(SolveError):
    """CG has used up its iterations."""


class SingularError(SolveError):
    """A factorisation met a zero pivot."""


@dataclass(frozen=True)
class LinearSolution:
    """This rank's coefficients, what computed them in how many iterations, and its warnings."""

    coefficients: Floats
    solver: str
    iterations: int
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class Solver:
    """A factorisation or a preconditioner, set up once for any number of loads.

    Attributes
    ----------
    solve
        Takes this rank's part of a load and a relative tolerance; every rank must call it.
    negative_pivots
        The number of negative eigenvalues, if a symmetric factorisation has counted them.
    with_start
        The same as ``solve``, from the continuous solution and not from zero, if it can do that.
    """

    solve: Callable[[Floats, float], LinearSolution]
    negative_pivots: int = 0
    with_start: Callable[[Floats, float], LinearSolution] | None = None


class Library(Protocol):
    """PETSc's options are global, so only `factorised` may be used inside another's block."""

    def direct(
        self, system: System, options: str, ranks: Ranks
    ) -> AbstractContextManager[Solver]: ...

    def iterative(
        self, system: System, options: str, ranks: Ranks, on_patches: bool
    ) -> AbstractContextManager[Solver]: ...

    def factor_share(self, options: str, ranks: Ranks) -> float:
        """Return the memory that `direct` takes on one rank, in units of `factor_bytes`."""

    def factorised(self, matrix: "sparse.csr_array") -> AbstractContextManager[Operator]: ...
