"""Compute the *answers*: the numbers reported of a solution, such as its fluxes and means."""

import math
from collections import defaultdict
from collections.abc import Sequence
from itertools import chain
from typing import Any

import numpy as np

from cutdg._runtime.notices import collected, warn
from cutdg._runtime.ranks import Ranks
from cutdg.diffusion.norms import Integrals, integrate
from cutdg.diffusion.problem import Problem
from cutdg.diffusion.result import FLOWS
from cutdg.diffusion.system import System
from cutdg.diffusion.terms.term import Method
from cutdg.fem import Solution, Space, extremes, jump
from cutdg.linalg.interface import LinearSolution
from cutdg.mesh.selection import Selection

Flows = dict[str, float]

_SUSPECT_IMBALANCE = 1e-3
# The balance check takes a flux for zero if it is driven by a difference in u of less than
# _IDLE · range of u + _ROUNDING · level.
_IDLE, _ROUNDING = 1e-2, 1e-9


def measure_solutions(
    problem: Problem,
    method: Method,
    systems: Sequence[System],
    linear: Sequence[LinearSolution],
    solutions: Sequence[Solution],
) -> list[dict[str, Any]]:
    """Return the answers for systems that differ at most in their ghost penalty.

    The entry ``warnings`` holds only the warnings of this stage.
    """
    ranks, (measures, volumes) = method.V.mesh.ranks, _measures(method.V)
    integrals = integrate(method, problem.terms, systems[0].floating, solutions)
    answers = []
    for index, (lowest, highest) in enumerate(extremes(*solutions)):
        totals = integrals[index].u.tolist()
        own = measures | _norms(problem, integrals[index])
        own |= {"minimum": lowest, "maximum": highest, "integral": sum(totals)}
        own["materials"] = {
            name: {"volume": volume, "mean": total / volume if volume else None}
            for name, volume, total in zip(problem.names, volumes, totals, strict=True)
        }
        flows = _flows(systems[index], linear[index], ranks)
        for kind, (key, _, _) in FLOWS.items():
            own[key] = dict.fromkeys(problem.flow_names(kind), 0.0) | dict(flows[kind])
        own["probes"] = _probes(problem, solutions[index], ranks)
        with collected() as warnings:
            _check_materials(problem, volumes, ranks)
            _check_balance(method, systems[index], flows, highest - lowest)
        answers.append(own | {"warnings": warnings})
    return answers


def _measures(V: Space) -> tuple[dict[str, Any], list[float]]:
    """Return the volume and the surface, and each material's volume."""
    mesh, elements = V.mesh, V.mesh.elements
    volumes = np.bincount(elements.material, elements.volume, len(mesh.materials))
    volumes = mesh.ranks.sum(volumes).tolist()
    surface = mesh.region("boundary").split(Selection("surface"))[0].measure
    surface += V.integral(lambda at: jump(at.material) != 0, "interfaces")
    return {"volume": sum(volumes[: mesh.domain.inner_materials]), "surface": surface}, volumes


def _norms(problem: Problem, integrals: Integrals) -> dict[str, float]:
    # Negative quadrature weights can make a sum of squares slightly negative.
    energy, error, gradient, weighted = (abs(float(sums.sum())) for sums in integrals[1:])
    if not problem.exact:
        return {"energy": energy}
    squares = {"error_l2": error, "error_h1": error + gradient, "error_energy": weighted}
    return {"energy": energy} | {name: math.sqrt(value) for name, value in squares.items()}


def _flows(system: System, linear: LinearSolution, ranks: Ranks) -> dict[str, Flows]:
    """Return the heat flows by kind and name, summed over the ranks."""
    totals: dict[str, Flows] = defaultdict(lambda: defaultdict(float))
    shares = [
        (o.kind, o.name, flow) for o, flow in zip(system.outflows, linear.outflows, strict=True)
    ]
    for kind, name, flow in chain(*ranks.gather(shares)):
        totals[kind][name] += flow
    return totals


def _probes(problem: Problem, solution: Solution, ranks: Ranks) -> list[float | None]:
    if problem.probes is None:
        return []
    values = np.array(ranks.gather(solution(problem.probes))).T
    return [next((v for v in point.tolist() if not math.isnan(v)), None) for point in values]


def _check_materials(problem: Problem, volumes: list[float], ranks: Ranks) -> None:
    for name, volume in zip(problem.names, volumes, strict=True):
        if problem.domain.materials and not volume:
            warn(
                f"the material '{name}' has no volume; check its level set's sign, the box, "
                "and whether an earlier material covers it",
                ranks,
            )


def _check_balance(method: Method, system: System, flows: dict[str, Flows], span: float) -> None:
    """Warn if the boundary fluxes do not balance the source. ``span`` is max u − min u.

    A flux is a small difference times κ / h, so it shows a solver's error long before u does.
    """
    mesh, inner = method.V.mesh, [kind for kind, (_, _, leaves) in FLOWS.items() if not leaves]
    ranks, box = mesh.ranks, np.array(mesh.domain.box)
    fluxes = [flow for kind, own in flows.items() if kind not in inner for flow in own.values()]
    given = sum(outflow.constant for outflow in system.outflows if outflow.kind not in inner)
    made = ranks.sum(float(system.solved_load.sum()) - given)
    imbalance, gross = abs(made + sum(fluxes)), abs(made) + sum(map(abs, fluxes))

    kappa = mesh.elements.evaluate(method.conductivity.scalars)
    poorest = min(ranks.gather(float(kappa.min(initial=np.inf))))
    # Where no heat flows, the fluxes are pure noise. So compare with a flux that could occur.
    size = _IDLE * span + _ROUNDING * max(ranks.gather(np.abs(system.level).max(initial=0)))
    typical = poorest * size * np.ptp(box, axis=1).max() ** (mesh.dimension - 2)
    typical *= mesh.domain.measure.density(box[:, 1])
    # The conductance of the contacts bounds that flux too.
    for kind in inner:
        own = sum(o.weights.clip(min=0).sum() for o in system.outflows if o.kind == kind)
        typical = min(typical, size * total) if (total := ranks.sum(own)) else typical
    if imbalance > _SUSPECT_IMBALANCE * max(gross, typical):
        warn(
            f"the fluxes and the source miss their balance by {imbalance:.3g}, so the fluxes are "
            "no more accurate than that; lower the solver's tolerance, or the contrast in kappa",
            ranks,
        )
