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

# Above this error estimate, the higher order is too inaccurate to compare with.
_UNRESOLVED = 0.7


def next_order(problem: Problem) -> tuple[Problem, bool]:
    """Return the problem of the next order, and whether only its order was changed.

    That problem must converge faster than the given one. So settings that could spoil its
    convergence, such as a linear geometry or a small β, are reset to their defaults.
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
    """Solutions of two consecutive orders on one mesh, one of which is `reported`."""

    lower: Solved
    higher: Solved
    reports_higher: bool

    @classmethod
    def of(
        cls, lower: Solved, ranks: Ranks, watch: Stopwatch, any_order: bool = False
    ) -> "Comparison":
        """Solve at the next order. With ``any_order``, report it if no other key changed."""
        problem, is_alike = next_order(lower.problem)
        mesh = replace(lower.method.V.mesh.geometry.graded or lower.mesh, is_adaptive=True)
        with muted(), watch.stage("error bars"):
            higher = solve_on(problem, mesh, ranks, Stopwatch())
        return cls(lower, higher, any_order and is_alike)

    @property
    def reported(self) -> Solved:
        return self.higher if self.reports_higher else self.lower

    @cached_property
    def bars(self) -> dict[Path, float]:
        """The error bar of each answer of the reported solution."""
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
        """Return the reported result with its error bars, and warn if the bars are unreliable."""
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
        """Return each error bar divided by the length that ``precision`` allows.

        That length is ``precision`` times the answer. For an answer near zero, it is ``precision``
        times the typical size of such answers.
        """
        summary = self.reported.result.summary()
        sizes, found = scales(summary), {}
        for path, value in answers(summary).items():
            size = sizes[path[0]] if abs(value) < precision * sizes[path[0]] else abs(value)
            # Where u is constant, energy and fluxes are all noise.
            is_noise = self.higher.estimate.value == 0 and path[0] in ("energy", *FLOW_KEYS)
            found[path] = 0.0 if is_noise or not size else self.bars[path] / (precision * size)
        return found

    def shares(self, excesses: dict[Path, float]) -> Floats:
        """Return each owned element's fraction of the errors whose bars are still too long.

        The elements are those of the lower order.
        """
        lower, ranks = self.lower, self.lower.method.V.mesh.ranks
        primal, unmet = lower.estimate.shares, {p: e for p, e in excesses.items() if e > 1}
        total = unmet.pop(("energy",), 0) * primal  # the energy's dual solution is u itself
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
        ):  # unmet values lengthen the bars even where their part of the estimate is small
            shared = shared_errors(self.reported.result.summary(), self.higher.estimate)
            excess = max(
                e * shared[path[0]] / (self.bars[path] or 1) for path, e in excesses.items()
            )
            total = total + excess * missing.energies / (
                ranks.sum(float(missing.energies.sum())) or 1
            )
        return total / (ranks.sum(float(total.sum())) or 1)
