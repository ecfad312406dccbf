"""Make a notebook that solves one case of an example, and run such a notebook without Jupyter."""

import contextlib
import sys
from pathlib import Path
from typing import Any

import nbformat
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook
from pipeline.methods import PENALTY, RUN

from extensions.examples import EXAMPLES, Example

_WRITE = "%%writefile "
_IMPORTS = """\
from pprint import pprint

import matplotlib.pyplot as plt

import cutdg.fem"""
_PRINT_RESULT = """\
functions = [result.solution]
pprint(result.summary())"""
_PRINT_RESULTS = """\
functions = [own for own in results.values() if isinstance(own, list | cutdg.fem.Solution)]
pprint({name: own for name, own in results.items() if isinstance(own, int | float)})"""
_DRAW = """\
if functions and isinstance(functions[0], list):
    cutdg.fem.animate(functions[0], "solution.gif")
    functions = functions[0][-1:]
if functions:
    functions[0].plot("solution.png")
    plt.figure(figsize=(8, 6))
    plt.imshow(plt.imread("solution.png"))
    plt.axis("off")"""


def portable(value: Any, files: list[Path]) -> Any:
    """Return problem keys as a user would write them, and add the data that they name to ``files``.

    The workflow keeps numbers and flags as text, and has made the paths absolute.
    """
    if isinstance(value, dict):
        return {key: portable(own, files) for key, own in value.items()}
    if isinstance(value, list):
        return [portable(own, files) for own in value]
    if not isinstance(value, str):
        return value
    if Path(value).is_relative_to(EXAMPLES):
        files.append(Path(value))
        return Path(value).name
    for number in (int, float):
        with contextlib.suppress(ValueError):
            return number(value)
    return {"true": True, "false": False}.get(value, value)


def data_files(example: Example) -> list[Path]:
    """Return the files, such as a scan, that must lie beside an example's notebook."""
    files: list[Path] = []
    portable(example.typical_case.keys, files)
    return list(dict.fromkeys(files))


def problem_code(example: Example) -> str:
    """Return the statement that makes the problem of an example's typical case."""
    case = example.typical_case
    keys = {key: repr(value) for key, value in portable(case.keys, []).items()}
    if case.function == PENALTY:
        keys[PENALTY] = PENALTY
    lines = [f"    {key}={value}," for key, value in keys.items()]
    return "\n".join(["problem = cutdg.Problem(", *lines, ")"])


def solving_code(example: Example) -> str:
    """Return the statement that solves that problem."""
    case = example.typical_case
    if case.function != RUN:
        return "result = cutdg.solve(problem)"
    parameters = [f"{name}={value!r}" for name, value in case.parameters.items()]
    return f"results = run({', '.join(['cutdg.fem.Space(problem)', *parameters])})"


def notebook_of(example: Example) -> Any:
    """Return a notebook with an example's text and code, which solves and draws one case."""
    case = example.typical_case
    cells = [new_markdown_cell(f"# {example.title}\n\n{example.text}")]
    if names := ", ".join(f"`{path.name}`" for path in data_files(example)):
        cells.append(new_markdown_cell(f"Put {names} from `examples/` beside this notebook."))
    for path in example.modules:
        cells.append(new_code_cell(f"{_WRITE}{path.name}\n{path.read_text(encoding='utf-8')}"))
    if case.method:
        cells.append(new_code_cell(example.code))
    printing = _PRINT_RESULTS if case.function == RUN else _PRINT_RESULT
    cells += [
        new_markdown_cell("The next cells solve one case of the gallery's study."),
        new_code_cell(f"{_IMPORTS}\n\n{problem_code(example)}"),
        new_code_cell(f"{solving_code(example)}\n{printing}"),
        new_code_cell(_DRAW),
    ]
    if example.literature:
        cells.append(new_markdown_cell(f"## Literature\n\n{example.literature}"))
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    notebook = new_notebook(cells=cells, metadata={"kernelspec": kernel})
    nbformat.validate(notebook)
    return notebook


def execute(notebook: Any, folder: Path) -> dict[str, Any]:
    """Run a notebook's cells in ``folder``, and return their variables."""
    variables: dict[str, Any] = {"__name__": "__main__"}
    sys.path.insert(0, str(folder))
    try:
        with contextlib.chdir(folder):
            for source in (cell.source for cell in notebook.cells if cell.cell_type == "code"):
                if source.startswith(_WRITE):
                    name, _, text = source.removeprefix(_WRITE).partition("\n")
                    Path(name).write_text(text, encoding="utf-8")
                else:
                    exec(source, variables)
    finally:
        sys.path.remove(str(folder))
    return variables
