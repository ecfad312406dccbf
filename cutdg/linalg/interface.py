"""The interface of a solver library. The modules `petsc` and `scipy` both implement `Library`."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol, TypeAlias

from cutdg._runtime.arrays import Floats
from cutdg._runtime.ranks import Ranks
from cutdg.exceptions import SolveError
from cutdg.linalg.blocks import BlockMatrix
from cutdg.linalg.system import BlockSystem

if TYPE_CHECKING:
    from scipy import sparse

MAX_ITERATIONS = 1000
# After this many iterations, the smoother changes from blocks of stars to one solve on all cut
# elements (see `multigrid.relaxation`).
MAX_ON_STARS = 70
# The tolerance on the Lanczos residual r. The eigenvalue's error is about r² / spectral gap.
LANCZOS_TOLERANCE = 1e-6
# The tolerance on that residual if the eigenvectors are wanted too.
EIGENPAIR_TOLERANCE = 1e-9

Operator = Callable[[Floats], Floats]
# Maps a symmetric, positive definite matrix to its inverse. Both act on the owned rows.
Factorise = Callable[[BlockMatrix], Operator]
Sparse: TypeAlias = "sparse.csr_array | sparse.bsr_array"


class IndefiniteError(SolveError):
    """CG met a direction of negative curvature."""


class SlowError(SolveError):
    """CG has used up its iterations."""


class SingularError(SolveError):
    """A factorisation met a zero pivot."""


@dataclass(frozen=True)
class LinearSolution:
    """This rank's coefficients, with the solver's name, its iteration count and its warnings.

    Attributes
    ----------
    outflows
        The heat flow through each of the system's ``outflows``. It is evaluated before the constant
        level is added to u, since that addition loses digits.
    """

    coefficients: Floats
    solver: str
    iterations: int
    warnings: tuple[str, ...] = ()
    outflows: tuple[float, ...] = ()


class Inverse(ABC):
    """A library's factorisation, or its Krylov method with a preconditioner.

    Every rank must make each call.

    Attributes
    ----------
    negative_pivots
        The number of negative eigenvalues, if a symmetric factorisation has counted them.
    """

    negative_pivots = 0

    @abstractmethod
    def solve(self, load: Floats, tolerance: float) -> LinearSolution:
        """Solve for this rank's part of a load, to a relative tolerance."""

    def update(self, system: BlockSystem) -> bool:
        """Reuse the set-up for a matrix with the same pattern. Return whether that was done."""
        return False

    def close(self) -> None:  # noqa: B027
        """Free what the library holds."""


@dataclass(frozen=True)
class Pencil:
    """Symmetric K and M, as the maps x ↦ K x, M x and K⁻¹ x. This rank has ``rows`` entries."""

    stiffness: Operator
    mass: Operator
    inverse: Operator
    rows: int
    ranks: Ranks


class Factors(Protocol):
    """The factorisation of A − σI for one shift σ after another. The first is zero."""

    def solve(self, vector: Floats) -> Floats:
        """Return A⁻¹ ``vector``. This is valid only until a non-zero shift is factorised."""

    def eigenvalues_below(self, shift: float) -> int:
        """Count the eigenvalues below ``shift`` from the pivots' signs (Sylvester's law)."""

    def update(self, matrix: Sparse) -> None:
        """Replace A by a matrix with the same pattern. The next shift must be zero."""


class Library(Protocol):
    """The solvers and eigensolvers of one library."""

    def direct(self, system: BlockSystem, options: str, ranks: Ranks) -> Inverse: ...

    def iterative(
        self, system: BlockSystem, options: str, ranks: Ranks, on_stars: bool
    ) -> Inverse: ...

    def factor_share(self, options: str, ranks: Ranks) -> float:
        """Return the memory that `direct` takes on one rank, in units of `factor_bytes`."""

    def factorised(self, matrix: Sparse) -> AbstractContextManager[Factors]: ...

    def largest_eigenvalue(self, operator: "Sparse | Operator", size: int, basis: int) -> float:
        """Return the largest |λ| that Lanczos iteration with ``basis`` vectors finds."""

    def nearest_eigenpairs(self, pencil: Pencil, count: int) -> tuple[Floats, Floats]:
        """Return the eigenvalues of K x = λ M x that are nearest zero, and the vectors in rows."""
