"""Read the gallery's examples from examples/gallery.yaml and from their files' headers."""

import ast
import contextlib
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pipeline.cases import Case, expand
from pipeline.configuration import load_settings
from pipeline.methods import method_file, method_sources

ROOT = Path(__file__).resolve().parents[2]
EXAMPLES = ROOT / "examples"
PICTURES = EXAMPLES / "pictures"
CHECKS = PICTURES / "checks.json"


@dataclass
class Example:
    """A method, or a problem file that the built-in method solves, with all that belongs to it.

    Attributes
    ----------
    modules, helpers
        The files of methods/ that it imports, and the methods that share its page.
    cases
        Its cases in each study.
    figures, claims
        The entries of gallery.yaml that concern those cases.
    """

    path: Path
    title: str
    text: str
    literature: str
    code: str
    modules: list[Path] = field(default_factory=list)
    helpers: list[Path] = field(default_factory=list)
    cases: dict[str, list[Case]] = field(default_factory=dict)
    figures: dict[str, Any] = field(default_factory=dict)
    claims: dict[str, Any] = field(default_factory=dict)

    @property
    def name(self) -> str:
        return self.path.stem

    @property
    def typical_case(self) -> Case:
        """The middle case of its first study, which its notebook solves."""
        cases = next(iter(self.cases.values()))
        return cases[len(cases) // 2]

    @property
    def solution_picture(self) -> Path | None:
        """The committed picture or animation of its typical case, if there is one."""
        paths = (PICTURES / f"{self.name}_solution{suffix}" for suffix in (".gif", ".png"))
        return next((path for path in paths if path.is_file()), None)

    def is_selected_by(self, entry: dict[str, Any]) -> bool:
        """Return whether a panel or a claim takes any of its cases."""
        where = entry.get("where", {})
        return any(
            all(str(label) in where.get(key, [str(label)]) for key, label in case.labels.items())
            for case in self.cases.get(entry["study"], [])
        )


def split_header(path: Path) -> tuple[str, str]:
    """Return a file's docstring or leading comment, and the rest of its text."""
    source = path.read_text(encoding="utf-8")
    lines = source.splitlines()
    if path.suffix == ".py":
        tree = ast.parse(source)
        header = ast.get_docstring(tree) or ""
        end = tree.body[0].end_lineno if header else 0
    else:
        end = next(number for number, line in enumerate(lines) if not line.startswith("#"))
        header = "\n".join(line[2:] for line in lines[:end])
    return header, "\n".join(lines[end:]).strip()


def read_example(path: Path) -> Example:
    header, code = split_header(path)
    title, _, rest = header.partition("\n")
    text, *literature = re.split(r"^Literature:", rest, maxsplit=1, flags=re.MULTILINE)
    return Example(path, title.rstrip("."), text.strip(), "".join(literature).strip(), code)


def read_gallery() -> list[Example]:
    """Return the examples in the order of their studies.

    A method whose header has only one line is no example of its own. It joins those that it
    imports, with its studies.
    """
    found: dict[Path, Example] = {}
    with contextlib.chdir(EXAMPLES):  # the workflow looks for methods/ in the current folder
        settings = load_settings(ROOT / "config/config.yaml", [Path("gallery.yaml")], {})
        for name, study in settings["studies"].items():
            cases = expand(study, set())
            # Beside a method of the gallery, the built-in one is only a comparison.
            for case in [own for own in cases if own.method] or cases:
                path = EXAMPLES / (method_file(case.method) if case.method else study["problem"])
                if path not in found:
                    found[path] = read_example(path)
                    sources = method_sources(case.method) if case.method else []
                    found[path].modules = [
                        EXAMPLES / own for own in sources if EXAMPLES / own != path
                    ]
                found[path].cases.setdefault(name, []).append(case)
    examples = []
    for example in found.values():
        hosts = [found[path] for path in example.modules if path in found and found[path].text]
        if example.text or not hosts:
            examples.append(example)
            continue
        for host in hosts:
            host.helpers.append(example.path)
            for name, cases in example.cases.items():
                host.cases.setdefault(name, []).extend(cases)
    for example in examples:
        example.claims = {
            name: claim
            for name, claim in settings["claims"].items()
            if example.is_selected_by(claim)
        }
        example.figures = {
            name: figure
            for name, figure in settings["figures"].items()
            if figure.get("kind") != "table"
            and any(map(example.is_selected_by, figure.get("panels", [])))
        }
    return examples
