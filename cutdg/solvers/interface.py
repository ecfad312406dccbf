"""What a solver library offers. The modules `petsc` and `scipy` both fit `Library`."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Protocol

from scipy import sparse

from cutdg.arrays import Floats
from cutdg.assembly.system import System
from cutdg.exceptions import SolveError
from cutdg.ranks import Ranks

MAX_ITERATIONS = 1000


class IndefiniteError(SolveError):
    """CG met a direction of negative curvature."""


class SingularError(SolveError):
    """A factorisation met a zero pivot."""


@dataclass(frozen=True)
class LinearSolution:
    """This rank's coefficients, and what computed them in how many iterations."""

    coefficients: Floats
    solver: str
    iterations: int


class Library(Protocol):
    def direct(self, system: System, options: str, ranks: Ranks) -> LinearSolution: ...

    def iterative(
        self, system: System, tolerance: float, options: str, ranks: Ranks
    ) -> LinearSolution: ...

    def factorised(
        self, matrix: sparse.csr_array
    ) -> AbstractContextManager[Callable[[Floats], Floats]]: ...
