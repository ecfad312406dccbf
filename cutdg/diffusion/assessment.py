"""A report card for a ghost penalty: the paper's experiments, and a verdict on EP1 to EP4.

The properties ask for constants that depend neither on the cut nor on h. We compute the best ones
on a few cells, for the two cuts that the paper names, a sliver and a dot. First these thin, and
then the cells shrink. A property fails if its constant still grows at the end of either series.
"""

import logging
from collections.abc import Callable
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
# The cuts' thickness over h, and the cells' size.
_SLIVERS, _SIZES = [10.0**-n for n in range(1, 7)], [4.0**-n for n in range(4)]
# The growth over a series' last step from which a constant counts as unbounded. For h it is h^−½.
_GROWTH = 2
# EP2 asks for the rate k. A penalty with one power of h too few loses a half.
_RATE_SLACK = 0.25
_CELLS = {2: [8, 16, 32, 64], 3: [4, 8, 16]}
_SWEEP_CELLS, _SHIFTS = {2: 12, 3: 5}, {2: 100, 3: 20}

Numbers = dict[str, Any]


def assess(penalty: str | Callable[..., Any], order: int = 1, dimension: int = 2) -> Numbers:
    """Return the verdicts, the ``numbers`` behind them, and those of the paper's g¹."""
    with muted():  # the unstable cases warn by design
        numbers = _experiments(penalty, order, dimension)
        reference = numbers if penalty == "face" else _experiments("face", order, dimension)
    verdicts = {name: _is_bounded(numbers, name) for name in CONSTANTS}
    rate = numbers["rates"]["ep2"]
    verdicts["ep2"] = rate is None or rate >= order - _RATE_SLACK
    setting = {"version": REPORT_VERSION, "order": order, "dimension": dimension}
    return setting | dict(sorted(verdicts.items())) | {"numbers": numbers, "reference": reference}


def _is_bounded(numbers: Numbers, name: str) -> bool:
    series = numbers["slivers"][name], numbers["sizes"][name]
    return all(None not in own and own[-1] <= _GROWTH * own[-2] for own in series)


def _experiments(penalty: Any, order: int, dimension: int) -> Numbers:
    method = {"ghost_penalty": penalty, "order": order, "safeguards": False}
    logger.info("the constants of EP1, EP3 and EP4 ...")
    slivers = [_constants(method, dimension, _SIZES[1], delta) for delta in _SLIVERS]
    sizes = [_constants(method, dimension, h, _SLIVERS[-1]) for h in _SIZES]

    logger.info("EP2 and the errors ...")
    squares = " + ".join(f"({x} - 0.0{n + 1})^2" for n, x in enumerate("xyz"[:dimension]))
    exact = "sin(2*x + 1)*cos(y)" + "*exp(z)" * (dimension == 3)
    box = [[-1, 1]] * dimension
    ball = Problem(box=box, cells=1, level_set=f"sqrt({squares}) - 0.7", exact=exact, **method)
    meshes = _columns([_errors(ball.replace(cells=cells)) for cells in _CELLS[dimension]])

    logger.info("condition numbers ...")
    ball = ball.replace(cells=_SWEEP_CELLS[dimension])
    shifts = np.linspace(0, 1, _SHIFTS[dimension], endpoint=False)
    moved = [ball.replace(shift=[(shift - 0.5) * ball.h] * dimension) for shift in shifts]
    conditions = [condition_number(assemble(own, _cut(own)).blocks).value for own in moved]
    return {
        "slivers": {"thickness": _SLIVERS} | _columns(slivers),
        "sizes": {"h": _SIZES} | _columns(sizes),
        "meshes": meshes,
        "rates": {name: _rate(meshes["h"], meshes[name]) for name in meshes if name != "h"},
        "sweep": {"shift": shifts.tolist(), "condition": conditions},
    }


def _constants(method: Numbers, dimension: int, h: float, delta: float) -> Numbers:
    """Return the worse of a slab and of a ball that both end δh beyond some vertices.

    A constant that is too large for double precision is ``None``.
    """
    box = [[-2 * h, 2 * h]] * 2 if dimension == 2 else [[-2 * h, 2 * h], [0, 2 * h], [0, 2 * h]]
    squares = " + ".join(f"{x}^2" for x in "xyz"[:dimension])
    found = []
    for shape in (f"abs(x) - {h * (1 + delta)}", f"{squares} - {dimension * h**2 * (1 + delta)}"):
        cells = [round((upper - lower) / h) for lower, upper in box]
        problem = Problem(box=box, cells=cells, level_set=shape, geometry="linear", **method)
        found.append(extension_constants(Space(problem), capped=False))
    worst = {name: max(own[name] for own in found) for name in CONSTANTS}
    return {name: value if np.isfinite(value) else None for name, value in worst.items()}


def _errors(problem: Problem) -> Numbers:
    """A solve that fails has no errors."""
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


def _columns(rows: list[Numbers]) -> dict[str, list[Any]]:
    return {name: [row[name] for row in rows] for name in rows[0]}
