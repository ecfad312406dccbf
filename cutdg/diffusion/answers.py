"""The numbers that are reported of a solution."""

import math
from collections import defaultdict
from collections.abc import Sequence
from itertools import chain
from typing import Any

import numpy as np

from cutdg._runtime.notices import collected, warn
from cutdg.analysis.extremes import extremes
from cutdg.analysis.function import DiscreteFunction
from cutdg.assembly.space import BrokenSpace
from cutdg.diffusion.norms import Integrals, integrate
from cutdg.diffusion.problem import Problem
from cutdg.diffusion.system import System
from cutdg.linalg.interface import LinearSolution

Flows = dict[str, float]

_SUSPECT_IMBALANCE = 1e-3
# The shares of u's range and of its level that drive a flux which is taken for none.
_IDLE, _ROUNDING = 1e-2, 1e-9


def measure_solutions(
    problem: Problem,
    space: BrokenSpace,
    systems: Sequence[System],
    linear: Sequence[LinearSolution],
) -> list[dict[str, Any]]:
    """Return the answers for systems that differ in their ghost penalty at most.

    The ``warnings`` are this stage's own.
    """
    stacked = [own.coefficients for own in linear]
    solutions = np.array(stacked) if len(stacked) > 1 else stacked[0][None]
    integrals = integrate(problem, space, systems[0].floating, solutions)
    functions = [DiscreteFunction.of(problem, space, coefficients) for coefficients in solutions]
    ends = extremes(problem.domain.layout, functions, integrals.ranges)
    measures, volumes = _measures(problem, space)
    answers = []
    for index, (system, solution) in enumerate(zip(systems, functions, strict=True)):
        totals = integrals.u[:, index].tolist()
        own = measures | _norms(problem, integrals, index) | ends[index]
        own["integral"] = sum(totals)
        own["materials"] = {
            side.name: {"volume": volume, "mean": total / volume if volume else None}
            for side, volume, total in zip(problem.sides, volumes, totals, strict=True)
        }
        flows = _flows(space, system, linear[index])
        # Every condition has a flux, and the rest of the boundary if there is any.
        own["fluxes"] = dict.fromkeys((c.name for c in problem.boundary), 0.0) | dict(
            flows["boundary"]
        )
        own["contacts"] = {
            contact.name: flows["contact"][contact.name] for contact in problem.contacts
        }
        own["probes"] = _probes(problem, solution)
        with collected() as warnings:
            _check_materials(problem, space, volumes)
            _check_balance(system, solution, own, flows["reaction"][""])
        answers.append(own | {"warnings": warnings})
    return answers


def _measures(problem: Problem, space: BrokenSpace) -> tuple[dict[str, Any], list[float]]:
    """Return the volume and the surface, and each material's volume."""
    geometry, is_owned, ranks = space.geometry, space.elements.is_owned, space.ranks
    volumes = ranks.sum(
        np.bincount(space.elements.sides[is_owned], geometry.volumes[is_owned], len(problem.sides))
    ).tolist()
    inner = geometry.interface
    between = inner.of_pieces(space.sides(inner, 0) != space.sides(inner, 1))
    areas = geometry.total(geometry.boundary) + geometry.total(between)
    volume = sum(volumes[: problem.domain.inner_materials])
    return {"volume": volume, "surface": ranks.sum(float(areas[is_owned].sum()))}, volumes


def _norms(problem: Problem, integrals: Integrals, index: int) -> dict[str, float]:
    # Where weights cancel, so may a sum of squares that is zero to rounding.
    energy, error, gradient, weighted = (
        abs(float(sums[:, index].sum()))
        for sums in (
            integrals.energy,
            integrals.error,
            integrals.error_gradient,
            integrals.error_energy,
        )
    )
    if problem.sides[0].exact is None:
        return {"energy": energy}
    squares = {"error_l2": error, "error_h1": error + gradient, "error_energy": weighted}
    return {"energy": energy} | {name: math.sqrt(value) for name, value in squares.items()}


def _flows(space: BrokenSpace, system: System, linear: LinearSolution) -> dict[str, Flows]:
    """Sum the outflows over the ranks, by their kind and their name."""
    totals: dict[str, Flows] = defaultdict(lambda: defaultdict(float))
    shares = [
        (o.kind, o.name, flow) for o, flow in zip(system.outflows, linear.outflows, strict=True)
    ]
    for kind, name, flow in chain(*space.ranks.gather(shares)):
        totals[kind][name] += flow
    return totals


def _probes(problem: Problem, solution: DiscreteFunction) -> list[float | None]:
    if problem.probes is None:
        return []
    values = np.array(solution.space.ranks.gather(solution(problem.probes))).T
    return [next((v for v in point.tolist() if not math.isnan(v)), None) for point in values]


def _check_materials(problem: Problem, space: BrokenSpace, volumes: list[float]) -> None:
    for side, volume in zip(problem.sides, volumes, strict=True):
        if problem.domain.materials and not volume:
            warn(
                f"the material '{side.name}' has no volume; check its level set's sign, the box, "
                "and whether an earlier material covers it",
                space.ranks,
            )


def _check_balance(
    system: System, solution: DiscreteFunction, answers: dict[str, Any], reacted: float
) -> None:
    """A flux is a small difference times κ / h, and shows a solver's error long before u does."""
    space, fluxes = solution.space, [*answers["fluxes"].values(), reacted]
    given = sum(outflow.constant for outflow in system.outflows if outflow.kind != "contact")
    made = space.ranks.sum(float(system.solved_load.sum()) - given)
    imbalance, gross = abs(made + sum(fluxes)), abs(made) + sum(map(abs, fluxes))
    mesh = space.geometry.background
    poorest = min(space.ranks.gather(float(solution.element_kappa.min(initial=np.inf))))
    # Where no heat flows, the fluxes are all noise, and only what could flow is a measure.
    size = _IDLE * (answers["maximum"] - answers["minimum"]) + _ROUNDING * abs(system.level)
    typical = poorest * size * np.ptp(mesh.box, axis=1).max() ** (mesh.dimension - 2)
    typical *= space.geometry.density(np.array(mesh.box)[:, 1])
    if imbalance > _SUSPECT_IMBALANCE * max(gross, typical):
        warn(
            f"the fluxes and the source miss their balance by {imbalance:.3g}, so the fluxes are "
            "no more accurate than that; lower the solver's tolerance, or the contrast in kappa",
            space.ranks,
        )
