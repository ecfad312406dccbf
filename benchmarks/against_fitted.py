"""The time to 1% on CAD parts: cutdg against TetGen with NGSolve, on one thread."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from statistics import geometric_mean
from typing import Any

import numpy as np
import yaml
from common import CUTDG, ROOT, header, peer_python, row
from processes import Run, in_turns, measure

_ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}
_CELLS = (6, 8, 10, 12, 16, 20, 24, 32, 40, 48, 64, 80, 96, 128)
_PRECISION, _PATIENCE = 0.01, 40
# What each side may choose beside the cells: the order, and for the peer TetGen's quality.
_CHOICES: tuple[list[tuple[float, ...]], ...] = (
    [(2,), (3,)],
    [(order, quality) for quality in (5, 2.5, 1.5) for order in (3, 2)],
)

Settings = tuple[float, ...]
Contender = Callable[[Settings, float | None], Run | None]


@dataclass(frozen=True)
class Case:
    """The conductance between a part's ends along an ``axis``; with −1, ∫ u for f = 1."""

    path: Path
    axis: int = -1
    reference: float | None = None


def on_cad_parts(folder: Path) -> None:
    tube, plate, bracket = _parts(folder)
    cases = [Case(tube), Case(plate), Case(bracket), Case(plate, 1), Case(bracket, 0)]
    times_to_one_percent(folder, cases)


def times_to_one_percent(folder: Path, cases: Iterable[Case]) -> None:
    import pyvista as pv  # slow to load

    columns = "cutdg", "its order, cells", "peer", "its order, quality, cells", "times slower"
    header("The time to 1%, against TetGen with NGSolve", "answer", *columns)
    ratios = []
    for case in cases:
        surface = pv.read(case.path).triangulate().clean(tolerance=1e-7, absolute=False)
        points = surface.points.astype(float)
        np.savez(saved := folder / "part.npz", points=points, triangles=surface.regular_faces)
        ends = points[:, case.axis].min(), points[:, case.axis].max()
        contenders = partial(_ours, folder, case, ends), partial(_theirs, saved, case)
        reference = case.reference or _reference(contenders[1])
        best = [_quickest(*own, case, reference) for own in zip(contenders, _CHOICES, strict=True)]
        pairs = zip(contenders, best, strict=True)
        own, other = in_turns(3, *(partial(run, settings, None) for run, settings in pairs))
        ratios.append(own.seconds / other.seconds)
        name = f"{'∫u' if case.axis < 0 else 'conductance'}: {case.path.stem}"
        times = f"{own.seconds:.2g} s", best[0], f"{other.seconds:.2g} s", best[1]
        row(name, *times, f"{ratios[-1]:.2f}")
    row("geometric mean", *"––––", f"{geometric_mean(ratios):.2f}")


def _answer(run: Run, case: Case) -> float:
    result = run.result
    return result.get("answer") or (result["integral"] if case.axis < 0 else result["fluxes"]["2"])


def _reference(peer: Contender) -> float:
    run = peer((4, 1.5, 64), None)
    assert run
    return run.result["answer"]


def _quickest(
    contender: Contender, choices: Iterable[Settings], case: Case, reference: float
) -> Settings:
    """Return the settings of the quickest run that comes within 1%."""
    best, limit = None, float(_PATIENCE)
    for choice in choices:
        for cells in _CELLS:
            if not (run := contender((*choice, cells), limit)) or run.seconds > limit:
                break
            if abs(_answer(run, case) / reference - 1) < _PRECISION:
                best, limit = (*choice, cells), run.seconds
                break
    if best is None:
        raise SystemExit(f"{case.path.name}: no run came within 1% in {_PATIENCE} s")
    return best


def _ours(
    folder: Path, case: Case, ends: tuple[float, float], settings: Settings, limit: float | None
) -> Run | None:
    order, cells = settings
    keys: dict[str, Any] = {"level_set": str(case.path), "order": order, "cells": cells}
    if case.axis < 0:
        keys["source"] = 1
    else:
        wheres = [f"{'xyz'[case.axis]} == {end:.7g}" for end in ends]
        held = [{"kind": "dirichlet", "where": w, "value": u} for u, w in enumerate(wheres)]
        keys["boundary"] = [*held, "neumann"]
    # The peer's CG stops at the same reduction.
    (path := folder / "part.yaml").write_text(
        yaml.safe_dump(keys | {"solver": {"tolerance": 1e-6}})
    )
    return measure([*CUTDG, "solve", "--json", path], folder, limit, **_ONE_THREAD)


def _theirs(saved: Path, case: Case, settings: Settings, limit: float | None) -> Run | None:
    arguments = map(str, (case.axis, *settings))
    command: list[str | Path] = [
        peer_python(),
        ROOT / "benchmarks/peer_fitted.py",
        saved,
        *arguments,
    ]
    return measure(command, saved.parent, limit, **_ONE_THREAD)


def _parts(folder: Path) -> list[Path]:
    """Write a tube, a plate with holes and a bracket, with the long facets of a CAD export."""
    import gmsh

    cad, paths = gmsh.model.occ, []
    gmsh.initialize(interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.option.setNumber("Mesh.StlAngularDeflection", 0.3)
    gmsh.option.setNumber("Mesh.StlLinearDeflection", 0.01)
    for name in ("tube", "plate", "bracket"):
        gmsh.clear()
        if name == "tube":
            body = cad.addCylinder(0, 0, 0, 0, 0, 6, 1)
            holes = [cad.addCylinder(0, 0, -1, 0, 0, 8, 0.8)]
        elif name == "plate":
            body = cad.addBox(0, 0, 0, 4, 6, 0.25)
            holes = [cad.addCylinder(x, y, -1, 0, 0, 2, 0.3) for x in (1, 3) for y in (1, 3, 5)]
        else:
            body = cad.addBox(0, 0, 0, 3, 2, 2)
            holes = [cad.addBox(0.5, -1, 0.4, 3, 4, 2), cad.addCylinder(2, 1, -1, 0, 0, 2, 0.4)]
        cad.cut([(3, body)], [(3, hole) for hole in holes])
        cad.synchronize()
        gmsh.model.mesh.importStl()
        gmsh.write(str(path := folder / f"{name}.stl"))
        paths.append(path)
    gmsh.finalize()
    return paths
