"""Check for drift after a run that asked for single files, and so had no `comparison` job."""

import json
import sys
from itertools import chain
from logging import Logger
from pathlib import Path

from cutdg.exceptions import InputError
from pipeline.plan import Plan
from pipeline.summary import DRIFTED, run_notes, with_status


def guard_loose_tables(plan: Plan, started: float, logger: Logger) -> None:
    """Compare the new tables that no job has compared, and exit if one of them drifted."""
    results = Path(plan.results)

    def is_new(path: Path) -> bool:
        return path.exists() and path.stat().st_mtime >= started

    loose = [name for name in plan.studies if is_new(Path(plan.table(name)))]
    for path in filter(is_new, results.glob("drift/*.json")):
        compared = json.loads(path.read_text(encoding="utf-8"))["studies"]
        loose = [name for name in loose if name not in compared]
    if not loose or is_new(results / "summary" / "accept.txt"):
        return
    from pipeline.drift import compare_all  # pandas is slow to load

    try:
        studies = compare_all({name: plan.reference(name) for name in loose})
    except InputError as error:
        logger.error(f"cutdg: {error}")
        sys.exit(2)
    summary = "\n".join(chain(*run_notes(studies)))
    if with_status(studies, DRIFTED):
        logger.error(summary)
        sys.exit(1)
    logger.warning(summary)  # the progress display passes on nothing below a warning
