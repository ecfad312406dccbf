"""The constants of the paper's assumptions EP1 to EP4 on a space's ghost penalty.

They take dense eigenvalues, and are meant for coarse meshes on one rank.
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

# Added to each denominator, since EP1's vanishes on constants. It caps the constants near 1e12.
_REGULARISATION = 1e-12


def extension_constants(
    V: Space, ghost_penalty: Any = None, capped: bool = True
) -> dict[str, float]:
    """Return the best constants C in the squared forms of EP1, EP3 and EP4.

    ‖∇v‖²_𝒯 ≤ C (‖∇v‖²_Ω + |v|²_g),  ‖v‖²_𝒯 ≤ C (‖v‖²_Ω + |v|²_g),  |v|²_g ≤ C h⁻² ‖v‖²_𝒯.

    One that double precision does not resolve is infinite, unless it may be ``capped``.
    """
    if V.mesh.ranks.size > 1:
        raise InputError("the constants are computed on one rank; run without mpiexec")
    if V.unknowns > DENSE_CONSTANTS_UNKNOWNS:
        raise InputError(
            f"cells: the constants need at most {DENSE_CONSTANTS_UNKNOWNS} unknowns, "
            f"not {V.unknowns}"
        )
    ghost, constants = V.ghost_penalty(ghost_penalty, weighted=False).to_scipy().toarray(), {}
    for name, form in (
        ("ep1", lambda u, v, at: dot(u.grad, v.grad)),
        ("ep3", lambda u, v, at: u.value * v.value),
    ):
        active, physical = (
            V.matrix(form, r).to_scipy().toarray() for r in ("active_cells", "cells")
        )
        floor = _REGULARISATION * max(active.max(), ghost.max())
        value, worst = _largest_quotient(active, physical + ghost + floor * np.eye(V.unknowns))
        constants[name] = value if capped or floor * worst @ worst < 0.5 else math.inf
    return constants | {"ep4": V.mesh.h**2 * _largest_quotient(ghost, active)[0]}


@collective
def consistency_error(V: Space, formula: Any, ghost_penalty: Any = None) -> float:
    """Return |π_h u|_g of EP2 for a formula u, with π_h the L² projection on the active mesh."""
    basis, elements, own = V.broken.basis, V.broken.elements, V.broken.own
    fields = per_side("formula", formula, V.dimension, len(V.mesh.materials))
    points, weights = simplex_rule(V.dimension + 1, V.order + 3)
    values = by_side(fields, elements.sides[own], basis.in_cells(elements.cells[own], points))
    moments = values.T @ (weights[:, None] * basis.values(points))
    projection = np.linalg.solve(basis.unit_mass, moments.T).T
    energy = V.ghost_penalty(ghost_penalty, weighted=False).energy(projection)
    return math.sqrt(abs(V.mesh.ranks.sum(energy.sum())))


def _largest_quotient(numerator: Floats, denominator: Floats) -> tuple[float, Floats]:
    """Also return the vector that attains it, scaled to a denominator of one."""
    from scipy import linalg  # slow to load

    last = len(numerator) - 1
    values, vectors = linalg.eigh(numerator, denominator, subset_by_index=(last, last))
    return float(values[0]), vectors[:, 0]
