"""Describe the commit, packages, solvers and hardware of a run, and the time that it took."""

import json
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
    times = [f"{sum(jobs):.0f} s in {len(jobs)} timed jobs"]
    if (started := results / "started").exists():  # Snakemake skips `onstart` in a module
        elapsed = time.time() - started.stat().st_mtime
        times.insert(0, f"{elapsed:.0f} s for the run that wrote this page")
    return {
        "Commit": _commit(root),
        "Packages": ", ".join(
            [f"cutdg {__version__}", f"Python {platform.python_version()}", *versions]
        ),
        "Solvers": ", ".join(solvers),
        "Hardware": hardware(),
        "Run time": "; ".join(times),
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
        return _installed_commit() or f"unknown: version {__version__}, outside a checkout"
    changed = git("status", "--porcelain", "--", "Snakefile", "cutdg", "workflow", "config")
    return git("rev-parse", "--short=12", "HEAD") + " with uncommitted changes" * bool(changed)


def _installed_commit() -> str | None:
    """Return the commit that pip recorded, if it installed cutdg from a repository (PEP 610)."""
    try:
        origin = json.loads(metadata.distribution("cutdg").read_text("direct_url.json") or "{}")
    except metadata.PackageNotFoundError:
        return None
    return origin.get("vcs_info", {}).get("commit_id", "")[:12] or None
