"""The source files that a script runs, so that changing one reruns the stages that use it."""

import re
from functools import cache
from pathlib import Path

import cutdg

SCRIPTS = Path(__file__).parent.parent
_ROOTS = {"cutdg": Path(cutdg.__file__).parent.parent, "pipeline": SCRIPTS, "drawing": SCRIPTS}
_IMPORT = re.compile(
    r"^\s*from ((?:cutdg|pipeline|drawing)\.[\w.]+) import (\([^)]*|.*)", re.MULTILINE
)


def sources(script: str) -> list[str]:
    """Return a script and every module of ours that it imports, directly or not."""
    return _closure(SCRIPTS / f"{script}.py")


def module_sources(module: str) -> list[str]:
    return _closure(_file(module))


@cache
def _closure(first: Path) -> list[str]:
    found, pending = set(), [first]
    while pending:
        if (path := pending.pop()) not in found:
            found.add(path)
            pending += _imports(path)
    return sorted(map(str, found))


@cache
def _imports(path: Path) -> list[Path]:
    text = path.read_text(encoding="utf-8")
    modules: list[str] = []
    for module, names in _IMPORT.findall(text):
        # What is imported from a package may itself be a module.
        modules += [module, *(f"{module}.{name}" for name in re.findall(r"\w+", names))]
    return [file for file in map(_file, modules) if file.is_file()]


def _file(module: str) -> Path:
    parts = module.split(".")
    path = _ROOTS[parts[0]].joinpath(*parts)
    return path / "__init__.py" if path.is_dir() else path.with_suffix(".py")
