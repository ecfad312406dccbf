"""Find the values of u that a penalty is too weak to impose, and the error that this leaves.

Let Δ be the difference between u_h and the prescribed value. Through an area A the penalty passes
the heat (βκA/h) Δ. That holds at every order, so two orders agree even where the true conductance G
is far larger than βκA/h. There are two such cases:

- A surface much smaller than a cell, such as a wire, has G up to about κ h^(d−2).
- If u decays below a surface within the depth δ = √(κ/c) ≪ h, then G = κA/δ. Here c is the
  coefficient of u itself in the equation.

The solution may then lack the heat G Δ and the energy G Δ².
"""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from cutdg._runtime.arrays import Floats
from cutdg.diffusion.terms.term import Method, Term
from cutdg.fem import At, Solution, mean

# A surface is small if its area around each vertex of its cell is less than this fraction of the
# cell's cross-section. A surface that continues into the next cells has more.
_SMALL = 0.25
# A layer is thin if h is more than this times δ. Below that, the next order shows the error.
_THIN = 10


class Unmet(NamedTuple):
    """The errors from unmet values: G Δ² by element, the sum of G Δ, and the largest Δ."""

    energies: Floats
    heat: float
    value: float


def unmet_values(method: Method, terms: Sequence[Term], uh: Solution, c: Floats) -> Unmet:
    """Return the errors on all surfaces on which a penalty imposes a value of u."""
    mesh, elements = method.V.mesh, method.V.mesh.elements
    conductance = mesh.piecewise(np.sqrt(c * method.regions.kappa))  # κ / δ
    decay = mesh.piecewise(np.sqrt(c / method.regions.kappa))  # 1 / δ

    def moments(mismatch: Any, w: Any, at: At) -> Any:
        (miss, share, kappa), h = mismatch(w, at), mean(at.depth)
        layer = np.max(conductance(at) * (at.depth * decay(at) > _THIN), axis=0)
        is_limited = share > 0.5  # by the penalty, and not by a resistance in the problem
        return [at.sign * is_limited * own for own in (1, miss**2, h, kappa, layer)]

    sums = np.zeros((5, len(elements)))
    for term in terms:
        for mismatch, region in term.mismatches(method):
            sums += method.estimated(partial(moments, mismatch), region, uh)
    areas, nearby = sums[0], elements.around(sums[0])
    rows = np.flatnonzero(areas > 0)
    squares, h, kappa, layer = np.abs(sums[1:, rows]) / areas[rows]
    section = math.factorial(mesh.dimension) * elements.cell_volume[rows] / h
    small = (nearby[rows] < _SMALL * section) * kappa * section / (h * nearby[rows])
    conductances, energies = areas[rows] * (small + layer), np.zeros(len(elements))
    energies[rows] = conductances * squares
    heat = mesh.ranks.sum(float(conductances @ np.sqrt(squares)))
    value = max(mesh.ranks.gather(float(squares[conductances > 0].max(initial=0))))
    return Unmet(energies, heat, math.sqrt(value))
