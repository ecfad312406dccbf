"""``cutdg reproduce``: run the workflow that comes with the package, in the current folder."""

import argparse
import hashlib
import importlib.util
import json
import os
import re
import runpy
import shlex
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

from filelock import FileLock, Timeout

from cutdg.cli.interruption import interruptible

_STATE = Path(".snakemake/cutdg")
_NEEDED = ("snakemake", "pandas", "seaborn")


def workflow_root() -> Path:
    """Return the folder of the Snakefile: inside an installed wheel, or else the checkout."""
    package = Path(__file__).parents[1]
    return package / "_paper" if (package / "_paper").is_dir() else package.parent


def reproduce(arguments: list[str]) -> int:
    """Run Snakemake on the workflow with these arguments, and return its exit status."""
    if missing := [name for name in _NEEDED if not importlib.util.find_spec(name)]:
        print(
            f"cutdg: {', '.join(missing)} not found; install cutdg's 'workflow' extra",
            file=sys.stderr,
        )
        return 2
    _STATE.mkdir(parents=True, exist_ok=True)
    cache = _provide_cache()
    if shlex.quote(sys.executable) != sys.executable:
        _restart_through_link(cache, arguments)
    sys.path.append(str(workflow_root() / "workflow" / "plugins"))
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
            return interruptible(lambda: _snakemake(["--logger", "cutdg", *arguments]))
        finally:
            running.unlink()


def _snakemake(arguments: list[str]) -> int:
    """Run ``python -m snakemake`` in this process, so that the two end together."""
    sys.argv[1:] = arguments
    try:
        runpy.run_module("snakemake", run_name="__main__")
    except SystemExit as stop:
        return stop.code if isinstance(stop.code, int) else int(stop.code is not None)
    return 0


def _provide_cache() -> Path:
    """Return a writable cache folder for Snakemake: a local one if the home is read-only."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    with suppress(OSError):
        (cache / "snakemake").mkdir(parents=True, exist_ok=True)
    if not os.access(cache / "snakemake", os.W_OK):
        os.environ["XDG_CACHE_HOME"] = str(cache := _STATE.resolve() / "cache")
    return cache


def _restart_through_link(cache: Path, arguments: list[str]) -> None:
    """Restart Python through a link whose path needs no quotes, since Snakemake adds none."""
    for folder in (cache / "cutdg", Path(tempfile.gettempdir())):
        if shlex.quote(str(folder)) == str(folder):
            folder.mkdir(parents=True, exist_ok=True)
            link = folder / f"cutdg-python-{os.getuid()}-{_short_hash(sys.prefix)}"
            with suppress(FileExistsError):
                link.symlink_to(sys.prefix)
            if link.lstat().st_uid == os.getuid():
                python = str(link / Path(sys.executable).relative_to(sys.prefix))
                os.execv(python, [python, "-m", "cutdg", "reproduce", *arguments])


def _short_hash(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:12]


def snakemake_arguments(arguments: list[str]) -> list[str]:
    """Return Snakemake's arguments for those of ``cutdg reproduce``.

    The workflow's profiles are found by name. Config files are included through a JSON file, so
    that the workflow reads them and Snakemake's stricter reader does not.
    """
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
        stub = _STATE.resolve() / f"{_short_hash(text)}.json"
        stub.write_text(text, encoding="utf-8")
        options += ["--configfile", str(stub)]
    if chosen == smoke and not any(
        re.match(r"--cores|--jobs|-[a-z]*[cj](\d|all|$)", word) for word in rest
    ):
        options += ["--cores", "all"]
    return [*options, "--snakefile", str(root / "workflow" / "Snakefile"), *rest]
