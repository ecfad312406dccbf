"""Make jobs depend on what their input files hold.

Snakemake looks at a file's content only if its date is newer than the output's, which `mv`,
`cp -p` and `rsync` defeat. It does rerun a job whose list of inputs has changed.
"""

import hashlib
import os
from collections.abc import Iterable, Mapping
from functools import cache
from pathlib import Path
from typing import Any

from cutdg.problem.mesh_files import mesh_path
from cutdg.shapes.sources import PATH_KEYS, shape_files

_STAMPS = Path(".snakemake/cutdg/contents")


def tracked(paths: Iterable[str | Path]) -> list[str]:
    """Return the paths, and an empty file whose path is made from their contents."""
    names = list(map(str, paths))
    # Only the stamp's name counts, so making it again reruns nothing.
    return [*names, _stamp(names, date=0)] if names else []


def code_stamp(paths: Iterable[str | Path]) -> str:
    """Return only that file, as old as the newest of them.

    Snakemake's planning and scheduling grow with the inputs, and a stage has a hundred sources.
    """
    names = list(map(str, paths))
    return _stamp(names, max(Path(name).stat().st_mtime for name in names))


def _stamp(names: list[str], date: float) -> str:
    # A folder of its own: Snakemake misses a file that appears in a folder it has already listed.
    stamp = _STAMPS / hashlib.sha256(b"".join(map(_digest, names))).hexdigest()[:24] / "stamp"
    if not stamp.exists():
        stamp.parent.mkdir(parents=True, exist_ok=True)
        stamp.touch()
        os.utime(stamp, (date, date))
    return str(stamp)


def problem_files(keys: Any) -> list[str]:
    """Return the files that some problems read, wherever among their keys those stand."""
    if isinstance(keys, Mapping):
        if any(isinstance(keys.get(name), str) for name in PATH_KEYS):
            return list(map(str, shape_files(keys)))
        mesh = mesh_path(keys["mesh"], Path()) if keys.get("mesh") else None
        return sorted({*problem_files(list(keys.values())), *[str(mesh)] * bool(mesh)})
    if isinstance(keys, list):
        return sorted({path for value in keys for path in problem_files(value)})
    return []


@cache
def _digest(name: str) -> bytes:
    try:
        with Path(name).open("rb") as stream:
            return hashlib.file_digest(stream, "sha256").digest()
    except OSError:  # Snakemake, or the job, says what is wrong with the file
        return b""
