"""The eigenvalues of A x = λ M x near a target, by Lanczos iteration on (A − σM)⁻¹ M.

A Krylov space holds only one vector of each eigenspace, so the iteration can miss a copy of a
multiple eigenvalue. It is therefore repeated in the M-orthogonal complement of the vectors found,
until that complement has no eigenvalue nearer to the target.
"""

from dataclasses import replace

import numpy as np

from cutdg._runtime.arrays import Floats
from cutdg.exceptions import SolveError
from cutdg.linalg.interface import Library, Pencil

# Eigenvalues whose magnitudes agree to this relative tolerance count as equally near.
_TIE = 1e-7


def nearest_eigenpairs(pencil: Pencil, count: int, library: Library) -> tuple[Floats, Floats]:
    """Return the ``count`` eigenvalues nearest zero, ascending, and M-normalised vectors."""
    values, vectors = library.nearest_eigenpairs(pencil, count)
    vectors = _normalised(pencil, vectors)
    while len(values) + 2 < pencil.ranks.sum(pencil.rows):
        (value,), vector = library.nearest_eigenpairs(_deflated(pencil, vectors), 1)
        if abs(value) >= (1 - _TIE) * np.sort(np.abs(values))[count - 1]:
            break
        values = np.append(values, value)
        vectors = np.vstack([vectors, _normalised(pencil, vector)])
    nearest = np.argsort(np.abs(values))[:count]
    nearest = nearest[np.argsort(values[nearest])]
    return values[nearest], vectors[nearest]


def _normalised(pencil: Pencil, vectors: Floats) -> Floats:
    """Scale vectors to xᵀ M x = 1. The sign makes the largest entry of M x positive."""
    images, ranks = np.array([pencil.mass(vector) for vector in vectors]), pencil.ranks
    squares = ranks.sum((vectors * images).sum(axis=1))
    if not (squares > 0).all():
        raise SolveError("eigenpairs: the second matrix is not positive definite")
    highest, lowest = (
        np.max(ranks.gather((sign * images).max(axis=1, initial=0)), axis=0) for sign in (1, -1)
    )
    return vectors * (np.where(highest >= lowest, 1, -1) / np.sqrt(squares))[:, None]


def _deflated(pencil: Pencil, vectors: Floats) -> Pencil:
    """Return the pencil whose inverse is P K⁻¹ Pᵀ, with P = I − X Xᵀ M for the ``vectors`` X."""
    images, ranks = np.array([pencil.mass(vector) for vector in vectors]), pencil.ranks

    def inverse(load: Floats) -> Floats:
        solution = pencil.inverse(load - ranks.sum(vectors @ load) @ images)
        return solution - ranks.sum(images @ solution) @ vectors

    return replace(pencil, inverse=inverse)
