"""Prepare the scheduling of a run's jobs, by Snakemake or on a cluster."""

import shlex
import shutil
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

from cutdg.exceptions import InputError

_PATIENCE_SECONDS = 300
_NEVER_REACHED = 100  # jobs a second: Snakemake's default limit


def lift_idle_rate_limit(workflow: Any) -> None:
    """Under a limit, each job that ends leaves a timer which reruns the scheduler every second.

    That takes a quarter of a core after a hundred jobs, and no option turns the limit off.
    """
    limit = getattr(workflow.scheduler, "job_rate_limiter", None)
    if workflow.local_exec and limit and limit.max_jobs >= _NEVER_REACHED * limit.timespan:
        workflow.scheduler.job_rate_limiter = None


def quote_status_command(workflow: Any) -> None:
    """Snakemake gives a profile's script its full path, and cluster-generic runs that unquoted."""
    settings = workflow.executor_settings
    if (command := getattr(settings, "status_cmd", None)) and shutil.which(command):
        settings.status_cmd = shlex.quote(command)


def cancel_leftover_jobs(workflow: Any) -> None:
    """End the jobs of a killed run that this run is about to repeat.

    Adopting them instead would record their results under settings that may have changed since.
    """
    repeated = workflow.dag.needrun_jobs()
    jobs = sorted(
        {id_ for job in repeated for id_ in workflow.persistence.external_jobids(job) if id_}
    )
    if not jobs:
        return
    command = getattr(workflow.executor_settings, "cancel_cmd", None) or "scancel"
    if not shutil.which(command):
        return
    if Path(command).name == "scancel":
        _cancel_in_slurm({job.partition(";")[0] for job in jobs})
    else:
        subprocess.run([command, *jobs], check=False)  # it fails for jobs that have ended


def _cancel_in_slurm(jobs: set[str]) -> None:
    """Wait until they are gone, since a job that is ending removes its outputs."""
    if not (alive := jobs & _slurm_jobs_here()):
        return
    listed = ", ".join(sorted(alive))
    print(f"cutdg: cancelling the jobs of a killed run: {listed}", file=sys.stderr)
    subprocess.run(["scancel", *alive], check=False)
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while alive & _slurm_jobs_here():
        if time.monotonic() > deadline:
            raise InputError(f"the jobs {listed} of a killed run have not ended; try again later")
        time.sleep(1)


def _slurm_jobs_here() -> set[str]:
    """Slurm reuses numbers, so only a job of this user in this folder can be ours."""
    command = ["squeue", "--me", "--noheader", "--format=%i %Z"]
    queue = subprocess.run(command, capture_output=True, text=True, check=False)
    if queue.returncode:
        raise InputError(f"cannot tell whether a killed run's jobs have ended: {queue.stderr}")
    rows = (line.partition(" ") for line in queue.stdout.splitlines())
    return {job for job, _, folder in rows if Path(folder).resolve() == Path.cwd()}
