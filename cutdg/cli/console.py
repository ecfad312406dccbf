"""Code shared by the commands: exit status, messages, and a clean standard output."""

import atexit
import logging
import os
import signal
import sys
import threading
import traceback
import warnings
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, partial
from logging.handlers import MemoryHandler
from pathlib import Path
from typing import Any

from cutdg._runtime.failures import WAITING
from cutdg._runtime.launchers import world
from cutdg._runtime.lifetime import collect_rarely, keep_freed_memory
from cutdg._runtime.signals import repeated_interrupts
from cutdg.exceptions import InputError, SolveError

_QUIET_SECONDS = 2


def run(command: Callable[[Namespace, Any], None], options: Namespace) -> int:
    """Call a command with the launcher's communicator, if there is one, and return the status."""
    # Otherwise each of three BLAS libraries would start threads that busy-wait.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    collect_rarely()
    keep_freed_memory()
    comm = None
    try:
        with repeated_interrupts():
            from cutdg._runtime.ranks import Ranks  # loads NumPy, and with it BLAS

            comm = world()
            WAITING.set(partial(_aborting, options.file, comm))
            with Ranks(comm).together():
                command(options, comm)
    except BrokenPipeError:  # the reader has closed the pipe, as `head` does
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # for what Python still flushes
        return 128 + signal.SIGPIPE
    except (Exception, KeyboardInterrupt) as error:
        message, status = _described(error, options.file)
        if comm is None or comm.rank == 0:
            _say(message)
        return status
    return 0


def _described(error: BaseException, file: Path) -> tuple[str, int]:
    """Return the message and the exit status for an error."""
    match error:
        case InputError():
            return str(error), 2
        case SolveError() | OSError():
            return f"{file}: {error}", 1
        case MemoryError():
            return f"{file}: out of memory; use fewer cells or more MPI ranks", 1
        case KeyboardInterrupt():
            return "interrupted", 130
    return "".join(traceback.format_exception(error)), 1


@contextmanager
def _aborting(file: Path, comm: Any, error: BaseException) -> Iterator[None]:
    """Abort all ranks if passing an error to them, inside the block, takes over two seconds."""

    def abort() -> None:
        message, status = _described(error, file)
        _say(f"rank {comm.rank}: {message}")
        comm.Abort(status)

    timer = threading.Timer(2 + comm.rank / comm.size, abort)
    timer.start()
    try:
        yield
    finally:
        timer.cancel()


def _say(message: str) -> None:
    """Print a line to stderr in one write, or mpiexec may mix part of it into the stdout."""
    print(f"cutdg: {message}\n", end="", file=sys.stderr, flush=True)


def check_target(flag: str, path: Path | None, suffix: str) -> None:
    """Raise `InputError` unless ``path`` is ``None``, or has the suffix and a writable folder."""
    if path is None:
        return
    if path.suffix.lower() != suffix or path.is_dir():
        raise InputError(f"{flag}: '{path}' must be a file whose name ends in {suffix}")
    if not path.parent.is_dir() or not os.access(path.parent, os.W_OK):
        raise InputError(f"{flag}: the folder '{path.parent}' does not exist or is not writable")


@contextmanager
def messages(progress: bool) -> Iterator[None]:
    """Show each warning as one line, and show progress once the work has taken two seconds."""
    stream = logging.StreamHandler()
    stream.setFormatter(logging.Formatter("cutdg: %(message)s"))
    held_back = MemoryHandler(1000, target=stream, flushOnClose=False)

    def release() -> None:
        held_back.flushLevel = logging.INFO
        held_back.flush()

    @cache
    def show_once(warning: str) -> None:
        _say(f"warning: {warning}")

    logger, timer = logging.getLogger("cutdg"), threading.Timer(_QUIET_SECONDS, release)
    logger.addHandler(held_back)
    logger.setLevel(logging.INFO)
    if progress:
        timer.start()
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: show_once(str(message))
            yield
    finally:
        timer.cancel()
        logger.removeHandler(held_back)
        held_back.close()


@contextmanager
def stdout_to_stderr() -> Iterator[None]:
    """Redirect stdout to stderr, so that PETSc's monitors, printed from C, stay out of the JSON."""
    atexit.register(_leave_stdout)
    original = os.dup(1)
    os.dup2(2, 1)
    try:
        yield
    finally:
        os.dup2(original, 1)
        os.close(original)


def _leave_stdout() -> None:
    """Redirect stdout for good, since PETSc prints ``-log_view`` after Python's exit handlers."""
    with suppress(OSError, ValueError):  # a closed stream has nothing left to protect
        sys.stdout.flush()
        os.dup2(2, 1)
