"""``cutdg new``: write a small project with a problem, a method, a study and a claim."""

import argparse
import os
import shlex
from pathlib import Path

from cutdg._runtime.atomic import atomic
from cutdg.exceptions import InputError

_TEMPLATE = Path(__file__).with_name("new_project")
_FILES = [
    str(path.relative_to(_TEMPLATE))
    for pattern in ("*.md", "*.yaml", "methods/*.py")
    for path in sorted(_TEMPLATE.glob(pattern))
]


def write_project(options: argparse.Namespace, _comm: object) -> None:
    """Copy the template into a folder. Nothing is written if one of its files exists there."""
    folder: Path = options.file
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: is a file; name a folder")
    if taken := [name for name in _FILES if os.path.lexists(folder / name)]:
        raise InputError(f"{folder}: already has {', '.join(taken)}; name a new folder")
    (folder / "methods").mkdir(parents=True, exist_ok=True)
    for name in _FILES:
        with atomic(folder / name) as scratch:
            scratch.write_bytes((_TEMPLATE / name).read_bytes())
    print(f"Wrote {', '.join(_FILES)}. To run the study:")
    print(f"  cd {shlex.quote(str(folder))} && cutdg reproduce --configfile study.yaml")
