"""Measure cutdg against ngsxfem and against itself, in one run: ``./run benchmark``."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import yaml
from processes import Run, fastest, measure

import cutdg
from cutdg.problem.text import read_yaml
from cutdg.threads import thread_count, thread_map

ROOT = Path(__file__).parent.parent
PEER = ROOT / ".venv" / "peer"
CUTDG = [sys.executable, "-m", "cutdg"]
CASES: dict[str, tuple[str, dict[str, int]]] = {
    "3D flower, N = 48": ("flower_3d", {"cells": 48}),
    "3D flower, N = 96": ("flower_3d", {"cells": 96}),
    "eight balls, N = 36": ("eight_balls", {"cells": 36}),
    "2D flower, order 3, N = 128": ("flower_2d", {"cells": 128, "order": 3}),
}
# The peer's factorisation of a larger 3D system would not fit the memory of a small machine.
PEER_DIRECT_LIMIT = 1_500_000
STAGES = ("mesh", "quadrature", "assembly", "solve", "errors")


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(title: str, *cells: str) -> None:
    print(f"\n### {title}\n")
    row(*cells)
    row(*["---"] * len(cells))


def problem_keys(name: str, **changes: Any) -> dict[str, Any]:
    return read_yaml(ROOT / "config" / "problems" / f"{name}.yaml") | changes


def problem_file(folder: Path, name: str, **changes: Any) -> Path:
    path = folder / f"{name}.yaml"
    path.write_text(yaml.safe_dump(problem_keys(name, **changes)))
    return path


def peer_python() -> Path:
    """Install ngsxfem apart, so that its libraries never meet PETSc's."""
    python = PEER / "bin" / "python"
    subprocess.run([sys.executable, "-m", "venv", PEER], check=True)
    subprocess.run(
        [python, "-m", "pip", "install", "-qr", ROOT / "benchmarks/requirements.txt"], check=True
    )
    return python


def best_peer(python: Path, path: Path, ours: Run) -> Run:
    """Run the peer's CG and its direct solver; whichever comes second may take no longer."""
    is_2d = len(read_yaml(path)["box"]) == 2
    methods = (
        ["direct", "cg"]
        if is_2d
        else ["cg", "direct"][: 1 + (ours.result["unknowns"] < PEER_DIRECT_LIMIT)]
    )
    command = [python, ROOT / "benchmarks/peer.py", path]
    first = fastest(
        1 if ours.seconds > 5 else 3, [*command, methods[0]], ROOT, PYTHONPATH=str(ROOT)
    )
    others = [
        measure([*command, method], ROOT, first.seconds, PYTHONPATH=str(ROOT))
        for method in methods[1:]
    ]
    return min([first, *filter(None, others)], key=lambda run: run.seconds)


def against_peer(folder: Path) -> dict[str, tuple[Run, Run]]:
    python, runs = peer_python(), {}
    header(
        "Against ngsxfem",
        "problem",
        "unknowns",
        "cutdg",
        "ngsxfem",
        "times faster",
        "memory, GB",
        "errors differ by",
    )
    for label, (name, changes) in CASES.items():
        path = problem_file(folder, name, **changes)
        ours = fastest(3, [*CUTDG, "solve", "--json", path], folder)
        peer = best_peer(python, path, ours)
        runs[label] = ours, peer
        difference = max(
            abs(ours.result[key] / peer.result[key] - 1) for key in ("error_l2", "error_energy")
        )
        # Above order 1 the ghost penalties differ, and the errors agree only in size.
        if difference > (1 if "order" in changes else 5e-3):
            raise SystemExit(f"{label}: the errors disagree: {ours.result} against {peer.result}")
        times = f"{ours.seconds:.1f} s", f"{peer.seconds:.1f} s ({peer.result['solver']})"
        memory = f"{ours.largest:.2f} / {peer.largest:.2f} = {ours.largest / peer.largest:.2f}"
        row(
            label,
            f"{ours.result['unknowns']:,}",
            *times,
            f"{peer.seconds / ours.seconds:.1f}",
            memory,
            f"{difference:.2%}",
        )

    header("Seconds by stage, cutdg / ngsxfem", "problem", "start and exit", *STAGES, "iterations")
    for label, pair in runs.items():
        stages = [
            [
                run.seconds - sum(run.result["seconds"].values()),
                *map(run.result["seconds"].get, STAGES),
            ]
            for run in pair
        ]
        counts = " / ".join(str(run.result["iterations"]) for run in pair)
        row(
            label, *(f"{ours:.2f} / {peer:.2f}" for ours, peer in zip(*stages, strict=True)), counts
        )
    return runs


def bandwidth(fine: Run) -> None:
    """Compare the least traffic that assembly and solve need with what plain streaming gets."""
    parts, seconds = np.array_split(np.ones(2**27), thread_count()), []
    for _ in range(5):
        start = time.perf_counter()
        thread_map(np.max, parts)
        seconds.append(time.perf_counter() - start)
    streaming = 2**30 / min(seconds) / 1e9
    result = fine.result
    matrix = result["unknowns"] * 5 * 4 * 8 / 1e9  # five blocks of 4 × 4 in each block row
    row("reading memory on all cores", f"{streaming:.0f} GB/s")
    # An iteration multiplies three times and smooths twice, with the inverse blocks both ways.
    for stage, passes in (("assembly", 1), ("solve", (result["iterations"] + 1) * 5.4)):
        speed = passes * matrix / result["seconds"][stage]
        row(
            f"{stage} at N = 96, counting the matrix alone",
            f"{speed:.2g} GB/s, {speed / streaming:.0%} of that",
        )


def whole_runs(folder: Path, runs: dict[str, tuple[Run, Run]]) -> None:
    (coarse, _), (fine, peer) = runs["3D flower, N = 48"], runs["3D flower, N = 96"]
    growth = fine.result["unknowns"] / coarse.result["unknowns"]
    header("Scaling, start-up and the whole paper", "what", "measured")
    stages = sum(fine.result["seconds"].values()) / sum(coarse.result["seconds"].values())
    row(
        "time per unknown, N = 96 over N = 48",
        f"{fine.seconds / coarse.seconds / growth:.2f} ({stages / growth:.2f} in the stages)",
    )
    row("memory per unknown, N = 96 over N = 48", f"{fine.largest / coarse.largest / growth:.2f}")
    bandwidth(fine)
    small = fastest(3, [*CUTDG, "solve", problem_file(folder, "flower_2d")], folder)
    row("a small 2D `cutdg solve`", f"{small.seconds:.1f} s")
    paper = fastest(1, [*CUTDG, "reproduce", "paper"], folder)
    ratio = f"{paper.seconds / peer.seconds:.2f} times ngsxfem's N = 96"
    row("the paper from nothing", f"{paper.seconds:.0f} s, {ratio}; {paper.together:.1f} GB")
    row(
        "then the extras and the verdict",
        f"{fastest(1, [*CUTDG, 'reproduce'], folder).seconds:.0f} s",
    )
    row(
        "then a run with nothing to do",
        f"{fastest(3, [*CUTDG, 'reproduce'], folder).seconds:.1f} s",
    )


def iterations() -> None:
    header(
        "CG iterations to 1e-8",
        "problem",
        "order",
        "N",
        "fewest to most, over shifts and contrasts",
    )
    solver = {"method": "cg", "tolerance": 1e-8}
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
                if len(problem.sides) == 1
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


def ranks(folder: Path) -> None:
    header(
        "MPI, one thread a rank",
        "3D flower",
        "ranks",
        "unknowns",
        "time",
        "GB a rank",
        "iterations",
        "H¹ error",
        "L² error",
    )
    launcher = ["mpiexec", *["--allow-run-as-root"] * (os.geteuid() == 0), "-n"]
    for cells, count in ((96, 1), (96, 2), (144, 2)):
        command = [
            *launcher,
            str(count),
            *CUTDG,
            "solve",
            "--json",
            str(problem_file(folder, "flower_3d", cells=cells)),
        ]
        run = fastest(3 if cells < 100 else 1, command, folder, OMP_NUM_THREADS="1")
        result = run.result
        errors = f"{result['error_h1']:.5g}", f"{result['error_l2']:.5g}"
        row(
            f"N = {cells}",
            count,
            f"{result['unknowns']:,}",
            f"{run.seconds:.1f} s",
            f"{run.largest:.2f}",
            result["iterations"],
            *errors,
        )


def main() -> None:
    parts = ["peer", "paper", "iterations", "ranks"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--only", nargs="+", choices=parts, default=parts, help="'paper' implies 'peer'"
    )
    wanted = parser.parse_args().only
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        if {"peer", "paper"} & set(wanted):
            runs = against_peer(folder)
        if "paper" in wanted:
            whole_runs(folder, runs)
        if "ranks" in wanted:
            ranks(folder)
        if "iterations" in wanted:  # last, since it starts MPI in this process
            iterations()


if __name__ == "__main__":
    main()
