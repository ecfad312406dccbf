"""The constants of the paper's assumptions EP1 to EP4 on a space's ghost penalty.

They come from dense eigenvalue problems, and are meant for coarse meshes on one rank.
"""

import math
from typing import Any

import numpy as np

from cutdg._runtime.arrays import Floats
from cutdg._runtime.ranks import collective
from cutdg.exceptions import InputError
from cutdg.expressions.field import by_side, per_side
from cutdg.fem.assembly.symbols import dot
from cutdg.fem.space import Space
from cutdg.mesh.reference import simplex_rule
from cutdg.thresholds import DENSE_CONSTANTS_UNKNOWNS

# Regularises each denominator, since EP1's vanishes on constants. It caps each C near 1e12.
_REGULARISATION = 1e-12
# Relative to the penalty's largest eigenvalue: an eigenvalue up to _ZERO is a rounded zero, and one
# from _NONZERO on is not zero. Between the two, rounding leaves this open.
_ZERO, _NONZERO = 3e-14, 1e-12


def extension_constants(
    V: Space, ghost_penalty: Any = None, capped: bool = True, scale: float = 1
) -> dict[str, float]:
    """Return the best constants C in the squared forms of EP1, EP3 and EP4.

    ‖∇v‖²_𝒯 ≤ C (‖∇v‖²_Ω + |v|²_g),  ‖v‖²_𝒯 ≤ C (‖v‖²_Ω + |v|²_g),  |v|²_g ≤ C h⁻² ‖v‖²_𝒯.

    The result has the keys ``ep1``, ``ep3`` and ``ep4``. The penalty is multiplied by ``scale``.
    With ``capped``, the constants of EP1 and EP3 come out too low if the penalty is 1e12 times the
    other terms, or if C is that large. Without ``capped``, a large penalty does no harm, and a C
    above about 1e12 is returned as infinite. C is then NaN if rounding hides the penalty's null
    space.
    """
    V.require_scalar("extension_constants")
    if V.mesh.ranks.size > 1:
        raise InputError("the constants are computed on one rank; run without mpiexec")
    if V.unknowns > DENSE_CONSTANTS_UNKNOWNS:
        raise InputError(
            f"cells: the constants need at most {DENSE_CONSTANTS_UNKNOWNS} unknowns, "
            f"not {V.unknowns}"
        )
    ghost = scale * V.ghost_penalty(ghost_penalty, weighted=False).to_scipy().toarray()
    stiffness, mass = (
        [V.matrix(form, region).to_scipy() for region in ("active_cells", "cells")]
        for form in (lambda u, v, at: dot(u.grad, v.grad), lambda u, v, at: u.value * v.value)
    )
    if capped:
        ep1, ep3 = (_capped(a.toarray(), b.toarray(), ghost) for a, b in (stiffness, mass))
        largest = _largest_quotient(ghost, mass[0].toarray())[0]
    else:
        from scipy import linalg  # slow to load

        values, basis = linalg.eigh(ghost, mass[0].toarray())
        ep1, ep3 = (
            _resolved(basis.T @ (a @ basis), basis.T @ (b @ basis), values)
            for a, b in (stiffness, mass)
        )
        largest = float(np.abs(values).max())
    return {"ep1": ep1, "ep3": ep3, "ep4": V.mesh.h**2 * largest}


@collective
def consistency_error(V: Space, formula: Any, ghost_penalty: Any = None) -> float:
    """Return |π_h u|_g of EP2 for a formula u, with π_h the L² projection on the active mesh."""
    V.require_scalar("consistency_error")
    basis, elements, own = V.broken.basis, V.broken.elements, V.broken.own
    fields = per_side("formula", formula, V.dimension, len(V.mesh.materials))
    points, weights = simplex_rule(V.dimension + 1, V.order + 3)
    values = by_side(fields, elements.sides[own], basis.in_cells(elements.cells[own], points))
    moments = values.T @ (weights[:, None] * basis.values(points))
    projection = np.linalg.solve(basis.unit_mass, moments.T).T
    energy = V.ghost_penalty(ghost_penalty, weighted=False).energy(projection)
    return math.sqrt(abs(V.mesh.ranks.sum(energy.sum())))


def _capped(active: Floats, physical: Floats, ghost: Floats) -> float:
    floor = _REGULARISATION * max(active.max(), ghost.max())
    return _largest_quotient(active, physical + ghost + floor * np.eye(len(ghost)))[0]


def _resolved(active: Floats, physical: Floats, ghost: Floats) -> float:
    """Return the constant from matrices in the basis of the penalty's eigenvectors.

    ``ghost`` holds the eigenvalues. Those of the penalty's kernel are set to zero, since their
    rounding error grows with the penalty's weight, and would outweigh the ``physical`` norm on the
    kernel.
    """
    largest = np.abs(ghost).max()
    ghost = np.where(np.abs(ghost) <= _ZERO * largest, 0, ghost)
    if ((ghost != 0) & (ghost < _NONZERO * largest)).any():
        return math.nan
    floors = _REGULARISATION * (active.max() + ghost)
    value, worst = _largest_quotient(active, physical + np.diag(ghost + floors))
    return value if floors @ worst**2 < 0.5 else math.inf


def _largest_quotient(numerator: Floats, denominator: Floats) -> tuple[float, Floats]:
    """Return the maximum of xᵀ N x / xᵀ D x, and a maximiser x with xᵀ D x = 1."""
    from scipy import linalg  # slow to load

    last = len(numerator) - 1
    values, vectors = linalg.eigh(numerator, denominator, subset_by_index=(last, last))
    if not len(values):  # LAPACK's bisection can fail on an eigenvalue of high multiplicity
        values, vectors = linalg.eigh(numerator, denominator)
    return float(values[-1]), vectors[:, -1]
