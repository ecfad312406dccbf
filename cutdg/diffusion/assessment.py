"""Assess a ghost penalty: run the paper's experiments, and judge the properties EP1 to EP4.

The properties require constants that depend neither on the cut nor on h. We compute the best
constants on a few cells, for the two cuts that the paper names: a sliver and a dot. In one series
the cuts get thinner, and in a second the cells shrink. A property fails if its constant still grows
at the end of either series.

The penalty's weight changes the constants, but not whether they are bounded. In a finite series a
large weight could hide their growth, so for EP1 and EP3 the penalty is first scaled to the size of
the paper's g¹.
"""

import logging
import math
from collections.abc import Callable
from itertools import takewhile
from typing import Any

import numpy as np

from cutdg._runtime.notices import muted
from cutdg.diffusion.norms import convergence_rates
from cutdg.diffusion.problem import Problem
from cutdg.diffusion.solve import solve
from cutdg.diffusion.system import assemble
from cutdg.exceptions import SolveError
from cutdg.fem import Space, consistency_error, extension_constants
from cutdg.linalg.condition import condition_number
from cutdg.mesh.mesh import build_mesh
from cutdg.quadrature.cutting import cut_mesh
from cutdg.quadrature.geometry import Geometry

logger = logging.getLogger("cutdg")

REPORT_VERSION = 1
CONSTANTS = ("ep1", "ep3", "ep4")
# The two series: the thickness of the cut divided by h, and the cell size h.
_SLIVERS, _SIZES = [10.0**-n for n in range(1, 7)], [16.0**-n for n in range(6)]
# The h of the first series, and how many finite constants the second needs for a verdict "holds".
_SLIVER_H, _FEWEST_SIZES = 0.25, 3
# A constant counts as unbounded if it grows by more than this factor in the last step of a series.
# In the second series that is growth like h^(−1/4).
_GROWTH = 2
# EP2 requires the rate k. A penalty that lacks one power of h has the rate k − ½.
_RATE_SLACK = 0.25
_CELLS = {2: [8, 16, 32, 64], 3: [4, 8, 16]}
_SWEEP_CELLS, _SHIFTS = {2: 12, 3: 5}, {2: 100, 3: 20}

Numbers = dict[str, Any]


def assess(penalty: str | Callable[..., Any], order: int = 1, dimension: int = 2) -> Numbers:
    """Return the verdicts, the ``numbers`` behind them, and g¹'s numbers as ``reference``.

    A verdict is ``None`` where double precision cannot decide it.
    """
    with muted():  # the unstable cases warn by design
        verdicts, numbers = _experiments(penalty, order, dimension)
        reference = numbers if penalty == "face" else _experiments("face", order, dimension)[1]
    setting = {"version": REPORT_VERSION, "order": order, "dimension": dimension}
    return setting | dict(sorted(verdicts.items())) | {"numbers": numbers, "reference": reference}


def _is_bounded(slivers: list[float], sizes: list[float]) -> bool | None:
    """Return whether a constant has stopped growing at the end of both series, or ``None``.

    ``None`` means that rounding leaves this open. An infinite constant on the thinnest cut shows a
    function that the penalty does not control. As h falls, terms with different powers of h drift
    apart until rounding hides the smaller one, so ``sizes`` counts only up to its first value that
    is not finite.
    """
    sizes = list(takewhile(math.isfinite, sizes))
    ends = [own[-2:] for own in (slivers, sizes) if len(own) > 1]
    if slivers[-1] == math.inf or any(last > _GROWTH * before for before, last in ends):
        return False
    return True if len(sizes) >= _FEWEST_SIZES and np.isfinite(slivers[-2:]).all() else None


def judge_constants(penalty: Any, order: int, dimension: int) -> tuple[Numbers, Numbers]:
    """Return the verdicts on EP1, EP3 and EP4, and the series of their constants."""
    method = _method(penalty, order)
    size, papers = (
        _constants(_method(own, order), dimension, _SLIVER_H, _SLIVERS[-1], 1)["ep4"]
        for own in (penalty, "face")
    )
    scale = papers / size if size > 0 else 1.0
    slivers = _columns([_constants(method, dimension, _SLIVER_H, own, scale) for own in _SLIVERS])
    # The relative thickness falls with h. A fixed one would bound a constant that grows as h falls.
    sizes = _columns([_constants(method, dimension, h, _SLIVERS[-1] * h, scale) for h in _SIZES])
    verdicts = {name: _is_bounded(slivers[name], sizes[name]) for name in CONSTANTS}
    return verdicts, {
        "scale": scale,
        "slivers": {"thickness": _SLIVERS} | _finite(slivers),
        "sizes": {"h": _SIZES} | _finite(sizes),
    }


def _method(penalty: Any, order: int) -> Numbers:
    return {"ghost_penalty": penalty, "order": order, "safeguards": False}


def _experiments(penalty: Any, order: int, dimension: int) -> tuple[Numbers, Numbers]:
    """Return all four verdicts, and the numbers of all experiments."""
    logger.info("the constants of EP1, EP3 and EP4 ...")
    verdicts, numbers = judge_constants(penalty, order, dimension)

    logger.info("EP2 and the errors ...")
    squares = " + ".join(f"({x} - 0.0{n + 1})^2" for n, x in enumerate("xyz"[:dimension]))
    exact = "sin(2*x + 1)*cos(y)" + "*exp(z)" * (dimension == 3)
    box, method = [[-1, 1]] * dimension, _method(penalty, order)
    ball = Problem(box=box, cells=1, level_set=f"sqrt({squares}) - 0.7", exact=exact, **method)
    meshes = _columns([_errors(ball.replace(cells=cells)) for cells in _CELLS[dimension]])

    logger.info("condition numbers ...")
    ball = ball.replace(cells=_SWEEP_CELLS[dimension])
    shifts = np.linspace(0, 1, _SHIFTS[dimension], endpoint=False)
    moved = [ball.replace(shift=[(shift - 0.5) * ball.h] * dimension) for shift in shifts]
    conditions = [condition_number(assemble(own, _cut(own)).blocks).value for own in moved]
    rates = {name: _rate(meshes["h"], meshes[name]) for name in meshes if name != "h"}
    verdicts["ep2"] = rates["ep2"] is None or rates["ep2"] >= order - _RATE_SLACK
    return verdicts, numbers | {
        "meshes": meshes,
        "rates": rates,
        "sweep": {"shift": shifts.tolist(), "condition": conditions},
    }


def _constants(method: Numbers, dimension: int, h: float, delta: float, scale: float) -> Numbers:
    """Return the larger constants of a slab and of a ball that end δh beyond some vertices.

    The constants of EP1 and EP3 are those of the penalty times ``scale``.
    """
    box = [[-2 * h, 2 * h]] * 2 if dimension == 2 else [[-2 * h, 2 * h], [0, 2 * h], [0, 2 * h]]
    squares = " + ".join(f"{x}^2" for x in "xyz"[:dimension])
    found = []
    for shape in (f"abs(x) - {h * (1 + delta)}", f"{squares} - {dimension * h**2 * (1 + delta)}"):
        cells = [round((upper - lower) / h) for lower, upper in box]
        problem = Problem(box=box, cells=cells, level_set=shape, geometry="linear", **method)
        found.append(extension_constants(Space(problem), capped=False, scale=scale))
    worst = {
        name: math.inf if math.inf in own else float(np.max(own))
        for name, own in _columns(found).items()
    }
    return worst | {"ep4": worst["ep4"] / scale}


def _errors(problem: Problem) -> Numbers:
    """Return h, the consistency error of EP2, and the H¹ and L² errors unless the solve fails."""
    own = {"h": problem.h, "ep2": consistency_error(Space(problem), problem.exact)}
    try:
        result = solve(problem)
    except SolveError:
        return own | {"error_h1": None, "error_l2": None}
    return own | {"error_h1": result.error_h1, "error_l2": result.error_l2}


def _rate(h: list[float], errors: list[Any]) -> float | None:
    """Return the mean rate over the finest three meshes, unless an error is zero or missing."""
    if not all(errors):
        return None
    return float(convergence_rates(np.array(h), np.array(errors))[-2:].mean())


def _cut(problem: Problem) -> Geometry:
    return cut_mesh(problem.domain, build_mesh(problem.domain))


def _finite(columns: dict[str, list[float]]) -> Numbers:
    """Replace what JSON cannot hold by ``None``."""
    return {name: [x if math.isfinite(x) else None for x in own] for name, own in columns.items()}


def _columns(rows: list[Numbers]) -> dict[str, list[Any]]:
    return {name: [row[name] for row in rows] for name in rows[0]}
