"""What a run was made with."""

import platform
import re
import subprocess
import time
from importlib import metadata
from pathlib import Path

import pandas as pd
import psutil

from cutdg import __version__

_PACKAGES = (
    "snakemake",
    "numpy",
    "scipy",
    "numba",
    "petsc4py",
    "slepc4py",
    "pyamg",
    "pyvista",
    "pandas",
    "seaborn",
)


def provenance(root: Path, results: Path, solvers: list[str]) -> dict[str, str]:
    installed = {
        distribution.name.lower(): distribution.version for distribution in metadata.distributions()
    }
    versions = [f"{name} {installed[name]}" for name in _PACKAGES if name in installed]
    jobs = [
        pd.read_csv(path, sep="\t")["s"].sum() for path in (results / "benchmarks").rglob("*.tsv")
    ]
    elapsed = time.time() - (results / "started").stat().st_mtime
    return {
        "Commit": _commit(root),
        "Packages": ", ".join(
            [f"cutdg {__version__}", f"Python {platform.python_version()}", *versions]
        ),
        "Solvers": ", ".join(solvers),
        "Hardware": hardware(),
        "Run time": f"{elapsed:.0f} s for the run that wrote this page; "
        f"{sum(jobs):.0f} s in {len(jobs)} timed jobs",
    }


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    memory = psutil.virtual_memory().total / 2**30
    return (
        f"{model[1] if model else platform.machine()}, {psutil.cpu_count()} cores, {memory:.0f} GiB"
    )


def _commit(root: Path) -> str:
    def git(*arguments: str) -> str:
        return subprocess.run(
            ["git", "-C", root, *arguments], capture_output=True, text=True, check=False
        ).stdout.strip()

    if not (root / ".git").exists():
        return f"none: release {__version__}, outside a checkout"
    changed = git("status", "--porcelain", "--", "Snakefile", "cutdg", "workflow", "config")
    return git("rev-parse", "--short=12", "HEAD") + " with uncommitted changes" * bool(changed)
