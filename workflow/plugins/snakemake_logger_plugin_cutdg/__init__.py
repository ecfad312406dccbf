"""A Snakemake logger plugin that shows a run as a progress line, its failures, and its summary."""

import logging
import shutil
import sys
import time
from pathlib import Path
from typing import Any

from snakemake_interface_logger_plugins.base import LogHandlerBase
from snakemake_interface_logger_plugins.common import LogEvent

_BAR = 20


class LogHandler(LogHandlerBase):
    writes_to_stream = True  # so Snakemake prints nothing itself; its log file stays complete
    writes_to_file = has_filter = has_formatter = needs_rulegraph = False

    def __post_init__(self) -> None:
        chosen = self.common_settings
        self.is_plain = any(
            (chosen.verbose, chosen.quiet, chosen.printshellcmds, chosen.dryrun, chosen.debug_dag)
        )
        self.start = time.monotonic()
        self.is_line_open = self.has_run = self.is_explained = False
        self.done = self.total = self.tenths = 0
        self.running: dict[int, Any] = {}
        self.remarks: list[str] = []
        self.errors: list[str] = []
        self.summaries: list[Path] = []

    def emit(self, record: Any) -> None:
        if self.is_plain:
            if text := self.format(record):
                print(text, file=sys.stdout if self.common_settings.stdout else sys.stderr)
            return
        match getattr(record, "event", None):
            case LogEvent.WORKFLOW_STARTED:
                self.has_run = True
            case LogEvent.JOB_INFO:
                self.running[record.jobid] = record
            case LogEvent.JOB_FINISHED:
                self.running.pop(record.job_id, None)
            case LogEvent.JOB_ERROR if record.jobid in self.running:
                self._explain(self.running.pop(record.jobid))
            case LogEvent.PROGRESS:
                self.done, self.total = record.done, record.total
                if self.done == self.total:  # so any job that failed has succeeded since
                    self.errors, self.is_explained = [], False
            case None if hasattr(record, "summary"):
                self.summaries.append(Path(record.summary))
            case None if record.levelno == logging.INFO:
                self.remarks.append(self.format(record))
        if record.levelno == logging.WARNING:
            self._say(self.format(record))
        elif record.levelno > logging.WARNING:
            self.errors.append(self.format(record))
        self._draw()

    def close(self) -> None:
        """Print the errors of the run, or else the summaries of its targets."""
        if self.is_line_open:
            print(file=sys.stderr)
            self.is_line_open = False
        if self.errors:
            texts = ["Snakemake's log is in .snakemake/log"] if self.is_explained else self.errors
        else:
            texts = [] if self.total else self.remarks  # such as the answer to --unlock
            if self.has_run and self.done == self.total:
                texts += map(_text_of, self.summaries)
        for text in dict.fromkeys(filter(None, texts)):
            self._say(text)
        self.remarks, self.errors, self.summaries = [], [], []  # logging closes it again at exit
        super().close()

    def _explain(self, job: Any) -> None:
        """Print the last paragraph of a failed job's log, which says more than Snakemake does."""
        self._say(f"failed: {_name(job)}")
        for path in job.log or []:
            if text := _text_of(Path(path)):
                self._say(text.rpartition("\n\n")[2])
                self.is_explained = True

    def _draw(self) -> None:
        """Redraw the progress line on a terminal. Elsewhere, print it at each 10% of the jobs."""
        if not self.total:
            return
        minutes, seconds = divmod(int(time.monotonic() - self.start), 60)
        bar = ("#" * (_BAR * self.done // self.total)).ljust(_BAR, ".")
        line = f"[{bar}] {self.done} of {self.total} jobs, {minutes}:{seconds:02}"
        if sys.stderr.isatty():
            line += "  " + ", ".join(map(_name, self.running.values()))
            width = shutil.get_terminal_size().columns - 1
            print(f"\r\033[K{line[:width]}", end="", file=sys.stderr, flush=True)
            self.is_line_open = True
        elif (tenths := 10 * self.done // self.total) > self.tenths:
            self.tenths = tenths
            self._say(line)

    def _say(self, text: str) -> None:
        print("\r\033[K" * self.is_line_open + text, file=sys.stderr, flush=True)
        self.is_line_open = False


def _name(job: Any) -> str:
    return " ".join([job.rule_name, *(job.wildcards or {}).values()])


def _text_of(path: Path) -> str:
    return path.read_text(encoding="utf-8", errors="replace").strip() if path.is_file() else ""
