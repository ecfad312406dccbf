"""Code shared by the job scripts: logging, error messages, and reading and writing files."""

import json
import logging
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from cutdg._runtime.atomic import atomic
from cutdg._runtime.lifetime import collect_rarely, keep_freed_memory
from cutdg.exceptions import InputError, SolveError


def run(main: Callable[[Any], None], script_globals: dict[str, Any]) -> None:
    """Call ``main`` on the job that Snakemake put among the globals, with output to its log."""
    collect_rarely()
    keep_freed_memory()
    job = script_globals["snakemake"]
    with Path(job.log[0]).open("w", encoding="utf-8") as log:
        for descriptor in (1, 2):
            os.dup2(log.fileno(), descriptor)
        logging.getLogger("cutdg").addHandler(logging.StreamHandler())
        logging.getLogger("cutdg").setLevel(logging.INFO)
        try:
            main(job)
        except (InputError, SolveError, OSError, MemoryError) as error:
            name = " ".join([job.rule, *job.wildcards])
            sys.exit(f"\ncutdg: {name}: {str(error) or 'out of memory'}")
        except KeyboardInterrupt:
            sys.exit("\ncutdg: interrupted")
        except Exception:
            print(file=sys.stderr)  # the progress display shows the log's last paragraph
            raise


def write_text(path: str, text: str) -> None:
    with atomic(path) as scratch:
        scratch.write_text(text, encoding="utf-8")


def write_json(path: str, data: Any) -> None:
    write_text(path, json.dumps(data))


def read_json(path: str) -> Any:
    try:
        return json.loads(Path(path).read_text(encoding="utf-8"))
    except ValueError:
        raise InputError(f"{path}: is damaged; delete it to recompute it") from None
