"""Find a user's method in the working folder's ``methods/``, without running it."""

import ast
import re
import symtable
from functools import cache
from pathlib import Path

from cutdg._runtime.messages import quoted, suggestion
from cutdg.exceptions import InputError

FOLDER = Path("methods")
RUN, PENALTY = "run", "ghost_penalty"


def method_file(name: str) -> Path:
    """Return the file of a method. The name cannot lead out of the folder."""
    if not re.fullmatch(r"[A-Za-z0-9_]+", name):
        raise InputError(
            f"method: {quoted(name)} may have only letters, digits and '_'; "
            f"it names the file {FOLDER}/NAME.py"
        )
    if not (path := FOLDER / f"{name}.py").is_file():
        known = [file.stem for file in FOLDER.glob("*.py")]
        raise InputError(f"method: {path.absolute()} does not exist{suggestion(name, known)}")
    return path


def entry_point(name: str) -> str:
    """Return the function that the workflow calls: `RUN` if the file has it, or else `PENALTY`."""
    path = method_file(name)
    try:
        table = symtable.symtable(path.read_bytes(), str(path), "exec")  # type: ignore[arg-type]
    except (SyntaxError, ValueError) as error:
        raise InputError(f"method: {path}: {error}") from None
    defined = {own.get_name() for own in table.get_symbols() if own.is_local()}
    for function in (RUN, PENALTY):
        if function in defined:
            return function
    raise InputError(f"method: {path} defines neither {RUN}(V) nor {PENALTY}(V)")


def method_sources(name: str) -> list[str]:
    """Return a method's file, and the files of the folder that it imports, directly or not."""
    found, pending = set(), [method_file(name), FOLDER / "__init__.py"]
    while pending:
        if (path := pending.pop()) not in found and path.is_file():
            found.add(path)
            pending += _imports(path.absolute(), path.stat().st_ctime_ns)
    return sorted(map(str, found))


@cache
def _imports(path: Path, changed: int) -> list[Path]:
    """Return the paths in the folder that a file's imports could name. Some do not exist."""
    try:
        tree = ast.parse(path.read_bytes())
    except (SyntaxError, ValueError):  # the job reports this, with its traceback
        return []
    package = path.relative_to(FOLDER.absolute()).parent.parts
    modules = []
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            modules += [alias.name.split(".") for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            start = package[: len(package) + 1 - node.level] if node.level else ()
            parent = [*start, *filter(None, (node.module or "").split("."))]
            modules += [[*parent, alias.name] for alias in node.names]
    modules += [parts[1:] for parts in modules if parts[0] == FOLDER.name]
    stems = [FOLDER.joinpath(*parts[: i + 1]) for parts in modules for i in range(len(parts))]
    return [file for stem in stems for file in (stem.with_suffix(".py"), stem / "__init__.py")]
