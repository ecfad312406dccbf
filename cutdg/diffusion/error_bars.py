"""Compute error bars on the answers, from a second solution of the next order on the same mesh.

If an answer has the error e at the lower order and ρ e at the higher, the two answers differ by
(1 − ρ) e. For a smooth solution ρ is near 0, at a re-entrant corner it is about 1/3, and it is near
1 only where u is very singular. The squared ratio of the two error estimates approximates ρ.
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

# A safety factor on each bar, and the limits to which ρ is clipped.
_MARGIN, _LEAST_LEFT, _MOST_LEFT = 1.5, 0.4, 0.8
# The error due to the solver's tolerance and to rounding, as a fraction of an answer's scale.
_NOISE = 1e-9
# The distance from a probe, in cells, at which the solutions are compared too. They may happen to
# cross at the probe itself.
_AROUND = 0.3
# Above this estimate of its error, the higher order does not resolve the solution either.
UNRESOLVED = 0.3


def answers(summary: Summary) -> dict[Path, float]:
    """Return the answers in a result's summary that get an error bar."""
    found: dict[Path, Any] = {(key,): summary[key] for key in ("integral", "energy")}
    for key in FLOW_KEYS:
        found |= {(key, name): value for name, value in summary[key].items()}
    found |= {("probes", index): value for index, value in enumerate(summary["probes"])}
    found |= {("materials", name, "mean"): m["mean"] for name, m in summary["materials"].items()}
    return {path: value for path, value in found.items() if value is not None}


def nested(bars: Mapping[Path, float], summary: Summary) -> dict[str, Any]:
    """Return the bars nested as their answers are, with ``None`` for a missing answer."""
    tree: dict[str, Any] = {key: bars[key,] for key in ("integral", "energy")}
    for key in FLOW_KEYS:
        tree[key] = {name: bars[key, name] for name in summary[key]}
    tree["probes"] = [bars.get(("probes", index)) for index in range(len(summary["probes"]))]
    tree["materials"] = {
        n: {"mean": bars.get(("materials", n, "mean"))} for n in summary["materials"]
    }
    return tree


def scales(summary: Summary) -> dict[str, float]:
    """Return the typical size of each kind of answer for this solution."""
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

    Their difference does not show this error. One cause is a value of u that a penalty fails to
    impose. The other is a mesh too coarse for the higher order too, which gives an error of
    ``estimate.value**2`` times the answer's scale.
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
