"""Solve at the next order too, and give each answer its error bar."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from cutdg._runtime.arrays import Floats
from cutdg._runtime.notices import muted, warn
from cutdg._runtime.ranks import Ranks
from cutdg._runtime.stopwatch import Stopwatch
from cutdg.diffusion.error_bars import (
    Path,
    answers,
    differences_around,
    error_bars,
    nested,
    scales,
    shared_errors,
)
from cutdg.diffusion.estimator.goals import influences
from cutdg.diffusion.problem import Problem
from cutdg.diffusion.result import FLOW_KEYS, Result
from cutdg.diffusion.stages import Solved, solve_on
from cutdg.exceptions import InputError
from cutdg.fem import PAPERS_BETA
from cutdg.mesh.limits import MAX_ORDER

# Above this estimate of its error, the higher order is no yardstick either.
_UNRESOLVED = 0.7


def next_order(problem: Problem) -> tuple[Problem, bool]:
    """Return the problem to compare with, and whether it differs in nothing but its order.

    It must converge to the true solution faster, whatever method the user has chosen.
    """
    if problem.domain.order == MAX_ORDER:
        raise InputError(f"order: error bars take the next order, and the limit is {MAX_ORDER}")
    penalty = problem.ghost_penalty
    undone = {
        "geometry": problem.states("geometry") and problem.domain.geometry == "linear",
        "data": problem.interpolated,
        "beta": problem.beta < PAPERS_BETA,
        "ghost_penalty": not penalty.has_defaults(problem.domain.order, problem.domain.dimension),
    }
    changes: dict[str, Any] = {key: None for key, is_undone in undone.items() if is_undone}
    with muted():
        return problem.replace(order=problem.domain.order + 1, **changes), not changes


@dataclass(frozen=True)
class Comparison:
    """Solutions of two consecutive orders on one mesh. The ``result`` is one of them."""

    lower: Solved
    higher: Solved
    reports_higher: bool

    @classmethod
    def of(
        cls, lower: Solved, ranks: Ranks, watch: Stopwatch, may_raise: bool = False
    ) -> "Comparison":
        problem, is_alike = next_order(lower.problem)
        mesh = replace(lower.method.V.mesh.geometry.graded or lower.mesh, is_adaptive=True)
        with muted(), watch.stage("error bars"):
            higher = solve_on(problem, mesh, ranks, Stopwatch())
        return cls(lower, higher, may_raise and is_alike)

    @property
    def reported(self) -> Solved:
        return self.higher if self.reports_higher else self.lower

    @cached_property
    def bars(self) -> dict[Path, float]:
        own, other = (self.higher, self.lower) if self.reports_higher else (self.lower, self.higher)
        probes, solutions = self.lower.problem.probes, (own.result.solution, other.result.solution)
        at_probes = (
            np.empty(0)
            if probes is None
            else differences_around(self.lower.method.V.mesh, *solutions, probes)
        )
        summary = own.result.summary()
        bars = error_bars(summary, other.result.summary(), at_probes, self.reports_higher)
        shared = shared_errors(summary, self.higher.estimate)
        return {path: bar + shared[path[0]] for path, bar in bars.items()}

    def result(self) -> Result:
        """Return the reported result with its bars, and warn if those are in doubt."""
        own, doubts = self.reported.result, []
        if self.higher.estimate.value > _UNRESOLVED:
            doubts = [
                "the error bars may be too short, since the next order does not resolve the "
                "solution either; add 'precision: 0.05', or use a finer mesh"
            ]
            warn(doubts[0], self.lower.method.V.mesh.ranks)
        tree = nested(self.bars, own.summary())
        return replace(own, error_bars=tree, warnings=[*own.warnings, *doubts])

    def excesses(self, precision: float) -> dict[Path, float]:
        """Return each bar over what is asked: a share of its answer, or of the scale near zero."""
        summary = self.reported.result.summary()
        sizes, found = scales(summary), {}
        for path, value in answers(summary).items():
            size = sizes[path[0]] if abs(value) < precision * sizes[path[0]] else abs(value)
            # Where u is constant, energy and fluxes are all noise.
            is_noise = self.higher.estimate.value == 0 and path[0] in ("energy", *FLOW_KEYS)
            found[path] = 0.0 if is_noise or not size else self.bars[path] / (precision * size)
        return found

    def shares(self, excesses: dict[Path, float]) -> Floats:
        """Return each of the lower order's owned elements' share in the bars that are too long."""
        lower, ranks = self.lower, self.lower.method.V.mesh.ranks
        primal, unmet = lower.estimate.shares, {p: e for p, e in excesses.items() if e > 1}
        total = unmet.pop(("energy",), 0) * primal  # the energy is its own dual
        if unmet:
            ours, theirs = (answers(own.result.summary()) for own in (lower, self.higher))
            weights = {
                path: np.sign(theirs.get(path, 0) - ours[path]) * excess / self.bars[path]
                for path, excess in unmet.items()
                if path in ours
            }
            dual = influences(lower, weights)
            products = np.sqrt(primal * dual)
            total = total + max(unmet.values()) * products / (ranks.sum(float(products.sum())) or 1)
        if (
            missing := lower.estimate.unmet
        ):  # it lengthens the bars, whatever its share of the error
            shared = shared_errors(self.reported.result.summary(), self.higher.estimate)
            excess = max(
                e * shared[path[0]] / (self.bars[path] or 1) for path, e in excesses.items()
            )
            total = total + excess * missing.energies / (
                ranks.sum(float(missing.energies.sum())) or 1
            )
        return total / (ranks.sum(float(total.sum())) or 1)
