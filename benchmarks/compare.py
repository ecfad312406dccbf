"""Measure cutdg against its peers and against itself, in one run: ``./run benchmark``."""

import argparse
import os
import subprocess
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from against_fitted import on_cad_parts
from against_peers import AT_EQUAL_ERROR, at_equal_error, on_equal_meshes, own_forms
from common import CUTDG, ROOT, header, ours, problem_file, problem_keys, row
from kernel_rates import kernel_rates
from on_ranks import iterations_on_ranks, plan, two_ranks
from on_systems import elasticity, moving_disc
from processes import Run, in_turns, measure
from time_steps import time_steps

import cutdg

RELEASE = "ee1eaf8"


def scaling(folder: Path) -> None:
    ratios = "time per unknown", "memory per unknown"
    header("Ten times the unknowns, by CG", "from", "unknowns", "time", *ratios, "iterations")
    for label, (name, changes) in AT_EQUAL_ERROR.items():
        if label.endswith("N = 96"):  # the flower before it grows past that
            continue
        keys = problem_keys(name, **changes)
        larger = round(changes["cells"] * 10.5 ** (1 / len(keys["box"])))
        small = ours(problem_file(folder, name, **changes, solver="cg"), 2)
        large = ours(problem_file(folder, name, **changes | {"cells": larger}, solver="cg"), 1)
        growth = large.result["unknowns"] / small.result["unknowns"]
        row(
            label,
            f"{large.result['unknowns']:,} ({growth:.1f} times)",
            f"{large.seconds:.1f} s",
            f"{large.seconds / small.seconds / growth:.2f}",
            f"{large.largest / small.largest / growth:.2f}",
            f"{small.result['iterations']} to {large.result['iterations']}",
        )


def against_release(folder: Path, paper: bool) -> None:
    """The release runs from its own source, with today's packages."""
    source = folder / "release"
    source.mkdir(exist_ok=True)
    archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True)
    if archive.returncode:
        print(f"\nThere is no commit {RELEASE} here to compare with.")
        return
    subprocess.run(["tar", "-x"], cwd=source, input=archive.stdout, check=True)
    header("Against the release", "what", "now", RELEASE, "times faster", "memory, GB")

    def on_both(rounds: int, *arguments: str | Path) -> list[Run]:
        contenders = []
        for number, root in enumerate((ROOT, source)):
            (place := folder / f"run {number}").mkdir(exist_ok=True)
            command = [*CUTDG, *arguments]
            contenders.append(partial(measure, command, place, None, PYTHONPATH=str(root)))
        return in_turns(rounds, *contenders)

    def compare(label: str, rounds: int, *arguments: str | Path) -> None:
        runs = on_both(rounds, *arguments)
        memory = " / ".join(f"{max(run.largest, run.together):.2f}" for run in runs)
        times = [f"{run.seconds:.3g} s" for run in runs]
        row(label, *times, f"{runs[1].seconds / runs[0].seconds:.2f}", memory)

    if paper:
        tables = "flower_2d", "flower_no_contrast", "eight_balls", "moving_ball", "shifted_flower"
        targets = (f"results/smoke/tables/{name}.csv" for name in tables)
        on_both(1, "reproduce", *targets, "--profile", "smoke")  # to compile the kernels
        compare("the paper from nothing", 1, "reproduce", "paper")
        sizes = [
            sum(path.stat().st_size for path in (folder / f"run {number}").rglob("*")) / 1e9
            for number in (0, 1)
        ]
        print("\nOn disk: {:.2f} GB now, and {:.2f} GB in the release.".format(*sizes))
        return
    compare("a small 2D solve", 9, "solve", problem_file(folder, "flower_2d", safeguards=None))
    for label, (name, changes) in AT_EQUAL_ERROR.items():
        compare(label, 3, "solve", problem_file(folder, name, **changes))


def iterations() -> None:
    header(
        "CG iterations to 1e-8",
        "problem",
        "order",
        "N",
        "fewest to most, over shifts and contrasts",
    )
    solver = {"method": "cg", "tolerance": 1e-8}
    warnings.filterwarnings("ignore", "the mesh does not resolve")  # the coarse ones do not
    for name, order, meshes in [
        ("flower_3d", 1, (12, 24, 48)),
        ("eight_balls", 1, (6, 12, 24)),
        ("balls_and_cylinder", 1, (6, 12, 24)),
        *(
            ("flower_no_contrast", order, (16, 64, 256)[: 4 - order // 3 * 2])
            for order in (1, 2, 3)
        ),
        ("eight_balls", 2, (6, 12)),
        ("balls_and_cylinder", 3, (4, 8)),
        ("flower_3d", 3, (8, 16)),
    ]:
        ranges = []
        for cells in meshes:
            problem = cutdg.Problem(**problem_keys(name, cells=cells, order=order, solver=solver))
            kappas = (
                [1]
                if len(problem.names) == 1
                else [[1, contrast] for contrast in (1e-6, 1e-2, 1, 1e2, 1e6)]
            )
            shifts = np.random.default_rng(0).uniform(0, problem.h, (2, problem.domain.dimension))
            counts = [
                cutdg.solve(problem.replace(kappa=k, shift=s)).iterations
                for k in kappas
                for s in (None, *shifts)
            ]
            ranges.append(f"{min(counts)}–{max(counts)}")
        row(name.replace("_", " "), order, ", ".join(map(str, meshes)), ", ".join(ranges))


def main() -> None:
    parts = {
        "error": at_equal_error,
        "mesh": on_equal_meshes,
        "forms": own_forms,
        "elasticity": elasticity,
        "moving": moving_disc,
        "parts": on_cad_parts,
        "scaling": scaling,
        "release": lambda folder: against_release(folder, paper=False),
        "paper": lambda folder: against_release(folder, paper=True),
        "ranks": two_ranks,
        "rank_iterations": iterations_on_ranks,
        "plan": plan,
        # These come last, since they start MPI in this process.
        "steps": lambda _: time_steps(),
        "kernels": lambda _: kernel_rates(),
        "iterations": lambda _: iterations(),
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    wanted = parser.parse_args().only
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # or start-up would be compiling
    with tempfile.TemporaryDirectory() as name:
        for part, report in parts.items():
            if part in wanted:
                report(Path(name))


if __name__ == "__main__":
    main()
