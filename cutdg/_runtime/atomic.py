"""Write a file so that it appears under its name only when it is complete."""

import glob
import os
import re
import secrets
import signal
import socket
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from cutdg._runtime.signals import handling

_WRITER = re.compile(r"\.partial-(?P<host>[0-9a-f]+)-(?P<process>\d+)-[0-9a-f]+(\.[^.]*)?$")
_SECONDS_UNTIL_ABANDONED = 24 * 3600
_unfinished: set[Path] = set()


@contextmanager
def atomic(path: str | Path) -> Iterator[Path]:
    """Provide a scratch path that replaces ``path`` if, and only if, the block succeeds.

    Each writer has its own scratch file, so two jobs that write one path cannot mix their bytes.
    SIGTERM and SIGHUP remove the scratch file before they end the process, unless the program has
    its own handlers.
    """
    path = Path(path)
    _remove_abandoned(path)
    writer = f"{_host()}-{os.getpid()}-{secrets.token_hex(2)}"
    scratch = path.with_name(f".{path.stem}.partial-{writer}{path.suffix}")
    with (
        handling(signal.SIGTERM, _terminate, signal.SIG_DFL),
        handling(signal.SIGHUP, _terminate, signal.SIG_DFL),
    ):
        try:
            _unfinished.add(scratch)
            yield scratch
            scratch.replace(path)
        except OSError as error:
            if not error.errno or str(error.filename or scratch) != str(scratch):
                raise
            raise OSError(error.errno, f"cannot write '{path}': {error.strerror}") from None
        finally:
            with suppress(OSError):  # it was renamed, or could not be made
                scratch.unlink()
            _unfinished.discard(scratch)


def _terminate(number: int, _: object) -> None:
    for scratch in list(_unfinished):
        with suppress(OSError):
            scratch.unlink()
    signal.signal(number, signal.SIG_DFL)
    signal.raise_signal(number)


def _remove_abandoned(path: Path) -> None:
    """Remove the scratch files of killed writers. Those of other nodes are judged by age alone."""
    for scratch in path.parent.glob(f".{glob.escape(path.stem)}.partial-*"):
        if writer := _WRITER.search(scratch.name):
            has_ended = writer["host"] == _host() and not psutil.pid_exists(int(writer["process"]))
            with suppress(OSError):  # it has just finished, or is another user's
                if has_ended or time.time() - scratch.stat().st_mtime > _SECONDS_UNTIL_ABANDONED:
                    scratch.unlink()


def _host() -> str:
    return f"{zlib.crc32(socket.gethostname().encode()):x}"
