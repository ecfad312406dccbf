"""Show a workflow's run as a progress line, its failures, and its summary."""

import logging
import shutil
import sys
import time
from pathlib import Path
from typing import Any

LOGGER = logging.getLogger("cutdg.workflow")
LOGGER.propagate = False
# Set for the jobs while a display shows the logs of failed ones.
SHOWS_LOGS = "CUTDG_SHOWS_LOGS"
_BAR = 20


class Progress(logging.Handler):
    """Takes Snakemake's records, each with the ``text`` that Snakemake would have printed."""

    def __init__(self) -> None:
        super().__init__()
        self.live = sys.stderr.isatty()
        self.start = time.monotonic()
        self.started = self.line_open = False
        self.done = self.total = self.tenths = 0
        self.names: dict[int, str] = {}
        self.running: list[int] = []
        self.failed: dict[int, list[str]] = {}
        self.errors: list[str] = []
        self.summaries: Path | None = None
        self.full_log = ""

    def emit(self, record: Any) -> None:
        event = getattr(record, "event", None)
        if record.levelno >= logging.ERROR and record.text not in self.errors:
            self.errors.append(record.text)
        if hasattr(record, "summaries"):
            self.summaries = Path(record.summaries)
        elif event == "workflow_started":
            self.started = True
        elif event == "run_info":
            self.total = record.stats["total"]
        elif event == "job_info":
            self.names[record.jobid] = " ".join([record.rule_name, *record.wildcards.values()])
            self.running.append(record.jobid)
        elif event == "job_finished":
            self._end(record.job_id)
            self.failed.pop(record.job_id, None)
        elif event == "job_error":
            if record.jobid in self.running:
                self._say(f"failed: {self.names[record.jobid]}")
            self._end(record.jobid)
            self.failed[record.jobid] = list(record.log)
        elif event == "progress":
            self.done, self.total = record.done, record.total
        elif record.text.startswith("Complete log"):
            self.full_log = record.text
        elif record.levelno == logging.WARNING or self._is_an_answer(record):
            self._say(record.text)
        self._draw()

    def finish(self, succeeded: bool, targets: list[str]) -> None:
        """End on what went wrong, or on the summaries of the targets."""
        if self.line_open:
            print(file=sys.stderr)
            self.line_open = False
        if self.full_log:
            self._say(self.full_log)
        if not succeeded:
            self._explain()
        elif self.started and self.summaries:
            for name in targets:
                if (path := self.summaries / f"{name}.txt").is_file():
                    self._say(_text_of(path))

    def _is_an_answer(self, record: Any) -> bool:
        """Options such as --unlock and --report run no job, and answer through the log."""
        if record.text.startswith("Nothing to be done"):
            return True
        is_plain = record.levelno == logging.INFO and getattr(record, "event", None) is None
        return is_plain and not self.started and not record.text.startswith("Assuming")

    def _explain(self) -> None:
        """Our own messages say all. After anything else, show Snakemake's errors and the logs."""
        logs = {path: _text_of(Path(path)) for paths in self.failed.values() for path in paths}
        messages = {path: _own_message(text) for path, text in logs.items()}
        explained = [any(messages[path] for path in paths) for paths in self.failed.values()]
        if not explained or not all(explained):
            for text in self.errors:
                self._say(text)
        for path, text in logs.items():
            if messages[path]:
                self._say(messages[path])
            elif text:
                self._say(f"{path}:\n{text}")

    def _end(self, job: int) -> None:
        self.running = [other for other in self.running if other != job]

    def _draw(self) -> None:
        """Redraw the line on a terminal; elsewhere add one for each tenth of the jobs."""
        if not self.total:
            return
        minutes, seconds = divmod(int(time.monotonic() - self.start), 60)
        bar = ("#" * (_BAR * self.done // self.total)).ljust(_BAR, ".")
        line = f"[{bar}] {self.done} of {self.total} jobs, {minutes}:{seconds:02}"
        if self.live:
            line += "  " + ", ".join(self.names[job] for job in self.running)
            width = shutil.get_terminal_size().columns - 1
            print(f"\r\033[K{line[:width]}", end="", file=sys.stderr, flush=True)
            self.line_open = True
        elif (tenths := 10 * self.done // self.total) > self.tenths:
            self.tenths = tenths
            self._say(line)

    def _say(self, text: str) -> None:
        print("\r\033[K" * self.line_open + text, file=sys.stderr, flush=True)
        self.line_open = False


def _text_of(path: Path) -> str:
    return path.read_text(encoding="utf-8", errors="replace").rstrip() if path.is_file() else ""


def _own_message(log: str) -> str:
    """Return a job's log from its ``cutdg:`` error on, or nothing if it has none."""
    _, found, message = f"\n{log}".partition("\ncutdg: ")
    return f"cutdg: {message}" if found else ""
