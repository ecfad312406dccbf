"""Keep compiled kernels on disk, under names that change with all that their code depends on."""

import hashlib
import os
import pickle
import stat
import sys
import zlib
from collections.abc import Callable, Hashable, Iterator
from contextlib import ExitStack, suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numpy as np
from llvmlite import binding as llvm

from cutdg.native.linker import ObjectCode, linked, numba_folder
from cutdg.native.reach import meaning, reached


def machine_code(
    function: Callable[..., Any], kinds: Hashable, arguments: tuple[Any, ...]
) -> Callable[..., Any]:
    """Load the version of a function for such arguments. Compile it if no process has yet."""
    digest = hashlib.blake2b(_toolchain(), digest_size=12)
    digest.update(repr((kinds, *map(meaning, reached(function)))).encode())
    name = f"{function.__name__}-{digest.hexdigest()}.kernel"
    for folder in _folders(function):
        if stored := _loaded(folder / name):
            return stored
    path = next((folder / name for folder in filter(_is_writable, _folders(function))), None)
    with ExitStack() as stack:
        if path:
            _wait_for_others(path, stack)
        return (path and _loaded(path)) or _compiled(function, arguments, path)


def _loaded(path: Path) -> Callable[..., Any] | None:
    """A damaged file counts as none."""
    with suppress(OSError):
        content = path.read_bytes()
        if content[:4] == _checksum(content[4:]) and content[4:]:
            return linked(ObjectCode(*pickle.loads(content[4:])))
    return None


def _compiled(
    function: Callable[..., Any], arguments: tuple[Any, ...], path: Path | None
) -> Callable[..., Any]:
    from cutdg.atomic import atomic
    from cutdg.native.compiler import compiled

    by_numba, code = compiled(function, arguments)
    if not (code and (ours := linked(code))):
        return by_numba
    if path:
        content = pickle.dumps(tuple(code))
        with suppress(OSError), atomic(path) as scratch:  # a full disk only costs the next job time
            scratch.write_bytes(_checksum(content) + content)
    return ours


def _checksum(content: bytes) -> bytes:
    return zlib.crc32(content).to_bytes(4, "big")


def _wait_for_others(path: Path, stack: ExitStack) -> None:
    """Let one job compile, and the others load. On a file system without locks, all compile."""
    from filelock import FileLock

    with suppress(OSError, NotImplementedError):
        stack.enter_context(FileLock(path.with_suffix(".lock")).acquire(poll_interval=0.01))


@cache
def _toolchain() -> bytes:
    """Describe the processor, and the programs and settings that make code for it."""
    processor = [llvm.get_process_triple(), llvm.get_host_cpu_name()]
    with suppress(RuntimeError):  # LLVM cannot ask every processor
        processor.append(llvm.get_host_cpu_features().flatten())
    settings = {n: v for n, v in os.environ.items() if n.startswith("NUMBA_") and "CACHE" not in n}
    versions = sys.version, np.__version__, llvmlite.__version__
    files = [*numba_folder().glob("_version.py"), *sorted(Path(__file__).parent.glob("*.py"))]
    sources = [file.read_bytes() for file in files]
    description = repr((processor, sorted(settings.items()), versions)).encode()
    return hashlib.blake2b(b"".join([description, *sources])).digest()


def _folders(function: Callable[..., Any]) -> Iterator[Path]:
    """Yield the places for kernels, the best first."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen, "cutdg")
    yield Path(function.__code__.co_filename).parent / "__pycache__"
    with suppress(RuntimeError):  # a user without a home
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "cutdg", "kernels")
    with suppress(OSError):
        yield _private_folder()


def _is_writable(folder: Path) -> bool:
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
        return os.access(folder, os.W_OK)
    return False


def _private_folder() -> Path:
    """The store holds code, so it must be in a folder that no one else can have filled."""
    import tempfile

    folder = Path(tempfile.gettempdir(), f"cutdg-kernels-{os.getuid()}")
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    if status.st_uid != os.getuid() or status.st_mode & (stat.S_IWGRP | stat.S_IWOTH):
        raise PermissionError(f"others can write to {folder}")
    return folder
