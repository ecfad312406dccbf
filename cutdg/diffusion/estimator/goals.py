"""Find where the error of some answers comes from, by dual-weighted residuals.

An answer J(u) is off by u_h's residual, tested with the solution z of A z = J. So each element
contributes about its own error estimate times that of z (Becker and Rannacher, 2001). One z serves
several answers, as the solution for their weighted sum.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from cutdg._runtime.arrays import Floats
from cutdg._runtime.notices import muted
from cutdg.analysis.function import DiscreteFunction
from cutdg.diffusion.error_bars import Path
from cutdg.diffusion.estimator.residuals import Residuals
from cutdg.diffusion.problem import PAPERS_BETA, Problem
from cutdg.diffusion.system import System
from cutdg.forms.ghost.penalties import StabilisedSpace
from cutdg.linalg.solve import solve_system

# z only ranks the elements.
_TOLERANCE = 1e-4
_KINDS = {"fluxes": "boundary", "contacts": "contact"}


def influences(
    problem: Problem, system: System, u: DiscreteFunction, weights: Mapping[Path, float]
) -> Floats:
    """Return the squared error estimate of z on each owned element, up to a factor."""
    V, (elements, ranks) = StabilisedSpace(problem, u.space), (u.space.elements, u.space.ranks)
    load = np.zeros(u.coefficients.shape)
    for path, weight in weights.items():
        load += weight * _functional(V, system, u, path)
    if system.floating.count:
        load -= system.floating.means(load.sum(axis=1), ranks)[:, None] * system.floating.integrals
    dual = replace(system, load=load.ravel(), remainder=None, level=0.0, outflows=())
    with muted():
        solver = vars(problem.solver) | {"tolerance": _TOLERANCE, "options": None}
        z = solve_system(problem.replace(solver=solver), dual, ranks).coefficients
    raised = np.ones(len(elements)) if system.raised is None else system.raised
    slopes, values = Residuals(V, elements.extended(z, ranks), raised).on_faces()
    return np.abs(slopes + PAPERS_BETA * values)[slice(*elements.owned)]


def _functional(V: StabilisedSpace, system: System, u: DiscreteFunction, path: Path) -> Floats:
    """Return what an answer is for each basis function."""
    space, values = V.broken, np.zeros(u.coefficients.shape)
    if path[0] in _KINDS:
        for outflow in system.outflows:
            if (outflow.kind, outflow.name) == (_KINDS[path[0]], path[1]):
                np.subtract.at(values, outflow.elements, outflow.weights)
    elif path[0] == "probes":
        assert V.problem.probes is not None
        rows, held = u.locate(point := V.problem.probes[[path[1]]], None)
        cells, counts = space.elements.cells[held], np.ones(len(held), dtype=np.int64)
        values[held - space.elements.owned[0]] = space.basis.values_at(cells, counts, point[rows])
    else:
        material = path[1] if path[0] == "materials" else None
        values = V.summed(V.loads(lambda v, at: v.value, "cells", material=material))
        values /= 1 if material is None else space.ranks.sum(float(values.sum()))
    return values
