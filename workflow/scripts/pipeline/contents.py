"""Make jobs depend on the contents of files, regardless of their modification times.

Snakemake looks at a file's content only if the file is newer than the output, and `mv`, `cp -p` and
`rsync` keep old times. It does rerun a job whose parameters have changed, so each rule has a digest
of its code and of its data files among its parameters.
"""

import ast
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


def source_digest(paths: Iterable[str | Path]) -> str:
    """Return a short hash of source files. Python's comments, docstrings and layout are ignored."""
    hashes = (_syntax_digest(path, file_digest(path)) for path in map(Path, paths))
    return hashlib.sha256(" ".join(hashes).encode()).hexdigest()[:24]


@cache
def _syntax_digest(path: Path, content: str) -> str:
    """Return the hash of a Python file's syntax tree, or else the hash of its ``content``."""
    if path.suffix != ".py" or not content:
        return content
    try:
        tree = ast.parse(path.read_bytes())
    except (SyntaxError, ValueError):  # the job that imports the file reports this
        return content
    _remove_docstrings(tree)
    return hashlib.sha256(ast.dump(tree, annotate_fields=False).encode()).hexdigest()


def _remove_docstrings(node: ast.AST) -> None:
    if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef):
        if ast.get_docstring(node, clean=False) is not None:
            del node.body[0]
        for child in node.body:
            _remove_docstrings(child)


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
    """Return the shape and mesh files that problems' ``keys`` name, at any depth."""
    if isinstance(keys, Mapping):
        if any(isinstance(keys.get(name), str) for name in PATH_KEYS):
            return list(map(str, shape_files(keys)))
        mesh = mesh_path(keys["mesh"], Path()) if keys.get("mesh") else None
        return sorted({*problem_files(list(keys.values())), *[str(mesh)] * bool(mesh)})
    if isinstance(keys, list):
        return sorted({path for value in keys for path in problem_files(value)})
    return []
