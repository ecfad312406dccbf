"""Make jobs depend on what files contain, whatever their dates.

Snakemake looks at a file's content only if its date is newer than the output's, which `mv`,
`cp -p` and `rsync` defeat. It does rerun a job whose parameters have changed, so each rule has a
digest of its code and of its data files among its parameters.
"""

import hashlib
from collections.abc import Iterable, Mapping
from functools import cache
from pathlib import Path
from typing import Any

from cutdg.mesh.mesh_files import mesh_path
from cutdg.shapes.sources import PATH_KEYS, shape_files


def digest(paths: Iterable[str | Path]) -> str:
    """Return a short hash of the contents of some files."""
    return hashlib.sha256(" ".join(map(file_digest, paths)).encode()).hexdigest()[:24]


def file_digest(path: str | Path) -> str:
    """Return a file's SHA-256, or "" if it cannot be read. Snakemake or the job then says why."""
    try:
        status = Path(path).stat()
        return _digest_of_version(path, status.st_ino, status.st_ctime_ns)
    except OSError:
        return ""


@cache
def _digest_of_version(path: str | Path, inode: int, changed: int) -> str:
    """Hash a file once for each of its versions. Many cases may name one large file."""
    with Path(path).open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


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
