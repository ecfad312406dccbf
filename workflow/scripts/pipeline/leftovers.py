"""Cancel the Slurm jobs that outlived a killed run, before this run repeats them."""

import os
import re
import shutil
import subprocess
import sys
import time
from pathlib import Path

from filelock import FileLock, Timeout

from cutdg.exceptions import InputError

_STATE = Path(".snakemake/cutdg")
_UNFINISHED = _STATE / "unfinished"
_LOCK = FileLock(_STATE / "unfinished.lock", thread_local=False)
_PATIENCE_SECONDS = 300
# What the profiles `cluster-generic` and `slurm` call their jobs.
_RULES = (
    "mesh quadrature temporary_quadrature assembly solve distributed condition stability "
    "approximation method picture animation"
)
_JOB_NAME = re.compile(rf"cutdg(-({_RULES.replace(' ', '|')})|_[0-9a-f-]{{36}})")


def begin_run() -> None:
    """Mark this run as unfinished. A marker whose lock is free was left by a killed run."""
    _STATE.mkdir(parents=True, exist_ok=True)
    try:
        _LOCK.acquire(timeout=0)
    except (Timeout, NotImplementedError):  # another run is alive, or may be
        return
    if _UNFINISHED.exists() and shutil.which("squeue") and (jobs := _queued_jobs()):
        _cancel(jobs)
    _UNFINISHED.touch()


def end_run() -> None:
    if _LOCK.is_locked:
        _UNFINISHED.unlink(missing_ok=True)
        _LOCK.release()


def _cancel(jobs: set[str]) -> None:
    """Cancel jobs and wait until they are gone, since a job removes its outputs as it ends."""
    listed = ", ".join(sorted(jobs))
    print(f"cutdg: cancelling the jobs of a killed run: {listed}", file=sys.stderr)
    subprocess.run(["scancel", *jobs], check=False)
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while jobs & _queued_jobs():
        if time.monotonic() > deadline:
            raise InputError(f"the jobs {listed} of a killed run have not ended; try again later")
        time.sleep(1)


def _queued_jobs() -> set[str]:
    """Return this user's jobs that the workflow submitted from this folder."""
    command = ["squeue", "--me", "--noheader", "--format=%i|%j|%Z"]
    queue = subprocess.run(command, capture_output=True, text=True, check=False)
    if queue.returncode:
        print(f"cutdg: a killed run may have left jobs: {queue.stderr.strip()}", file=sys.stderr)
    rows = (line.split("|", 2) for line in queue.stdout.splitlines())
    ours = (row for row in rows if _JOB_NAME.fullmatch(row[1]))
    here = {job for job, _, folder in ours if Path(folder).resolve() == Path.cwd()}
    return here - {os.environ.get("SLURM_JOB_ID")}
