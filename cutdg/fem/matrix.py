"""The matrix of a bilinear form, with its arithmetic and its conversions."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from cutdg._runtime.arrays import Floats, Ints
from cutdg._runtime.ranks import Ranks, collective
from cutdg.exceptions import InputError
from cutdg.fem.function_space import FunctionSpace
from cutdg.fem.solution import checked_factor, reciprocal
from cutdg.linalg.block_operator import BlockOperator
from cutdg.linalg.blocks import BlockMatrix
from cutdg.linalg.local_matrices import Deferred, LocalMatrices, all_made
from cutdg.linalg.summing import add_at
from cutdg.linalg.system import BlockSystem

if TYPE_CHECKING:
    from scipy import sparse

# An element is a sliver if its volume fraction is below this.
_SLIVER = 0.05
# The rounding error of a row's sum, relative to the sum of its entries' magnitudes.
_ROUNDING = 1e-10


@dataclass(frozen=True, eq=False, repr=False)
class Matrix:
    """A sum of local matrices. A row belongs to a test function. ``Matrix(V)`` is zero.

    Matrices of one space can be added, and multiplied by numbers. The local matrices are summed
    only when the sum is first needed, so under MPI all ranks must use a matrix together.

    Attributes
    ----------
    entries
        This rank's rows of the summand that came from `from_scipy`, if any.
    has_weak_penalty
        Whether the sum includes a weak ghost penalty, so that the preconditioner must solve exactly
        on the slivers.
    """

    space: FunctionSpace
    summands: Sequence[LocalMatrices | Deferred] = ()
    entries: "sparse.csr_array | None" = None
    has_weak_penalty: bool = False

    __array_ufunc__ = None  # so that a NumPy scalar times a matrix calls __rmul__

    def __post_init__(self) -> None:
        object.__setattr__(self, "space", self.space.whole)

    @property
    def ranks(self) -> Ranks:
        return self.space.ranks

    @classmethod
    @collective
    def from_scipy(cls, space: FunctionSpace, matrix: Any) -> "Matrix":
        """Return a copy of a SciPy array (unknowns, unknowns), numbered as by `to_scipy`.

        Under MPI, the array may have all rows or only this rank's. It may then couple only elements
        that are at most two cells apart.
        """
        from scipy import sparse  # slow to load

        V = space.whole
        ranks, count, total = V.ranks, V.numbering.size, V.unknowns
        rows = slice(*ranks.span(count))
        given = matrix if sparse.issparse(matrix) else np.asarray(matrix)
        if given.dtype.kind not in "biuf" or given.shape not in ((total,) * 2, (count, total)):
            raise InputError(f"from_scipy: expected a real matrix of the shape {(count, total)}")
        own = sparse.csr_array(given, dtype=float, copy=True)
        own = own[rows] if own.shape[0] > count else own
        own.sum_duplicates()
        if ranks.sum(not np.isfinite(own.data).all()):
            raise InputError("from_scipy: an entry is not finite")
        held = V.broken.elements.numbers if V.numbering.is_identity else None
        if ranks.sum(held is not None and not np.isin(own.indices // V.shape[1], held).all()):
            raise InputError("from_scipy: under MPI it may couple only elements two cells apart")
        return cls(space, entries=own)

    @classmethod
    @collective
    def block_diagonal(cls, space: FunctionSpace, elements: Ints, blocks: Floats) -> "Matrix":
        """Return the block diagonal matrix with ``blocks`` (n, m, m) on ``elements`` (n,)."""
        owners, size = np.asarray(elements, dtype=int)[:, None], space.shape[1]
        is_known = (owners >= 0) & (owners < space.shape[0])
        if np.shape(blocks) != (len(owners), size, size) or not is_known.all():
            raise InputError(f"block_diagonal: expected element numbers, and blocks of side {size}")
        by_columns = np.array(blocks, dtype=float).transpose(0, 2, 1)
        term = LocalMatrices.each(owners + space.broken.own.start, by_columns)
        return cls(space, [term.moved(space.columns.start)])

    @collective
    def __add__(self, other: Any) -> "Matrix":
        if isinstance(other, int) and other == 0:  # where Python's sum starts
            return self
        if not isinstance(other, Matrix):
            return NotImplemented
        if not self.space.equals(other.space):
            raise InputError(
                "matrices of different spaces cannot be added; use one mesh and one order, and in "
                "a product W take them from its factors, as in W[0].matrix(...)"
            )
        given = [own for own in (self.entries, other.entries) if own is not None]
        return Matrix(
            self.space,
            [*self.summands, *other.summands],
            sum(given[1:], given[0]) if given else None,
            self.has_weak_penalty or other.has_weak_penalty,
        )

    @collective
    def __mul__(self, factor: Any) -> "Matrix":
        if not isinstance(factor, Real):
            return NotImplemented
        number = checked_factor(factor)
        return self._changed(lambda term: term.times(number), lambda entries: entries * number)

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> "Matrix":
        return self * -1

    @collective
    def __sub__(self, other: "Matrix") -> "Matrix":
        return self + -other

    @collective
    def __truediv__(self, divisor: Any) -> "Matrix":
        return self * reciprocal(divisor) if isinstance(divisor, Real) else NotImplemented

    @collective
    def __matmul__(self, function: Any) -> Floats:
        """Return A u (this rank's unknowns,), for a function u or its vector of unknowns."""
        return self._operator.times(self.space.unknowns_of(function))

    @property
    @collective
    def T(self) -> "Matrix":
        return self._changed(LocalMatrices.transposed, self._transposed)

    @collective
    def to_scipy(self) -> "sparse.csr_array":
        """Return this rank's rows as a SciPy CSR array, (this rank's unknowns, all unknowns)."""
        return self.blocks.to_scipy().tocsr()

    @collective
    def to_petsc(self) -> Any:
        """Return the matrix as a new ``petsc4py.PETSc.Mat`` of the type AIJ."""
        return self.blocks.to_petsc(self.space.mesh.ranks)

    @collective
    def bordered(self) -> "sparse.csr_array":
        """Return the SciPy array [[A, Z], [Zᵀ, 0]], where Z has a column for each zero mean.

        Each column of Z is a constant on one part, with the norm max|aᵢⱼ|. If A Z = 0, the result
        has all the non-zero singular values of A, and so A's condition number on the functions of
        zero mean. Without zero means, or on several ranks, the result is `to_scipy`'s.
        """
        from scipy import sparse

        V: Any = self.space
        matrix = self.to_scipy()
        if self.ranks.size > 1 or not any(own.zero_mean for own in V.variables):
            return matrix
        labels = V.means.labels[rows := np.flatnonzero(V.means.labels >= 0)]
        values = abs(matrix).max() / np.sqrt(np.bincount(labels))[labels]
        border = sparse.csr_array((values, (rows, labels)), (matrix.shape[0], V.means.count))
        return sparse.block_array([[matrix, border], [border.T, None]], format="csr")

    @collective
    def diagonal(self) -> Floats:
        """Return this rank's part of the diagonal, (this rank's unknowns,)."""
        blocks = self.blocks
        slots = blocks.diagonal(self.ranks.offset(len(blocks.indptr) - 1))
        return np.einsum("nii->ni", blocks.distinct)[blocks.which[slots]].ravel()

    @collective
    def weighted(self, weights: Floats) -> "Matrix":
        """Return the matrix with each local matrix multiplied by its first element's weight.

        ``weights`` has the shape (elements,). Each row of ``entries`` is multiplied by the mean
        weight of its material, since weights that varied within a material would change the null
        space.
        """
        held, materials = (
            self.space.held(np.asarray(weights, float)),
            self.space.mesh.elements.material,
        )

        def by_material(entries: "sparse.csr_array") -> "sparse.csr_array":
            count = len(self.space.mesh.materials)
            sums = np.array([np.bincount(materials, own, count) for own in (weights, None)])
            total, number = self.space.mesh.ranks.sum(sums)
            means = (total / number.clip(min=1))[materials].repeat(self.space.shape[1])
            return (entries * self.space.numbering.averaged(means)[:, None]).tocsr()

        return self._changed(lambda term: term.times(held[term.owners[:, 0]]), by_material)

    @collective
    def between(self, labels: Ints) -> "Matrix":
        """Return only the terms on pairs of elements whose ``labels`` (elements,) differ."""
        held = self.space.held(np.asarray(labels))
        pairs = [term for term in self.terms if term.owners.shape[1] == 2]
        return Matrix(self.space, [t[held[t.owners[:, 0]] != held[t.owners[:, 1]]] for t in pairs])

    @collective
    def row_sums(self, absolute: bool = False) -> Floats:
        """Return the row sums (this rank's unknowns,), without summing the local matrices.

        If ``absolute``, the magnitudes of the local matrices' entries are summed instead.
        """
        total = np.zeros((len(self.space.broken.elements) + 1, self.space.shape[1]))
        for term in self.terms:  # the padding of a patch goes to the spare last row
            part, start = np.zeros((len(total), term.size)), term.starts[0]
            is_whole = term.size == total.shape[1]
            add_at(
                total if is_whole else part,
                term.owners.ravel() % len(total),
                term.row_sums(absolute),
            )
            if not is_whole:
                total[:, start : start + term.size] += part
        sums = self.space.restricted(total[self.space.broken.own])
        if self.entries is not None:
            sums += (abs(self.entries) if absolute else self.entries).sum(axis=1)
        return sums

    @collective
    def energy(self, function: Any) -> Floats:
        """Return each element's part of uᵀ A u, (elements,).

        A local matrix on two elements gives half of its energy to each. If any patch is larger,
        every local matrix gives all to its first element. The energy of ``entries`` is divided
        among the elements in proportion to |A u|².
        """
        V, ranks = self.space, self.space.mesh.ranks
        own, local = V.coefficients_of(function), Matrix(V, self.terms)
        is_centred = V.shape[1] == V.broken.basis.size and not ranks.sum(
            bool((np.abs(local.row_sums()) > _ROUNDING * local.row_sums(absolute=True)).any())
        )
        held = V.held(own)
        sharing = 1 if ranks.sum(any(term.owners.shape[1] > 2 for term in self.terms)) else 2
        energy = V.shared_out(
            [(t.owners[:, :sharing], t.energies(held, is_centred)) for t in self.terms]
        )
        if self.entries is not None:
            image = Matrix(V, entries=self.entries) @ (unknowns := V.unknowns_of(function))
            squares = (V.numbering.expanded(image) ** 2).sum(axis=1)
            total, all_squares = ranks.sum(np.array([unknowns @ image, squares.sum()]))
            energy = energy + total * squares / (all_squares or 1)
        return energy

    @collective
    def system(self, is_symmetric: bool | None = None) -> BlockSystem:
        """Return the system that `cutdg.linalg` solves. Giving ``is_symmetric`` saves a test."""
        geometry, slivers = self.space.mesh.geometry, None
        is_symmetric = self.is_symmetric if is_symmetric is None else is_symmetric
        V, variable = self.space, self.space.variables[0]
        if self.has_weak_penalty and V.numbering.is_identity:
            slivers = np.flatnonzero(self.space.mesh.elements.share < _SLIVER)
        return BlockSystem(
            blocks=(
                self if is_symmetric or len(V.variables) > 1 else (self + self.T) / 2
            ).by_element,
            background=geometry.background,
            order=self.space.order,
            elements=geometry.elements,
            faces=geometry.faces if slivers is None else geometry.faces[geometry.faces.is_physical],
            slivers=slivers,
            unsymmetric=None if is_symmetric else self.by_element,
            components=variable.count,
            is_continuous=variable.continuous,
            renumbered=None if V.numbering.is_identity else self.blocks,
        )

    @cached_property
    def terms(self) -> list[LocalMatrices]:
        """The local matrices. Those of lazy forms are computed now."""
        return all_made(self.summands)

    @cached_property
    @collective
    def blocks(self) -> BlockMatrix:
        """This rank's rows, as a `cutdg.linalg` block matrix."""
        total = self.space.numbering.matrix(self._summed)
        return total if self.entries is None else total.plus_sparse(self.entries)

    @property
    def by_element(self) -> BlockMatrix:
        """The matrix A on the elements' coefficients, before Pᵀ A P. Multigrid starts from it."""
        return self.blocks if self.space.numbering.is_identity else self._summed

    @cached_property
    @collective
    def _summed(self) -> BlockMatrix:
        total = self.space.broken.matrix(self.summands, self.space.shape[1])
        self.ranks.check()  # no rank may cache a sum for which another's lazy form has failed
        return total

    @cached_property
    @collective
    def is_symmetric(self) -> bool:
        """Whether xᵀ A y = yᵀ A x to rounding, for random x and y scaled by the rows' sizes."""
        ranks, sizes = self.space.mesh.ranks, self.blocks.row_sizes
        random = np.random.default_rng(ranks.rank).standard_normal((2, len(sizes)))
        x, y = random / np.sqrt(np.where(sizes > 0, sizes, np.inf))
        difference = ranks.sum(float(x @ (self @ y) - y @ (self @ x)))
        return bool(abs(difference) <= 1e-12 * np.sqrt(ranks.sum(len(sizes))))

    @cached_property
    def _operator(self) -> BlockOperator:
        return BlockOperator(self.blocks, self.space.mesh.ranks)

    def _changed(
        self, of_term: Callable[[LocalMatrices], LocalMatrices], of_entries: Callable[[Any], Any]
    ) -> "Matrix":
        entries = None if self.entries is None else of_entries(self.entries)
        return replace(self, summands=[*map(of_term, self.terms)], entries=entries)

    def _transposed(self, entries: "sparse.csr_array") -> "sparse.csr_array":
        from scipy import sparse

        ranks = self.space.mesh.ranks
        spans = ranks.gather(ranks.span(entries.shape[0]))
        parts = ranks.exchange([entries[:, start:stop].T for start, stop in spans])
        return sparse.csr_array(sparse.hstack(parts))
