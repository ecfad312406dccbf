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
    "order": "order",
    "refinements": "refinements",
    "condition": "condition number",
    "solver": "solver",
    "iterations": "iterations",
}


def solve_file(options: Namespace, comm: Any) -> None:
    """Run ``cutdg solve``: solve the problem, write the requested files, and print the result."""
    # Imported late, so that bad input is refused before the stages load.
    from cutdg._runtime.messages import blaming
    from cutdg.diffusion.problem import Problem

    speaks = comm is None or comm.rank == 0
    picture = Path(f"{options.file.stem}.png") if options.plot is True else options.plot
    check_target("--output", options.output, ".vtu")
    check_target("--plot", picture, ".png")
    with messages(progress=False):
        problem = Problem.from_file(options.file)

    from cutdg.diffusion.solve import solve

    with blaming(options.file), messages(speaks and not options.quiet), stdout_to_stderr():
        result = solve(
            problem, condition=options.condition, error_bars=options.error_bars, comm=comm
        )
        if options.output:
            result.write_vtu(options.output)
        if picture:
            result.plot(picture)
    if speaks:
        summary = result.summary()
        text = json.dumps(summary) if options.json else _readable(summary, options.output, picture)
        print(text, flush=True)


def _readable(summary: dict[str, Any], *written: Path | None) -> str:
    from cutdg.diffusion.error_bars import answers, with_bar
    from cutdg.diffusion.result import FLOWS

    bars = answers(summary["error_bars"]) if "error_bars" in summary else {}

    def shown(value: Any, *path: Any) -> str:
        if path in bars:
            return with_bar(value, bars[path])
        return f"{value:.6g}" if isinstance(value, float) else str(value)

    rows = {label: shown(summary[key], key) for key, label in _LABELS.items() if key in summary}
    if summary.get("condition_resolved") is False:
        rows["condition number"] += " (beyond what double precision resolves)"
    for key, label, _ in FLOWS.values():
        rows |= {f"{label} {name}": shown(flow, key, name) for name, flow in summary[key].items()}
    for index, value in enumerate(summary["probes"]):
        text = "outside the domain" if value is None else shown(value, "probes", index)
        rows[f"probe {index + 1}"] = text
    for name, material in summary["materials"].items():
        known = {key: value for key, value in material.items() if value is not None}
        texts = [f"{key} {shown(value, 'materials', name, key)}" for key, value in known.items()]
        rows[f"material {name}"] = ", ".join(texts)
    rows["seconds"] = ", ".join(
        f"{stage} {value:.2f}" for stage, value in summary["seconds"].items()
    )
    if any(written):
        rows["written"] = ", ".join(str(path) for path in written if path)
    width = max(map(len, rows))
    return "\n".join(f"{label:<{width}}  {value}" for label, value in rows.items())
