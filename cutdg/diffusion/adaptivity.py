"""Solve, estimate and bisect, until the problem's ``accuracy`` and ``precision`` are met."""

import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from operator import itemgetter

import numpy as np

from cutdg._runtime.notices import collected, muted, warn
from cutdg._runtime.ranks import Ranks
from cutdg._runtime.stopwatch import Stopwatch
from cutdg.diffusion.comparison import Comparison
from cutdg.diffusion.estimator.estimate import Estimate, worst_place
from cutdg.diffusion.estimator.marking import LEAST_GROWTH, Marking
from cutdg.diffusion.problem import Problem
from cutdg.diffusion.stages import Solved, solve_on
from cutdg.diffusion.validation import validate_data
from cutdg.exceptions import SolveError, TooLargeError
from cutdg.mesh.limits import PROVED_ORDER, most_elements
from cutdg.mesh.refine.adaptive import Refinable
from cutdg.mesh.refine.bisection import bisected

logger = logging.getLogger("cutdg")

# Refinement has stalled if this many times the unknowns have not lowered the estimate by a tenth.
_FUTILE_GROWTH, _PROGRESS = 30, 0.9
# Solving at the next order costs about as much as multiplying the number of cells by this.
_NEXT_ORDER = 2.5

_MOST_UNKNOWNS = "raise 'max_unknowns', or the order"
_FULL_MEMORY = "the memory holds no more; raise the order, or use MPI ranks on more nodes"
_SMALLEST_CELLS = (
    "the cells there cannot be smaller. The solution is very singular there, or has infinite "
    "energy, as where two boundary values meet"
)
_STALLED = "more cells no longer lower it, because of rounding, the solver or the geometry"


class _LimitError(Exception):
    """Raised when refinement must stop. The message gives the reason and a remedy."""


@dataclass(frozen=True)
class _Round:
    """The results on one mesh. Refinement ends once ``error.value`` is at most ``goal``.

    Attributes
    ----------
    marked
        The solution on whose elements ``error`` is given, and whose cells are marked.
    """

    marked: Solved
    comparison: Comparison | None
    error: Estimate
    goal: float

    @property
    def reported(self) -> Solved:
        return self.comparison.reported if self.comparison else self.marked

    def shortfall(self) -> str:
        """Return the start of the warning that the accuracy or the precision was not reached."""
        refinement = self.marked.problem.refinement
        assert refinement
        size = f"with {self.reported.result.unknowns:,} unknowns"
        if self.comparison and refinement.precision:
            path, excess = max(
                self.comparison.excesses(refinement.precision).items(), key=itemgetter(1)
            )
            if excess > 1:
                name = " ".join(str(key + 1 if isinstance(key, int) else key) for key in path)
                return (
                    f"the precision {refinement.precision:g} was not reached: {size} the error bar "
                    f"of '{name}' is {excess:.2g} times too long, and its cause is largest"
                )
        return (
            f"the accuracy {self.goal:g} was not reached: {size} the error estimate is "
            f"{self.reported.estimate.value:.3g}, and is largest"
        )


def solve_adaptively(problem: Problem, ranks: Ranks, watch: Stopwatch) -> Solved:
    """Refine the mesh, and return the solution on the last one. Only its warnings are shown."""
    assert problem.refinement
    with watch.stage("mesh"), collected() as early:
        mesh = Refinable.first(problem.domain, ranks, problem.ghost_penalty.reach)
        validate_data(problem, mesh.part)
    any_order = not problem.states("order")
    last = _round(problem, mesh, watch, any_order, 0)
    history, limit = [(last.reported.result.unknowns, last.error.value)], None
    try:
        while last.error.value > last.goal:
            _require_progress(history)
            with _without_log(), watch.stage("mesh"):
                finer = _refined(mesh, last)
            trial = _round(last.marked.problem, finer, watch, any_order, len(history))
            if trial.reported.result.unknowns > (problem.domain.max_unknowns or np.inf):
                raise _LimitError(_MOST_UNKNOWNS)
            mesh, last = finer, trial
            history.append((last.reported.result.unknowns, last.error.value))
    except _LimitError as error:
        limit = str(error)
    except TooLargeError:
        limit = _FULL_MEMORY
    except SolveError as error:  # the last mesh's solve did converge
        limit = f"on the next mesh, {error}"

    with collected() as late:
        for text in last.reported.result.warnings:
            warn(text, ranks)
        result = last.comparison.result() if last.comparison else last.reported.result
        if limit:
            where = worst_place(last.marked.method.V.mesh, last.error)
            warn(f"{last.shortfall()} near {where}; {limit}", ranks)
    of_mesh = (*early, late[-1]) if limit else tuple(early)
    result = replace(
        result, warnings=[*early, *late], refinements=len(history) - 1, seconds=watch.seconds
    )
    if last.comparison:
        result = replace(result, order=last.reported.problem.domain.order)
    return replace(last.reported, result=result, mesh=replace(mesh.part, warnings=of_mesh))


def _round(
    problem: Problem, mesh: Refinable, watch: Stopwatch, any_order: bool, number: int
) -> _Round:
    """Solve on one mesh. With ``any_order``, a higher order may be used as well."""
    assert problem.refinement
    accuracy, precision = problem.refinement.accuracy, problem.refinement.precision
    with muted(), _without_log():
        solved = solve_on(problem, mesh.part, mesh.ranks, watch)
        found = _Round(solved, None, solved.estimate, accuracy or 1)
        if precision:
            found = _with_bars(solved, precision, accuracy, mesh.ranks, watch, any_order)
    logger.info(
        "refinement %d: %d unknowns, %s",
        number,
        found.reported.result.unknowns,
        f"error bars {(found.error.value / found.goal) ** 2:.3g} times as long as asked"
        if precision
        else f"error estimate {solved.estimate.value:.3g}",
    )
    return found


def _with_bars(
    solved: Solved,
    precision: float,
    accuracy: float | None,
    ranks: Ranks,
    watch: Stopwatch,
    any_order: bool,
) -> _Round:
    """Return a round whose error is measured by the error bars, at a higher order if that pays.

    An answer's error falls like the square of the estimate. So the square root of the largest ratio
    of a bar to its goal takes the place of the estimate.
    """
    while True:
        comparison = Comparison.of(solved, ranks, watch, any_order)
        excesses, domain = comparison.excesses(precision), solved.problem.domain
        of_estimate = (comparison.reported.estimate.value / accuracy) ** 2 if accuracy else 0
        excess = max(*excesses.values(), of_estimate)
        growth = excess ** (domain.dimension / (2 * domain.order))
        if not (
            comparison.reports_higher and domain.order + 1 < PROVED_ORDER and growth > _NEXT_ORDER
        ):
            break
        if comparison.higher.result.unknowns * _NEXT_ORDER > _most_unknowns(
            comparison.higher, ranks
        ):
            break
        solved = comparison.higher

    goal, shares = accuracy or 1, solved.estimate.shares
    if excess > max(of_estimate, 1):
        with watch.stage("error bars"):
            shares = comparison.shares(excesses)
    error = replace(
        solved.estimate, value=goal * math.sqrt(excess), squares=goal**2 * excess * shares
    )
    return _Round(solved, comparison, error, goal)


def _most_unknowns(solved: Solved, ranks: Ranks) -> float:
    domain = solved.problem.domain
    fitting = most_elements(domain.dimension, domain.order, ranks) * solved.system.blocks.size
    return min(fitting, domain.max_unknowns or np.inf)


@contextmanager
def _without_log() -> Iterator[None]:
    """Suppress the stages' log messages, so that each round logs only one line."""
    logger.addFilter(hidden := lambda record: False)
    try:
        yield
    finally:
        logger.removeFilter(hidden)


def _refined(mesh: Refinable, last: _Round) -> Refinable:
    """Return the next mesh, or raise `_LimitError` if a limit allows none."""
    V, ranks = last.marked.method.V, mesh.ranks
    domain, start, stop = last.reported.problem.domain, *mesh.part.owned
    held = last.marked.system.elements
    cells = held.cells[slice(*held.owned)] - start
    squares = np.concatenate(ranks.gather(np.bincount(cells, last.error.squares, stop - start)))
    elements = np.concatenate(ranks.gather(np.bincount(cells, minlength=stop - start)))
    order = V.order
    marking = Marking(squares.astype(float), elements, mesh.room, order, domain.dimension)
    if squares[marking.room == 0].sum() > max(last.goal**2, squares.sum() / 2):
        raise _LimitError(_SMALLEST_CELLS)

    fitting = most_elements(domain.dimension, order + bool(last.comparison), ranks)
    asked = (domain.max_unknowns or np.inf) / last.reported.system.blocks.size
    spare = room = min(fitting, asked) - elements.sum()
    # The closure, which removes hanging vertices, adds cells that are only known after bisecting.
    while spare >= LEAST_GROWTH * elements.sum():
        times = marking.bisections(last.goal, spare)
        if not times.any():
            break
        simplices = bisected(mesh.whole, times)
        if (added := elements[simplices.cells].sum() - elements.sum()) <= room:
            return mesh.refined(simplices)
        spare = min(spare, elements @ (2.0**times - 1)) * 0.9 * room / added
    raise _LimitError(_FULL_MEMORY if fitting < asked else _MOST_UNKNOWNS)


def _require_progress(history: list[tuple[int, float]]) -> None:
    """Raise `_LimitError` if refinement has stalled."""
    unknowns, estimate = history[-1]
    far_coarser = [own for count, own in history if _FUTILE_GROWTH * count < unknowns]
    if far_coarser and estimate > _PROGRESS * far_coarser[-1]:
        raise _LimitError(_STALLED)
