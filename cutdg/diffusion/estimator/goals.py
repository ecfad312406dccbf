"""Find which elements cause the error of some answers, by dual-weighted residuals.

The error of an answer J(u) is the residual of u_h, tested with the solution z of A z = J. So each
element contributes about its error estimate for u times its estimate for z (Becker and Rannacher,
2001). For several answers, J is their weighted sum, and one z suffices.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from cutdg._runtime.arrays import Floats
from cutdg._runtime.notices import muted
from cutdg.diffusion.error_bars import Path
from cutdg.diffusion.result import FLOW_KEYS
from cutdg.diffusion.solving import solve_system
from cutdg.diffusion.stages import Solved
from cutdg.diffusion.terms.conduction import face_jumps
from cutdg.fem import PAPERS_BETA

# A loose tolerance suffices, since z only ranks the elements.
_TOLERANCE = 1e-4


def influences(solved: Solved, weights: Mapping[Path, float]) -> Floats:
    """Return the squared error estimate of z on each owned element, up to a factor."""
    problem, system, V = solved.problem, solved.system, solved.method.V
    load, ranks = np.zeros(V.shape), V.mesh.ranks
    for path, weight in weights.items():
        load += weight * _functional(solved, path).reshape(V.shape)
    if system.floating.count:
        load -= system.floating.means(load.sum(axis=1), ranks)[:, None] * system.floating.integrals
    dual = replace(system, load=load.ravel(), remainder=None, level=0.0, outflows=())
    with muted():
        solver = vars(problem.solver) | {"tolerance": _TOLERANCE, "options": None}
        z = solve_system(problem.replace(solver=solver), dual, ranks).coefficients
    return np.abs(face_jumps(solved.method, V.function(z), 1, PAPERS_BETA))


def _functional(solved: Solved, path: Path) -> Floats:
    """Return J(φᵢ) for each basis function φᵢ, where J is the answer at ``path``."""
    V, probes = solved.method.V, solved.problem.probes
    if path[0] in FLOW_KEYS:
        values = np.zeros(V.shape)
        for outflow in solved.system.outflows:
            if (outflow.kind, outflow.name) == (FLOW_KEYS[path[0]], path[1]):
                np.subtract.at(values, outflow.elements, outflow.weights)
        return values
    if path[0] == "probes" and probes is not None:
        return V.point_load(probes[path[1]])
    material = path[1] if path[0] == "materials" else None
    values = V.vector(lambda v, at: v.value, "cells", material=material)
    return values if material is None else values / V.mesh.ranks.sum(float(values.sum()))
