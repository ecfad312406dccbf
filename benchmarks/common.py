"""What the parts of the benchmark share: the problems, the commands, and Markdown tables."""

import subprocess
import sys
from functools import cache
from pathlib import Path
from typing import Any

import yaml
from processes import Run, fastest, in_turns, measure

from cutdg._runtime.yaml_files import read_yaml

ROOT = Path(__file__).parent.parent
CUTDG = [sys.executable, "-m", "cutdg"]
STAGES = ("mesh", "quadrature", "assembly", "solve", "errors")
_ELLIPSOID = {
    "box": [[-1, 1]] * 3,
    "level_set": "sqrt(x^2 + 1.3*y^2 + 1.6*z^2) - 0.83",
    "exact": "sin(3*x)*cos(2*y)*exp(z)",
}


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(title: str, *cells: str) -> None:
    print(f"\n### {title}\n")
    row(*cells)
    row(*["---"] * len(cells))


def problem_keys(name: str, **changes: Any) -> dict[str, Any]:
    if name == "ellipsoid":
        return _ELLIPSOID | changes
    return read_yaml(ROOT / "config" / "problems" / f"{name}.yaml") | changes


def problem_file(folder: Path, name: str, **changes: Any) -> Path:
    path = folder / f"{name}_{changes.get('cells', '')}.yaml"
    keys = {key: value for key, value in problem_keys(name, **changes).items() if value is not None}
    path.write_text(yaml.safe_dump(keys))
    return path


def ours(path: Path, repeats: int = 3) -> Run:
    """The first of the runs also compiles what this case needs."""
    return fastest(repeats, [*CUTDG, "solve", "--json", path], path.parent)


def peer(script: str, path: Path, method: str, limit: float | None = None) -> Run | None:
    command: list[str | Path] = [peer_python(), ROOT / "benchmarks" / script, path, method]
    return measure(command, ROOT, limit, PYTHONPATH=str(ROOT))


def best_peer(script: str, path: Path) -> Run:
    """Run the peer's CG, and its direct solver for no longer."""
    first = peer(script, path, "cg")
    assert first
    runs = [first, peer(script, path, "direct", first.seconds)]
    return min(filter(None, runs), key=lambda run: run.seconds)


def race(own: Path, script: str, theirs: Path, best: Run) -> list[Run]:
    """Time cutdg against the peer with the solver of its ``best`` run."""
    rounds, method = 5 if best.seconds < 10 else 3, best.result["solver"]
    return in_turns(rounds, lambda: ours(own, 1), lambda: peer(script, theirs, method))


def stage_table(title: str, runs: dict[str, tuple[Run, Run]]) -> None:
    header(title, "problem", "start and exit", *STAGES, "estimate", "iterations")
    for label, pair in runs.items():
        seconds = [run.result["seconds"] for run in pair]
        rest = [run.seconds - sum(own.values()) for run, own in zip(pair, seconds, strict=True)]
        times = [rest, *([own[stage] for own in seconds] for stage in STAGES)]
        counts = " / ".join(str(run.result["iterations"]) for run in pair)
        row(
            label,
            *(f"{a:.2f} / {b:.2f}" for a, b in times),
            f"{seconds[0]['estimate']:.2f}",
            counts,
        )


@cache
def peer_python() -> Path:
    """Install the peers apart, so that their libraries never meet PETSc's."""
    python = ROOT / ".venv/peer/bin/python"
    subprocess.run([sys.executable, "-m", "venv", python.parents[1]], check=True)
    requirements = ROOT / "benchmarks/requirements.txt"
    subprocess.run([python, "-m", "pip", "install", "-qr", requirements], check=True)
    return python
