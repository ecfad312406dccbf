"""Solve, estimate and bisect, until the estimate is below the problem's ``accuracy``."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from cutdg._runtime.notices import collected, muted, warn
from cutdg._runtime.ranks import Ranks
from cutdg.analysis.estimator.estimate import Estimate, worst_place
from cutdg.analysis.estimator.marking import LEAST_GROWTH, Marking
from cutdg.driver.stages import Stopwatch, solve_on
from cutdg.exceptions import TooLargeError
from cutdg.io.result import Result
from cutdg.mesh.mesh import Mesh
from cutdg.mesh.refine.adaptive import Refinable
from cutdg.mesh.refine.bisection import bisected
from cutdg.mesh.validation import validate_data
from cutdg.problem.limits import most_elements
from cutdg.problem.problem import Problem

logger = logging.getLogger("cutdg")

# Refinement has stalled if this many times the unknowns have not lowered the estimate by a tenth.
_FUTILE_GROWTH, _PROGRESS = 30, 0.9

_MOST_UNKNOWNS = "raise 'max_unknowns', or the order"
_FULL_MEMORY = "the memory holds no more; raise the order, or use MPI ranks on more nodes"
_SMALLEST_CELLS = (
    "the cells there cannot be smaller. The solution is very singular there, or has infinite "
    "energy, as where two boundary values meet"
)
_STALLED = "more cells no longer lower it, because of rounding, the solver or the geometry"


class _LimitError(Exception):
    """Why the mesh cannot be refined any further, and what to do."""


def solve_adaptively(problem: Problem, ranks: Ranks, watch: Stopwatch) -> tuple[Result, Mesh]:
    """Return the last result and its mesh. Only that one's warnings are shown."""
    assert problem.refinement
    accuracy = problem.refinement.accuracy
    with watch.stage("mesh"), collected() as early:
        mesh = Refinable.first(problem.domain, ranks, problem.ghost_penalty.reach)
        validate_data(problem, mesh.part)
    result, estimate = _round(problem, mesh, watch, 0)
    history, limit = [(result.unknowns, estimate.value)], None
    try:
        while estimate.value > accuracy:
            _require_progress(history)
            with _without_log(), watch.stage("mesh"):
                finer = _refined(problem, mesh, result, estimate)
            trial = _round(problem, finer, watch, len(history))
            if trial[0].unknowns > (problem.refinement.max_unknowns or np.inf):
                raise _LimitError(_MOST_UNKNOWNS)
            mesh, (result, estimate) = finer, trial
            history.append((result.unknowns, estimate.value))
    except _LimitError as error:
        limit = str(error)
    except TooLargeError:
        limit = _FULL_MEMORY

    with collected() as late:
        for text in result.warnings:
            warn(text, ranks)
        if limit:
            warn(
                f"the accuracy {accuracy:g} was not reached: with {result.unknowns:,} unknowns the "
                f"error estimate is {estimate.value:.3g}, and is largest near "
                f"{worst_place(result.solution.space, estimate)}; {limit}",
                ranks,
            )
    of_mesh = (*early, late[-1]) if limit else tuple(early)
    result = replace(result, warnings=[*early, *late], refinements=len(history) - 1)
    return result, replace(mesh.part, warnings=of_mesh)


def _round(
    problem: Problem, mesh: Refinable, watch: Stopwatch, number: int
) -> tuple[Result, Estimate]:
    with muted(), _without_log():
        result, _, estimate = solve_on(problem, mesh.part, mesh.ranks, watch)
    logger.info(
        "refinement %d: %d unknowns, error estimate %.3g", number, result.unknowns, estimate.value
    )
    return result, estimate


@contextmanager
def _without_log() -> Iterator[None]:
    """One line for each round is progress enough."""
    logger.addFilter(hidden := lambda record: False)
    try:
        yield
    finally:
        logger.removeFilter(hidden)


def _refined(problem: Problem, mesh: Refinable, result: Result, estimate: Estimate) -> Refinable:
    assert problem.refinement
    space, domain, ranks = result.solution.space, problem.domain, mesh.ranks
    start, stop = mesh.part.owned
    cells = space.elements.cells[slice(*space.elements.owned)] - start
    squares = np.concatenate(ranks.gather(np.bincount(cells, estimate.squares, stop - start)))
    elements = np.concatenate(ranks.gather(np.bincount(cells, minlength=stop - start)))
    marking = Marking(squares.astype(float), elements, mesh.room, domain.order, domain.dimension)
    if squares[marking.room == 0].sum() > max(problem.refinement.accuracy**2, squares.sum() / 2):
        raise _LimitError(_SMALLEST_CELLS)

    fitting = most_elements(domain.dimension, domain.order, ranks)
    asked = (problem.refinement.max_unknowns or np.inf) / space.basis.size
    spare = room = min(fitting, asked) - elements.sum()
    # How many cells keep vertices from hanging is only known afterwards.
    while spare >= LEAST_GROWTH * elements.sum():
        times = marking.bisections(problem.refinement.accuracy, spare)
        if not times.any():
            break
        simplices = bisected(mesh.whole, times)
        if (added := elements[simplices.cells].sum() - elements.sum()) <= room:
            return mesh.refined(simplices)
        spare = min(spare, elements @ (2.0**times - 1)) * 0.9 * room / added
    raise _LimitError(_FULL_MEMORY if fitting < asked else _MOST_UNKNOWNS)


def _require_progress(history: list[tuple[int, float]]) -> None:
    unknowns, estimate = history[-1]
    far_coarser = [own for count, own in history if _FUTILE_GROWTH * count < unknowns]
    if far_coarser and estimate > _PROGRESS * far_coarser[-1]:
        raise _LimitError(_STALLED)
