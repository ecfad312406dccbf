"""``cutdg solve``: from a problem file to a summary, on one process or under mpiexec."""

import json
from argparse import Namespace
from pathlib import Path
from typing import Any

from cutdg.cli.console import check_target, messages, stdout_to_stderr

_LABELS = {
    "unknowns": "unknowns",
    "graded_cells": "cells added by grading",
    "length_unit": "unit of length",
    "volume": "volume",
    "file_volume": "volume in the file",
    "surface": "surface",
    "integral": "integral of u",
    "energy": "energy",
    "minimum": "minimum of u",
    "maximum": "maximum of u",
    "error_l2": "L2 error",
    "error_h1": "H1 error",
    "error_energy": "energy error",
    "error_estimate": "error estimate",
    "refinements": "refinements",
    "condition": "condition number",
    "solver": "solver",
    "iterations": "iterations",
}


def solve_file(options: Namespace, comm: Any) -> None:
    # Imported late, so that bad input is refused before the stages load.
    from cutdg._runtime.messages import blaming
    from cutdg.problem.problem import Problem

    speaks = comm is None or comm.rank == 0
    picture = Path(f"{options.file.stem}.png") if options.plot is True else options.plot
    check_target("--output", options.output, ".vtu")
    check_target("--plot", picture, ".png")
    with messages(progress=False):
        problem = Problem.from_file(options.file)

    from cutdg.driver.solve import solve

    with blaming(options.file), messages(speaks and not options.quiet), stdout_to_stderr():
        result = solve(problem, condition=options.condition, comm=comm)
        if options.output:
            result.write_vtu(options.output)
        if picture:
            result.plot(picture)
    if speaks:
        summary = result.summary()
        text = json.dumps(summary) if options.json else _readable(summary, options.output, picture)
        print(text, flush=True)


def _readable(summary: dict[str, Any], *written: Path | None) -> str:
    rows = {
        label: f"{summary[key]:.6g}" if isinstance(summary[key], float) else str(summary[key])
        for key, label in _LABELS.items()
        if key in summary
    }
    if summary.get("condition_resolved") is False:
        rows["condition number"] += " (beyond what double precision resolves)"
    rows |= {f"flux {name}": f"{flux:.6g}" for name, flux in summary["fluxes"].items()}
    rows |= {f"contact {name}": f"{heat:.6g}" for name, heat in summary["contacts"].items()}
    for number, value in enumerate(summary["probes"], 1):
        rows[f"probe {number}"] = "outside the domain" if value is None else f"{value:.6g}"
    for name, material in summary["materials"].items():
        known = [f"{key} {value:.6g}" for key, value in material.items() if value is not None]
        rows[f"material {name}"] = ", ".join(known)
    rows["seconds"] = ", ".join(
        f"{stage} {value:.2f}" for stage, value in summary["seconds"].items()
    )
    if any(written):
        rows["written"] = ", ".join(str(path) for path in written if path)
    width = max(map(len, rows))
    return "\n".join(f"{label:<{width}}  {value}" for label, value in rows.items())
