"""The source files that a script runs, so that changing one reruns the stages that use it."""

import re
from functools import cache
from pathlib import Path

import cutdg

SCRIPTS = Path(__file__).parent.parent
_ROOTS = {"cutdg": Path(cutdg.__file__).parent.parent, "pipeline": SCRIPTS, "drawing": SCRIPTS}
# The last form is how the solver libraries are loaded.
_IMPORT = re.compile(
    r"^\s*from ((?:cutdg|pipeline|drawing)\.[\w.]+) import|\"(cutdg\.solvers\.\w+)\"", re.MULTILINE
)


@cache
def sources(script: str) -> list[str]:
    """Return a script and every module of ours that it imports, directly or not."""
    found, pending = set(), [SCRIPTS / f"{script}.py"]
    while pending:
        if (path := pending.pop()) not in found:
            found.add(path)
            pending += _imports(path)
    return sorted(map(str, found))


@cache
def _imports(path: Path) -> list[Path]:
    modules = [
        "".join(match).split(".") for match in _IMPORT.findall(path.read_text(encoding="utf-8"))
    ]
    return [_ROOTS[parts[0]].joinpath(*parts).with_suffix(".py") for parts in modules]
