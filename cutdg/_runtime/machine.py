"""The memory and cores that this process may use, given the node and its control groups."""

import math
import os
import re
import socket
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import psutil

PROCESS = Path("/proc/self")


@cache
def memory_limits(process: Path = PROCESS) -> dict[str, float]:
    """Return each limit in bytes, under a name that is the same for all processes that share it."""
    host = socket.gethostname()
    limits = {host: float(psutil.virtual_memory().total)}
    for group in _groups("memory", process):
        for limit in _numbers(group / "memory.max") + _numbers(group / "memory.limit_in_bytes"):
            limits[f"{host}:{group}"] = limit
    return limits


def usable_cores(process: Path = PROCESS) -> int:
    """Return the number of cores that this process may run on, or its CPU quota if that is less."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min([cores or 1, *_quotas(process)])


@cache
def _quotas(process: Path) -> list[int]:
    quotas = []
    for group in _groups("cpu", process):
        version_1 = _numbers(group / "cpu.cfs_quota_us") + _numbers(group / "cpu.cfs_period_us")
        match _numbers(group / "cpu.max") or version_1:
            case [quota, period]:
                quotas.append(math.ceil(quota / period))
    return quotas


@cache
def _groups(controller: str, process: Path) -> list[Path]:
    """Return the folders of the process's control groups and of their ancestors.

    The limits of all these groups apply to the process.
    """
    memberships: dict[str, Path] = {}
    for line in _text(process / "cgroup").splitlines():
        _, controllers, group = line.split(":", 2)
        memberships |= dict.fromkeys(controllers.split(","), Path(group))
    folders = []
    for key, root, mount_point in _mounts(controller, process):
        if key in memberships and memberships[key].is_relative_to(root):
            below = memberships[key].relative_to(root)
            folders += [mount_point / path for path in (below, *below.parents)]
    return folders


def _mounts(controller: str, process: Path) -> Iterator[tuple[str, str, Path]]:
    """Yield each hierarchy's key in the file ``cgroup``, its mounted group and its mount point."""
    for line in _text(process / "mountinfo").splitlines():
        mount, _, file_system = (part.split(" ") for part in line.partition(" - "))
        root, mount_point = map(_unescaped, mount[3:5])
        if file_system[0] == "cgroup2":
            yield "", root, Path(mount_point)
        elif file_system[0] == "cgroup" and controller in file_system[-1].split(","):
            yield controller, root, Path(mount_point)


def _unescaped(field: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda octal: chr(int(octal[1], 8)), field)


def _numbers(path: Path) -> list[float]:
    """Return a file's numbers, without the "max" and "-1" that stand for no limit."""
    return [float(word) for word in _text(path).split() if word.isdecimal()]


def _text(path: Path) -> str:
    try:
        return os.fsdecode(path.read_bytes())
    except OSError:
        return ""
