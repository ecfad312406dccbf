"""Draw meshes or solutions, with the module of ``pictures`` that the figure's kind names."""

import importlib
from typing import Any

from pipeline.jobs import run


def main(job: Any) -> None:
    importlib.import_module(f"pictures.{job.params.kind}").main(job)


run(main, globals())
