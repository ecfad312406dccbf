"""Estimate how far quadrature and the approximate geometry can move ∫ f + ∮ g from zero."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from cutdg._runtime.arrays import Floats
from cutdg.diffusion.terms.term import Method, Term
from cutdg.fem import At, dot
from cutdg.mesh.selection import Selection


def quadrature_errors(method: Method, terms: Sequence[Term], loads: Floats) -> Floats:
    """Estimate the quadrature error of ∫ f + ∮ g on each owned element.

    ``loads`` holds ``∫ |f| + ∮ |g|``. The estimate adds the terms' own errors, and ``loads`` times
    the relative error of the domain's volume and area.
    """

    def deviations(at: At) -> Any:
        if (steps := at.to_surface(at.h)) is None:
            return 0, 0, 0
        # A facet that lies δ from Γ is tilted against it by about 4 δ / h.
        distance = np.sqrt(dot(steps, steps))
        return [at.sign * own for own in (distance, (4 * distance / at.h) ** 2, 1)]

    V, mesh = method.V, method.V.mesh
    surface = mesh.region("boundary").split(Selection("surface"))[0] + mesh.region("interfaces")
    moved, tilted, area = V.integral(deviations, surface, rough=True) * np.ones(3)
    share = moved / mesh.ranks.sum(mesh.elements.volume.sum()) + tilted / (area or 1)
    errors: list[Any] = [term.load_errors(method, loads) for term in terms]
    return share * loads + sum(errors)
