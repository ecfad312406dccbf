"""cutdg against ngsxfem: at equal error with its own method, and then with ours."""

import math
import sys
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from common import ROOT, best_peer, header, ours, peer, problem_file, race, row, stage_table
from processes import Run, in_turns, measure

Cases = dict[str, tuple[str, dict[str, Any]]]

TWO_SIDES = {"kappa": [1, 10], "exact": ["sin(3*x)*cos(2*y)*exp(z)", "sin(x + y)*cos(z)"]}
AT_EQUAL_ERROR: Cases = {
    "3D flower, order 1, N = 48": ("flower_3d", {"cells": 48, "data": "exact", "order": 1}),
    "3D flower, order 1, N = 96": ("flower_3d", {"cells": 96, "data": "exact", "order": 1}),
    "ellipsoid, order 2, N = 32": ("ellipsoid", {"cells": 32, "order": 2}),
    "ellipsoid, order 3, N = 32": ("ellipsoid", {"cells": 32, "order": 3}),
    "interface, order 2, N = 24": ("ellipsoid", {"cells": 24, "order": 2} | TWO_SIDES),
    "2D flower, order 3, N = 128": ("flower_2d", {"cells": 128, "order": 3}),
}
ON_EQUAL_MESHES: Cases = {
    "3D flower, N = 48": ("flower_3d", {"cells": 48}),
    "eight balls, N = 24": ("eight_balls", {"cells": 24}),
    "2D flower, order 3, N = 128": ("flower_2d", {"cells": 128, "order": 3}),
}
OWN_FORMS: Cases = {
    "ellipsoid, order 1, N = 48": ("ellipsoid", {"cells": 48}),
    "ellipsoid, order 2, N = 24": ("ellipsoid", {"cells": 24, "order": 2}),
    "ellipsoid, order 3, N = 16": ("ellipsoid", {"cells": 16, "order": 3}),
    "2D flower, order 3, N = 256": ("flower_2d", {"cells": 256, "order": 3}),
}
# The share by which the peer's error may exceed ours, or fall short of it.
_ABOUT_EQUAL = 0.04


def at_equal_error(folder: Path) -> None:
    columns = "cutdg", "ngsxfem", "its N", "its error over ours", "times faster", "memory, GB"
    header("At equal H¹ error, against continuous CutFEM", "problem", *columns)
    runs = {}
    for label, (name, changes) in AT_EQUAL_ERROR.items():
        path = problem_file(folder, name, **changes)
        cells, best = _matched(folder, name, changes, ours(path, 1).result["error_h1"])
        theirs = problem_file(folder, name, **changes | {"cells": cells})
        own, other = race(path, "peer_continuous.py", theirs, best)
        runs[label], errors = (own, other), other.result["error_h1"] / own.result["error_h1"]
        row(label, *_times(own, other), cells, f"{errors:.2f}", *_ratios(own, other))
    part = ours(stl_ring(folder, cells=64))
    row("STL ring, order 1, 64 cells", f"{part.seconds:.1f} s", *"––––", f"{part.largest:.2f}")
    stage_table("Seconds by stage, cutdg / continuous CutFEM", runs)


def on_equal_meshes(folder: Path) -> None:
    columns = "unknowns", "cutdg", "ngsxfem", "times faster", "memory, GB", "errors differ by"
    header("The same discretisation in ngsxfem", "problem", *columns)
    for label, (name, changes) in ON_EQUAL_MESHES.items():
        path = problem_file(folder, name, **changes)
        own, other = race(path, "peer_dg.py", path, best_peer("peer_dg.py", path))
        difference = max(
            abs(own.result[key] / other.result[key] - 1) for key in ("error_l2", "error_energy")
        )
        # Above order 1 the ghost penalties differ, and the errors agree only in size.
        if difference > (1 if "order" in changes else 5e-3):
            raise SystemExit(f"{label}: the errors disagree: {own.result} against {other.result}")
        unknowns = f"{own.result['unknowns']:,}"
        row(label, unknowns, *_times(own, other), *_ratios(own, other), f"{difference:.2%}")


def own_forms(folder: Path) -> None:
    """Only the assembly is timed. ngsxfem makes its cut rules inside it, and cutdg before."""
    columns = "unknowns", "cutdg", "ngsxfem", "times faster", "memory, GB"
    header("A user's form with a varying coefficient", "problem", *columns)
    for label, (name, changes) in OWN_FORMS.items():
        path = problem_file(folder, name, **changes, geometry="linear")
        mine = partial(measure, [sys.executable, ROOT / "benchmarks/own_form.py", path], folder)
        mine()  # to compile the kernels
        own, other = in_turns(3, mine, partial(peer, "peer_form.py", path, ""))
        if not math.isclose(own.result["energy"], other.result["energy"], rel_tol=1e-4):
            raise SystemExit(f"{label}: the forms disagree: {own.result} against {other.result}")
        own, other = (replace(run, seconds=run.result["seconds"]) for run in (own, other))
        times = (f"{run.seconds:.3g} s" for run in (own, other))
        row(label, f"{own.result['unknowns']:,}", *times, *_ratios(own, other))


def _matched(folder: Path, name: str, changes: dict[str, Any], error: float) -> tuple[int, Run]:
    """Find the peer's mesh by its rate of convergence, starting from one half as fine as ours."""
    cells = changes["cells"] // 2
    tried: set[int] = set()
    while True:
        path = problem_file(folder, name, **changes | {"cells": cells})
        # On the first mesh, which is only a probe, the solver is of no interest.
        run = (
            best_peer("peer_continuous.py", path)
            if tried
            else peer("peer_continuous.py", path, "cg")
        )
        assert run
        ratio = run.result["error_h1"] / error
        better = math.ceil(cells * ratio ** (1 / changes["order"]) - 0.5)
        if tried and (abs(ratio - 1) <= _ABOUT_EQUAL or better in {cells, *tried}):
            return cells, run
        tried.add(cells)
        cells = better


def stl_ring(folder: Path, cells: int, order: int = 1) -> Path:
    import pyvista as pv  # slow to load

    ring = pv.ParametricTorus(1, 0.3, u_res=200, v_res=100, clean=True)
    ring.rotate_x(20).triangulate().save(folder / "ring.stl")
    keys = f"level_set: ring.stl\nsource: 1\ncells: {cells}\norder: {order}\n"
    (folder / "ring.yaml").write_text(keys)
    return folder / "ring.yaml"


def _times(own: Run, other: Run) -> tuple[str, str]:
    return f"{own.seconds:.3g} s", f"{other.seconds:.3g} s ({other.result['solver']})"


def _ratios(own: Run, other: Run) -> tuple[str, str]:
    memory = f"{own.largest:.2f} / {other.largest:.2f} = {own.largest / other.largest:.2f}"
    return f"{other.seconds / own.seconds:.3g}", memory
