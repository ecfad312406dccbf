"""Append the API reference to api.md, from the docstrings.

It has every name in the `__all__` of cutdg and of cutdg.fem. A class shows those members that the
manual names, as in `V.matrix` or `.matrix`. Its other members are internal.
"""

import inspect
import re
from pathlib import Path
from typing import Any

from sphinx.application import Sphinx

import cutdg
from cutdg import fem
from cutdg.fem.assembly.at import Known
from cutdg.fem.elements import MeshElements
from cutdg.fem.trace_inverse import TraceConstants

# Users get objects of these classes, but never make one.
RETURNED = (MeshElements, Known, TraceConstants)
_CODE = re.compile(r"(``.+?``|`[^`]+`)")
# Characters of formulas, such as |v|² or u*, that reStructuredText would take for markup.
_MARKUP = re.compile(r"([|*]|(?<=\S)_(?!\w))")


def public_members(folder: Path) -> set[str]:
    """Return the names that follow a dot in a code span of the manual."""
    text = "\n".join(path.read_text(encoding="utf-8") for path in folder.glob("*.md"))
    spans = " ".join(re.findall(r"`([^`\n]+)`", text))
    return {*re.findall(r"\.([A-Za-z]\w*)", spans), "__call__"}


def directive(module: str, name: str, value: Any, public: set[str]) -> str:
    """Return the directive that documents one object."""
    if not callable(value):
        return f".. py:data:: {name}\n   :module: {module}\n   :value: {value!r}\n"
    if not inspect.isclass(value):
        return f".. autofunction:: {module}.{name}\n"
    ours = [base for base in value.__mro__ if base.__module__.startswith("cutdg")]
    names = dict.fromkeys(member for base in ours for member in vars(base) if member in public)
    members = [
        member
        for member in names
        if inspect.isroutine(own := inspect.getattr_static(value, member))
        or inspect.isdatadescriptor(own)
    ]
    options = f"   :members: {', '.join(members)}\n   :undoc-members:\n" if members else ""
    return f".. autoclass:: {module}.{name}\n{options}"


def append_reference(app: Sphinx, page: str, source: list[str]) -> None:
    if page != "api":
        return
    public = public_members(Path(app.srcdir))
    sections = {
        f"`{module.__name__}`": [
            (module.__name__, name, getattr(module, name)) for name in module.__all__
        ]
        for module in (fem, cutdg)
    }
    sections["Returned objects"] = [(own.__module__, own.__name__, own) for own in RETURNED]
    for title, entries in sections.items():
        body = "\n".join(directive(*entry, public) for entry in entries)
        source[0] += f"\n## {title}\n\n```{{eval-rst}}\n{body}```\n"


def escape_formulas(*arguments: Any) -> None:
    """Escape a docstring's formulas in place. Code spans and examples are left as they are."""
    lines, is_code = arguments[-1], False
    for number, line in enumerate(lines):
        is_code = line.lstrip().startswith(">>>") or (is_code and bool(line.strip()))
        if not is_code and not line.startswith("*"):
            parts = _CODE.split(line)
            parts[::2] = [_MARKUP.sub(r"\\\1", part) for part in parts[::2]]
            lines[number] = "".join(parts)


def setup(app: Sphinx) -> None:
    app.connect("source-read", append_reference)
    app.connect("autodoc-process-docstring", escape_formulas, priority=100)  # before Napoleon
