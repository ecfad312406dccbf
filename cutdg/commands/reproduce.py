"""``cutdg reproduce``: run the workflow that comes with the package, in the current folder."""

import argparse
import hashlib
import importlib.util
import io
import json
import os
import re
import subprocess
import sys
from contextlib import redirect_stderr, redirect_stdout, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from cutdg.commands.progress import LOGGER, SHOWS_LOGS, Progress

_STATE = Path(".snakemake/cutdg")
_NEEDED = ("snakemake", "pandas", "seaborn")
_OUTPUT_OPTIONS = ("verbose", "printshellcmds", "dryrun", "debug_dag", "logger", "debug")


def workflow_root() -> Path:
    """Return the folder of the Snakefile: inside an installed wheel, or else the checkout."""
    package = Path(__file__).parent.parent
    return package / "_paper" if (package / "_paper").is_dir() else package.parent


def reproduce(arguments: list[str]) -> int:
    if missing := [name for name in _NEEDED if not importlib.util.find_spec(name)]:
        print(
            f"cutdg: {', '.join(missing)} not found; install cutdg's 'workflow' extra",
            file=sys.stderr,
        )
        return 2
    sys.path.append(str(workflow_root() / "workflow" / "plugins"))
    _STATE.mkdir(parents=True, exist_ok=True)
    _provide_cache()
    arguments = snakemake_arguments(arguments)
    # Cluster jobs and helper programs are found beside this interpreter, activated or not.
    os.environ["PATH"] = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    running = _STATE / "running"
    try:
        lock = FileLock(_STATE / "lock").acquire(timeout=0)
    except Timeout:
        print("cutdg: another run is using this folder", file=sys.stderr)
        return 1
    with lock:
        if running.exists():  # the last run was killed, and left Snakemake's lock behind
            command = [sys.executable, "-m", "snakemake", "--unlock", *arguments]
            subprocess.run(command, capture_output=True, check=False)
        running.touch()
        try:
            return _run(arguments)
        finally:
            running.unlink()


def _provide_cache() -> None:
    """Snakemake needs a cache that it can write to, which a read-only home does not give."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "snakemake")
    with suppress(OSError):
        cache.mkdir(parents=True, exist_ok=True)
    if not os.access(cache, os.W_OK):
        os.environ["XDG_CACHE_HOME"] = str(_STATE.resolve() / "cache")


def _run(arguments: list[str]) -> int:
    """Run Snakemake behind a progress display, unless the arguments choose its output."""
    if (targets := _displayed_targets(arguments)) is None:
        return _snakemake(arguments)
    progress = Progress()
    LOGGER.addHandler(progress)
    os.environ[SHOWS_LOGS] = "1"
    status = 1
    try:
        status = _snakemake(["--logger", "cutdg", *arguments])
    finally:
        progress.finish(status == 0, targets)
        LOGGER.removeHandler(progress)
        del os.environ[SHOWS_LOGS]
    return status


def _displayed_targets(arguments: list[str]) -> list[str] | None:
    from snakemake.cli import parse_args

    try:
        with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
            _, options = parse_args(arguments)
    except (Exception, SystemExit):  # Snakemake will say why
        return None
    if options.quiet is not None or any(getattr(options, name) for name in _OUTPUT_OPTIONS):
        return None
    return list(options.targets) or ["all"]


def _snakemake(arguments: list[str]) -> int:
    from snakemake.cli import main

    try:
        main(arguments)
    except SystemExit as stop:
        return stop.code if isinstance(stop.code, int) else int(stop.code is not None)
    return 0


def snakemake_arguments(arguments: list[str]) -> list[str]:
    """Find our profiles by name, and keep config files from Snakemake's stricter reader."""
    parser = argparse.ArgumentParser(add_help=False, allow_abbrev=False)
    parser.add_argument("--profile", action="append", default=[])
    parser.add_argument("--configfile", "--configfiles", nargs="+", action="extend", default=[])
    ours, rest = parser.parse_known_args(arguments)
    root = workflow_root()
    profiles = root / "workflow" / "profiles"
    chosen = [
        profiles / name if (profiles / name).is_dir() else Path(name) for name in ours.profile
    ]
    smoke = [path for path in chosen if path.resolve() == (profiles / "smoke").resolve()]

    options = ["--workflow-profile", str(profiles / "default")]
    options += [word for path in chosen for word in ("--profile", str(path))]
    if ours.configfile:
        files = [root / "config" / "smoke.yaml"] * len(smoke) + [
            Path(name).resolve() for name in ours.configfile
        ]
        text = json.dumps({"include": list(map(str, files))}, ensure_ascii=False)
        stub = _STATE.resolve() / f"{hashlib.sha256(text.encode()).hexdigest()[:12]}.json"
        stub.write_text(text, encoding="utf-8")
        options += ["--configfile", str(stub)]
    if chosen == smoke and not any(
        re.match(r"--cores|--jobs|-[a-z]*[cj](\d|all|$)", word) for word in rest
    ):
        options += ["--cores", "all"]
    return [*options, "--snakefile", str(root / "Snakefile"), *rest]
