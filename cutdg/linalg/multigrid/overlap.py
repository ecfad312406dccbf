"""Give a rank whole rows of a Galerkin matrix: its own, and those that its blocks overlap."""

import numpy as np

from cutdg._runtime.arrays import Ints
from cutdg._runtime.halo import Halo
from cutdg._runtime.petsc import indices, start_petsc
from cutdg.linalg.multigrid.continuous import Nodes
from cutdg.linalg.multigrid.entries import Entries
from cutdg.linalg.multigrid.rows import Rows


def completed(summand: Rows, nodes: Nodes, wanted: Ints) -> tuple[Rows, Halo]:
    """Return a matrix in which the owned and the ``wanted`` rows are the sum over all ranks.

    Also return the matrix's halo, which is larger than that of the ``nodes`` if the rows have
    further columns. Only the rows that several ranks add to or want pass through PETSc. The other
    rows are unchanged, so equal rows still share their values.
    """
    if (halo := nodes.halo).ranks.size == 1:
        return summand, halo
    is_needed = np.zeros(halo.size, dtype=bool)
    is_needed[wanted] = is_needed[halo.own] = True
    is_shared = halo.joined(is_needed | (np.diff(summand.indptr) > 0)) > 1
    rows, columns, values = summand.entries(np.flatnonzero(is_shared))
    entries = Entries(nodes.numbers[rows], nodes.numbers[columns], values, nodes.owned)

    petsc, chosen = start_petsc(), np.flatnonzero(is_shared & is_needed)
    matrix = entries.to_petsc(halo.ranks)
    own = petsc.IS().createGeneral(indices(nodes.numbers[chosen]), petsc.COMM_SELF)
    every = petsc.IS().createStride(matrix.getSize()[1], 0, 1, petsc.COMM_SELF)
    (fetched,) = matrix.createSubMatrices(own, every)
    indptr, columns, values = fetched.getValuesCSR()
    for made in (fetched, every, own, matrix):
        made.destroy()

    held = np.searchsorted(nodes.numbers[:-1], columns)
    is_new = nodes.numbers[held] != columns
    beyond, places = np.unique(columns[is_new], return_inverse=True)
    held[is_new] = halo.size + places
    whole = summand.replaced(chosen, Rows.of(values, held, indptr), halo.size + len(beyond))
    return whole, Halo(np.append(nodes.numbers, beyond), nodes.owned, halo.ranks)
