"""``cutdg solve``: from a problem file to a summary, on one process or under mpiexec."""

import atexit
import json
import logging
import os
import signal
import sys
import threading
import time
import traceback
import warnings
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from logging.handlers import MemoryHandler
from pathlib import Path
from typing import Any

from cutdg._runtime.launchers import world
from cutdg._runtime.lifetime import collect_rarely, keep_freed_memory
from cutdg.exceptions import InputError, SolveError

_QUIET_SECONDS = 2
_LABELS = {
    "unknowns": "unknowns",
    "volume": "volume",
    "file_volume": "volume in the file",
    "surface": "surface",
    "integral": "integral of u",
    "energy": "energy",
    "minimum": "minimum of u",
    "maximum": "maximum of u",
    "error_l2": "L2 error",
    "error_h1": "H1 error",
    "error_energy": "energy error",
    "error_estimate": "error estimate",
    "refinements": "refinements",
    "condition": "condition number",
    "solver": "solver",
    "iterations": "iterations",
}


def solve_file(options: Namespace) -> int:
    # Three BLAS libraries would each start threads that spin.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    collect_rarely()
    keep_freed_memory()
    comm = None
    try:
        comm = world()
        _run(options, comm)
    except InputError as error:
        return _fail(str(error), 2, comm)
    except SolveError as error:
        return _fail(f"{options.file}: {error}", 1, comm)
    except MemoryError:
        return _fail(f"{options.file}: out of memory; use fewer cells or more MPI ranks", 1, comm)
    except BrokenPipeError:  # the reader has seen enough, as `head` has
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # for what Python still flushes
        return 128 + signal.SIGPIPE
    except OSError as error:
        return _fail(f"{options.file}: {error}", 1, comm)
    except KeyboardInterrupt:
        return _fail("interrupted", 130, comm)
    except Exception:
        if comm is None:
            raise
        return _fail(traceback.format_exc(), 1, comm)
    return 0


def _run(options: Namespace, comm: Any) -> None:
    # Imported late, so that bad input is refused before the stages load.
    from cutdg._runtime.messages import blaming
    from cutdg.problem.problem import Problem

    speaks = comm is None or comm.rank == 0
    picture = Path(f"{options.file.stem}.png") if options.plot is True else options.plot
    _check_target("--output", options.output, ".vtu")
    _check_target("--plot", picture, ".png")
    problem = Problem.from_file(options.file)

    from cutdg.driver.solve import solve

    with blaming(options.file), _messages(speaks and not options.quiet), _stdout_to_stderr():
        result = solve(problem, condition=options.condition, comm=comm)
        if options.output:
            result.write_vtu(options.output)
        if picture:
            result.plot(picture)
    if speaks:
        summary = result.summary()
        text = json.dumps(summary) if options.json else _readable(summary, options.output, picture)
        print(text, flush=True)


def _fail(message: str, status: int, comm: Any) -> int:
    """Print the message once, and end the ranks that would otherwise wait for this one."""
    if comm is not None:
        from mpi4py import MPI

        # The work uses a duplicate, so this barrier cannot pair with one of its collectives.
        everyone_failed = MPI.COMM_WORLD.Ibarrier()
        deadline = time.monotonic() + 2 + comm.rank / comm.size
        while not everyone_failed.Test():
            if time.monotonic() > deadline:
                print(f"cutdg: rank {comm.rank}: {message}", file=sys.stderr, flush=True)
                MPI.COMM_WORLD.Abort(status)
            time.sleep(0.01)
    if comm is None or comm.rank == 0:
        print(f"cutdg: {message}", file=sys.stderr, flush=True)
    return status


def _check_target(flag: str, path: Path | None, suffix: str) -> None:
    if path is None:
        return
    if path.suffix.lower() != suffix or path.is_dir():
        raise InputError(f"{flag}: '{path}' must be a file whose name ends in {suffix}")
    if not path.parent.is_dir() or not os.access(path.parent, os.W_OK):
        raise InputError(f"{flag}: the folder '{path.parent}' does not exist or is not writable")


@contextmanager
def _messages(progress: bool) -> Iterator[None]:
    """Show warnings plainly, and progress once the work has taken a while."""
    stream = logging.StreamHandler()
    stream.setFormatter(logging.Formatter("cutdg: %(message)s"))
    held_back = MemoryHandler(1000, target=stream, flushOnClose=False)

    def release() -> None:
        held_back.flushLevel = logging.INFO
        held_back.flush()

    @cache
    def show_once(warning: str) -> None:
        print(f"cutdg: warning: {warning}", file=sys.stderr)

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
def _stdout_to_stderr() -> Iterator[None]:
    """Keep PETSc's monitors, which print from C, out of the JSON."""
    atexit.register(_leave_stdout)
    original = os.dup(1)
    os.dup2(2, 1)
    try:
        yield
    finally:
        os.dup2(original, 1)
        os.close(original)


def _leave_stdout() -> None:
    """PETSc prints ``-log_view`` as the process ends, after Python's own exit handlers."""
    with suppress(OSError, ValueError):  # a closed stream has nothing left to protect
        sys.stdout.flush()
        os.dup2(2, 1)


def _readable(summary: dict[str, Any], *written: Path | None) -> str:
    rows = {
        label: f"{summary[key]:.6g}" if isinstance(summary[key], float) else str(summary[key])
        for key, label in _LABELS.items()
        if key in summary
    }
    if summary.get("condition_resolved") is False:
        rows["condition number"] += " (beyond what double precision resolves)"
    rows |= {f"flux {name}": f"{flux:.6g}" for name, flux in summary["fluxes"].items()}
    for number, value in enumerate(summary["probes"], 1):
        rows[f"probe {number}"] = "outside the domain" if value is None else f"{value:.6g}"
    for name, material in summary["materials"].items():
        known = [f"{key} {value:.6g}" for key, value in material.items() if value is not None]
        rows[f"material {name}"] = ", ".join(known)
    rows["seconds"] = ", ".join(
        f"{stage} {value:.2f}" for stage, value in summary["seconds"].items()
    )
    if any(written):
        rows["written"] = ", ".join(str(path) for path in written if path)
    width = max(map(len, rows))
    return "\n".join(f"{label:<{width}}  {value}" for label, value in rows.items())
