"""Error bars on the answers, from a second solution of the next order on the same mesh.

If the higher order leaves the share ρ of an answer's error, the two answers differ by 1 − ρ times
that error. For a smooth solution ρ is near zero, at a re-entrant corner about a third, and it is
near one only where u is very singular. The two error estimates show which it is.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from cutdg._runtime.arrays import Floats
from cutdg.diffusion.estimator.estimate import Estimate
from cutdg.diffusion.result import FLOW_KEYS
from cutdg.fem import CutMesh, Solution

# An answer's place among the JSON keys, such as ("fluxes", "inlet") or ("probes", 0).
Path = tuple[Any, ...]
Summary = Mapping[str, Any]

# A bar is this times the error that follows from the difference, with ρ between these limits.
_MARGIN, _LEAST_LEFT, _MOST_LEFT = 1.5, 0.4, 0.8
# The share of an answer's scale that the solver's tolerance and rounding leave open.
_NOISE = 1e-9
# In cells: how far around a probe the solutions are compared, since they may cross at the probe.
_AROUND = 0.3
# Above this estimate of its error, the higher order does not resolve the solution either.
UNRESOLVED = 0.3


def answers(summary: Summary) -> dict[Path, float]:
    """Return those answers of a result that get a bar."""
    found: dict[Path, Any] = {(key,): summary[key] for key in ("integral", "energy")}
    for key in FLOW_KEYS:
        found |= {(key, name): value for name, value in summary[key].items()}
    found |= {("probes", index): value for index, value in enumerate(summary["probes"])}
    found |= {("materials", name, "mean"): m["mean"] for name, m in summary["materials"].items()}
    return {path: value for path, value in found.items() if value is not None}


def nested(bars: Mapping[Path, float], summary: Summary) -> dict[str, Any]:
    """Arrange bars as their answers are. An answer that is missing has none."""
    tree: dict[str, Any] = {key: bars[key,] for key in ("integral", "energy")}
    for key in FLOW_KEYS:
        tree[key] = {name: bars[key, name] for name in summary[key]}
    tree["probes"] = [bars.get(("probes", index)) for index in range(len(summary["probes"]))]
    tree["materials"] = {
        n: {"mean": bars.get(("materials", n, "mean"))} for n in summary["materials"]
    }
    return tree


def scales(summary: Summary) -> dict[str, float]:
    """Return the size that each kind of answer has in this field."""
    size = max(abs(summary["minimum"]), abs(summary["maximum"]))
    span = summary["maximum"] - summary["minimum"]
    flows = [flow for key in FLOW_KEYS for flow in summary[key].values()]
    flows.append(summary["energy"] / (span or 1))
    flow, volume = max(map(abs, flows)), sum(m["volume"] for m in summary["materials"].values())
    sizes = {"integral": size * volume, "energy": summary["energy"], "probes": size}
    return sizes | {"materials": size} | dict.fromkeys(FLOW_KEYS, flow)


def error_bars(
    own: Summary, other: Summary, at_probes: Floats, is_higher: bool
) -> dict[Path, float]:
    """Return the bars of the ``own`` answers, which are the lower order's unless ``is_higher``.

    ``at_probes`` has the largest difference of the two solutions around each probe.
    """
    lower, higher = (other, own) if is_higher else (own, other)
    ratio = higher["error_estimate"] / lower["error_estimate"] if lower["error_estimate"] else 0
    left = min(max(ratio**2, _LEAST_LEFT), _MOST_LEFT)
    factor = _MARGIN * (left if is_higher else 1) / (1 - left)
    theirs, sizes, bars = answers(other), scales(own), {}
    for path, value in answers(own).items():
        difference = abs(value - theirs.get(path, 0.0))
        if path[0] == "probes":
            difference = max(difference * (path in theirs), float(at_probes[path[1]]) / _MARGIN)
        bars[path] = factor * difference + _NOISE * sizes[path[0]]
    return bars


def shared_errors(summary: Summary, estimate: Estimate) -> dict[str, float]:
    """Return, for each kind of answer, the error that both orders may have in common.

    That is what a penalty leaves unmet. And if the higher order's ``estimate`` is large too, it is
    the square of that estimate as a share of the answers' scale.
    """
    sizes, volume = scales(summary), sum(m["volume"] for m in summary["materials"].values())
    share = min(estimate.value**2, 1) if estimate.value > UNRESOLVED else 0
    span = summary["maximum"] - summary["minimum"]
    _, heat, value = estimate.unmet or (None, 0, 0)
    value = max(value, share * span)
    errors = {"integral": value * volume, "probes": value, "materials": value}
    errors["energy"] = max(share * sizes["energy"], 2 * heat * max(span, value))
    return errors | {key: max(heat, share * sizes[key]) for key in FLOW_KEYS}


def differences_around(mesh: CutMesh, first: Solution, second: Solution, probes: Floats) -> Floats:
    """Return the largest difference of two solutions near each probe. All ranks must call this."""
    ranks, axes = mesh.ranks, np.eye(mesh.dimension)
    steps = np.vstack([np.zeros(mesh.dimension), axes, -axes])
    points = probes[:, None] + _AROUND * mesh.cell_sides(probes)[:, None] * steps
    values = [np.fmax.reduce(ranks.gather(solution(points))) for solution in (first, second)]
    return np.nan_to_num(np.fmax.reduce(np.abs(values[0] - values[1]), axis=1))


def with_bar(value: float, bar: float) -> str:
    """Return ``value ± bar``, with two digits of the bar and no more of the value.

    >>> with_bar(7.85123, 0.0234), with_bar(9568734.0, 41234.0)
    ('7.851 ± 0.023', '9.569e+06 ± 4.1e+04')
    """
    if not bar > 0:
        return f"{value:.6g} ± 0"
    last = math.floor(math.log10(bar)) - 1
    rounded = round(value, -last) + 0.0
    digits = math.floor(math.log10(abs(rounded))) - last + 1 if rounded else 1
    text = f"{rounded:#.{max(digits, 1)}g}".replace(".e", "e").rstrip(".") if rounded else "0"
    return f"{text} ± {bar:.2g}"
