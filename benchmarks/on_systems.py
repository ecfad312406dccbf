"""The benchmark's parts for elasticity and for a moving domain."""

import math
import sys
from functools import partial
from itertools import product
from pathlib import Path

from against_peers import stl_ring
from common import ROOT, header, peer, problem_file, row
from processes import Run, in_turns, measure

_DISC = {"box": [[-0.7, 0.9], [-0.7, 0.7]], "level_set": "hypot(x, y) - 0.5", "exact": None}
_SPACES = {"broken": "moving", "continuous": "continuous"}


def _ours(task: str, path: Path) -> Run:
    run = measure([sys.executable, ROOT / "benchmarks/own_systems.py", task, path], path.parent)
    assert run
    return run


def elasticity(folder: Path) -> None:
    header(
        "Assembly of 3D elasticity", "order", "N", "unknowns", "cutdg", "ngsxfem", "times faster"
    )
    for order, cells in ((1, 16), (2, 8)):
        path = problem_file(folder, "ellipsoid", order=order, cells=cells, geometry="linear")
        (mine := partial(_ours, "assembly", path))()  # to compile the kernels
        runs = in_turns(3, mine, partial(peer, "peer_systems.py", path, "assembly"))
        own, other = (run.result for run in runs)
        if not math.isclose(own["energy"], other["energy"], rel_tol=1e-4):
            raise SystemExit(f"the forms disagree: {own} against {other}")
        times = (f"{result['seconds']:.3g} s" for result in (own, other))
        row(
            order, cells, f"{own['unknowns']:,}", *times, f"{other['seconds'] / own['seconds']:.3g}"
        )

    header("Elasticity on an STL ring", "cells", "unknowns", "iterations", "time", "memory, GB")
    for cells in (28, 56):
        run = _ours("solve", stl_ring(folder, cells))
        counts = f"{run.result['unknowns']:,}", run.result["iterations"]
        row(cells, *counts, f"{run.seconds:.3g} s", f"{run.largest:.2f}")


def moving_disc(folder: Path) -> None:
    """Both sides take N / 2 steps. The peer's N follows from its error on our mesh, at rate 2."""
    ratios = "its error over ours", "times faster"
    header("The travelling disc", "N", "space", "L² error", "cutdg", "ngsxfem", "its N", *ratios)
    for cells, (space, task) in product((32, 64, 128), _SPACES.items()):
        path = problem_file(folder, "ellipsoid", **_DISC, cells=cells)
        error = _ours(task, path).result["error_l2"]
        probe = peer("peer_systems.py", path, "moving")
        assert probe
        matched = 2 * round(cells / 2 * math.sqrt(probe.result["error_l2"] / error))
        theirs = problem_file(folder, "ellipsoid", **_DISC, cells=matched)
        own, other = in_turns(
            3, partial(_ours, task, path), partial(peer, "peer_systems.py", theirs, "moving")
        )
        times = (f"{run.seconds:.3g} s" for run in (own, other))
        shares = other.result["error_l2"] / error, other.seconds / own.seconds
        row(cells, space, f"{error:.2e}", *times, matched, *(f"{share:.2f}" for share in shares))
