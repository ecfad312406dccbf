"""The map P from a space's unknowns to the coefficients of each element's polynomials.

Forms are always assembled by element, into a matrix A and a vector b. The space's own matrix and
vector are then Pᵀ A P and Pᵀ b. For a scalar or a vector of broken polynomials, P is the identity.
Otherwise it copies a node's value to all elements at that node, leaves out the elements that Γ does
not cut, or puts the factors of a product one after another on each rank.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from cutdg._runtime.arrays import Floats, Ints
from cutdg._runtime.halo import held_numbers
from cutdg.cut.topology.faces import at_either_end
from cutdg.exceptions import InputError
from cutdg.fem.assembly.broken import BrokenSpace
from cutdg.fem.assembly.variable import Variable
from cutdg.linalg.blocks import BlockMatrix
from cutdg.linalg.multigrid.continuous import Nodes, continuous_nodes
from cutdg.linalg.multigrid.galerkin import summand

# The number given to a coefficient that is not an unknown, and so is zero.
_ABSENT = -1
# The jump that rounding may leave in a continuous function, relative to its largest value.
_CONTINUOUS = 1e-9


class Numbering:
    """The map P. This base class is the identity.

    Attributes
    ----------
    shape
        The shape of this rank's coefficients, (elements, coefficients in each).
    size, spans
        The number of this rank's unknowns, and where those of each variable lie among them.
    """

    is_identity = True

    def __init__(self, broken: BrokenSpace, variables: Sequence[Variable]) -> None:
        self.shape = broken.own.stop - broken.own.start, sum(own.width for own in variables)
        self._broken, self.size = broken, self.shape[0] * self.shape[1]
        self.spans = [slice(0, self.size)]

    @staticmethod
    def of(broken: BrokenSpace, variables: Sequence[Variable]) -> "Numbering":
        is_plain = len(variables) == 1 and not (variables[0].continuous or variables[0].on_surface)
        return (Numbering if is_plain else _Renumbering)(broken, variables)

    def expanded(self, unknowns: Floats) -> Floats:
        """Return P x."""
        return unknowns.reshape(self.shape)

    def restricted(self, vector: Floats) -> Floats:
        """Return Pᵀ b."""
        return vector.ravel()

    def averaged(self, coefficients: Floats) -> Floats:
        """Return, for each unknown, the mean of the coefficients that it is copied to."""
        return coefficients.ravel()

    def of_continuous(self, coefficients: Floats, remedy: str) -> Floats:
        """Return the unknowns x with P x = ``coefficients``, or else raise `InputError`."""
        unknowns, ranks = self.averaged(coefficients), self._broken.ranks
        jumps = np.abs(self.expanded(unknowns) - coefficients).max(initial=0)
        if ranks.sum(jumps > _CONTINUOUS * max(ranks.gather(np.abs(coefficients).max(initial=0)))):
            raise InputError(f"the function is not continuous; {remedy}")
        return unknowns

    def matrix(self, blocks: BlockMatrix) -> BlockMatrix:
        """Return Pᵀ A P."""
        return blocks


class _Renumbering(Numbering):
    is_identity = False

    def __init__(self, broken: BrokenSpace, variables: Sequence[Variable]) -> None:
        super().__init__(broken, variables)
        ranks = broken.ranks
        parts, sizes = zip(*(_numbers(broken, own) for own in variables), strict=True)
        # By rank and variable: the count of unknowns, their first number within the variable
        # (``before``), and their first number within the product (``now``).
        counts = np.array(ranks.gather(sizes))
        before, now = counts.cumsum(axis=0) - counts, counts.cumsum().reshape(counts.shape) - counts
        for numbers, old, new in zip(parts, before.T, now.T, strict=True):
            owners = np.searchsorted(old, numbers, side="right") - 1
            numbers += np.where(numbers == _ABSENT, 0, (new - old)[owners])
        numbers, first, self.size = np.hstack(parts), int(now[ranks.rank, 0]), sum(sizes)
        starts = (now[ranks.rank] - first).tolist()
        self.spans = [slice(a, a + size) for a, size in zip(starts, sizes, strict=True)]
        is_unknown, owned = numbers != _ABSENT, (first, first + self.size)
        held, found = held_numbers(owned, numbers[is_unknown])
        places = np.full(numbers.shape, len(held))  # absent coefficients share a last, spare place
        places[is_unknown] = found
        self._nodes = Nodes.of(places, held, owned, ranks)

    def expanded(self, unknowns: Floats) -> Floats:
        halo = self._nodes.halo
        held = np.zeros(halo.size + 1)
        held[halo.own] = unknowns
        halo.fill(held[:-1])
        return held[self._nodes.of_element[self._broken.own]]

    def restricted(self, vector: Floats) -> Floats:
        halo, places = self._nodes.halo, self._nodes.of_element[self._broken.own].ravel()
        sums = np.bincount(places, vector.ravel(), halo.size + 1)[:-1].astype(float)
        halo.collect(sums)
        return sums[halo.own]

    def averaged(self, coefficients: Floats) -> Floats:
        return self.restricted(coefficients) / self._copies

    @cached_property
    def _copies(self) -> Floats:
        """The number of coefficients that each unknown is copied to."""
        return self.restricted(np.ones(self.shape))

    def matrix(self, blocks: BlockMatrix) -> BlockMatrix:
        """Return Pᵀ A P with 1 × 1 blocks, which is the CSR format."""
        from scipy import sparse  # slow to load

        nodes, ranks, (first, stop) = self._nodes, self._broken.ranks, self._nodes.owned
        spare = replace(nodes, numbers=np.append(nodes.numbers, _ABSENT))
        summed = summand(blocks, self._broken.elements, spare)
        rows, columns, values = summed.entries(np.arange(len(nodes.numbers)))
        del summed
        total, is_kept = ranks.sum(self.size), columns < len(nodes.numbers)
        numbers = nodes.numbers.astype(np.int32 if total < 2**31 else np.int64)
        arrays = numbers[rows[is_kept]], numbers[columns[is_kept]], values[is_kept]
        ends = np.searchsorted(arrays[0], ranks.gather(stop))[:-1]  # the rows ascend
        parts = ranks.exchange([*zip(*(np.split(own, ends) for own in arrays), strict=True)])
        diagonal = np.arange(first, stop, dtype=numbers.dtype)
        parts.append((diagonal, diagonal, np.zeros(self.size)))
        rows, columns, values = map(np.concatenate, zip(*parts, strict=True))
        csr = sparse.csr_array((values, (rows - first, columns)), shape=(self.size, total))
        which = np.arange(csr.nnz, dtype=csr.indices.dtype)
        return BlockMatrix(csr.data[:, None, None], which, csr.indices, csr.indptr, total)


def _numbers(broken: BrokenSpace, variable: Variable) -> tuple[Ints, int]:
    """Return the numbers (held elements, width) of a variable's unknowns, and the owned count."""
    geometry, elements, ranks = broken.geometry, broken.elements, broken.ranks
    is_member = geometry.on_surface if variable.on_surface else np.ones(len(elements), dtype=bool)
    if variable.continuous:
        faces = geometry.faces[~at_either_end(~is_member, geometry.faces.elements)]
        nodes = continuous_nodes(replace(geometry, faces=faces), variable.basis.order, ranks)
        nodes = nodes.with_components(variable.count)
    else:
        size, steps = variable.width, np.arange(variable.width)
        numbers = elements.numbers_of(np.arange(len(elements)))[:, None] * size + steps
        owned = ranks.span(size * (broken.own.stop - broken.own.start))
        nodes = Nodes.of(np.arange(numbers.size).reshape(-1, size), numbers.ravel(), owned, ranks)
    is_used, own = np.zeros(nodes.halo.size, dtype=bool), nodes.halo.own
    is_used[nodes.of_element[is_member]] = True
    count, kept = int(is_used[own].sum()), np.empty(nodes.halo.size, dtype=np.int64)
    kept[own] = np.where(is_used[own], is_used[own].cumsum() - 1 + ranks.offset(count), _ABSENT)
    nodes.halo.fill(kept)
    return kept[nodes.of_element], count
