"""Time whole processes, and watch their memory."""

import json
import os
import signal
import subprocess
import tempfile
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil


@dataclass(frozen=True)
class Run:
    """Peak memory is in GB: of the largest process, and of all of them at once."""

    seconds: float
    largest: float
    together: float
    output: str

    @property
    def result(self) -> dict[str, Any]:
        return json.loads(self.output.splitlines()[-1])


def measure(
    command: Sequence[str | Path], cwd: Path, limit: float | None = None, **environment: str
) -> Run | None:
    """Run a command. Return ``None`` if it was stopped after ``limit`` seconds."""
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        start, ended, together = time.perf_counter(), threading.Event(), [0]
        options: dict[str, Any] = {
            "cwd": cwd,
            "env": os.environ | environment,
            "start_new_session": True,
        }
        process = subprocess.Popen(command, stdout=output, stderr=errors, **options)

        def watch() -> None:
            while not ended.wait(0.25):
                with suppress(psutil.Error, ProcessLookupError):
                    family = [
                        parent := psutil.Process(process.pid),
                        *parent.children(recursive=True),
                    ]
                    together.append(sum(member.memory_info().rss for member in family))
                    if limit and time.perf_counter() - start > limit:
                        os.killpg(process.pid, signal.SIGKILL)

        threading.Thread(target=watch, daemon=True).start()
        try:
            _, status, usage = os.wait4(process.pid, 0)
        except KeyboardInterrupt:
            os.killpg(process.pid, signal.SIGKILL)
            raise
        seconds, process.returncode = time.perf_counter() - start, os.waitstatus_to_exitcode(status)
        ended.set()
        if process.returncode and limit and seconds > limit:
            return None
        output.seek(0)
        errors.seek(0)
        if process.returncode:
            raise RuntimeError(f"{' '.join(map(str, command))} failed:\n{errors.read()[-3000:]}")
        return Run(seconds, usage.ru_maxrss * 1024 / 1e9, max(together) / 1e9, output.read())


def fastest(repeats: int, command: Sequence[str | Path], cwd: Path, **environment: str) -> Run:
    """Return the quickest of several runs, which is the least disturbed."""
    runs = [measure(command, cwd, None, **environment) for _ in range(repeats)]
    return min(filter(None, runs), key=lambda run: run.seconds)


def in_turns(rounds: int, *contenders: Callable[[], Run | None]) -> list[Run]:
    """Return each one's median run. Taking turns, they meet the machine in the same states."""
    runs = [[run() for run in contenders] for _ in range(rounds)]
    columns = (filter(None, own) for own in zip(*runs, strict=True))
    return [sorted(own, key=lambda run: run.seconds)[rounds // 2] for own in columns]
