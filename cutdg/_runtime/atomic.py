"""Write a file so that it appears under its name only when it is complete."""

import glob
import os
import re
import secrets
import socket
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

_WRITER = re.compile(r"\.partial-(?P<host>[0-9a-f]+)-(?P<process>\d+)-[0-9a-f]+(\.[^.]*)?$")
_SECONDS_UNTIL_ABANDONED = 24 * 3600


@contextmanager
def atomic(path: str | Path) -> Iterator[Path]:
    """Provide a scratch path that replaces ``path`` if, and only if, the block succeeds.

    Each writer has its own, so two jobs that make one file cannot mix their bytes.
    """
    path = Path(path)
    _remove_abandoned(path)
    writer = f"{_host()}-{os.getpid()}-{secrets.token_hex(2)}"
    scratch = path.with_name(f".{path.stem}.partial-{writer}{path.suffix}")
    try:
        yield scratch
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


def _remove_abandoned(path: Path) -> None:
    """Remove what killed writers left. Of one on another node, only its silence tells."""
    for scratch in path.parent.glob(f".{glob.escape(path.stem)}.partial-*"):
        if writer := _WRITER.search(scratch.name):
            has_ended = writer["host"] == _host() and not psutil.pid_exists(int(writer["process"]))
            with suppress(OSError):  # it has just finished, or is another user's
                if has_ended or time.time() - scratch.stat().st_mtime > _SECONDS_UNTIL_ABANDONED:
                    scratch.unlink()


def _host() -> str:
    return f"{zlib.crc32(socket.gethostname().encode()):x}"
