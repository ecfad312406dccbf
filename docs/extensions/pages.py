"""Generate the home page, the verdict and the gallery, and adapt links that leave docs/."""

import json
import re
import shutil
from pathlib import Path
from typing import Any

import nbformat
from sphinx.application import Sphinx
from sphinx.util import logging

from extensions.examples import CHECKS, PICTURES, ROOT, Example, read_gallery
from extensions.notebooks import data_files, notebook_of, problem_code, solving_code

GENERATED = ROOT / "docs/generated"
logger = logging.getLogger(__name__)


def escaped(text: Any) -> str:
    """Return plain text as Markdown that shows it unchanged."""
    return re.sub(r"([\\`*_\[\]<>|$&{}])", r"\\\1", " ".join(str(text).split()))


def link(path: Path) -> str:
    """Return the address of a file of the repository, from a generated page."""
    return f"../../{path.relative_to(ROOT).as_posix()}"


def figure_path(name: str) -> Path:
    return PICTURES / f"{Path(name).name}.png"


def example_page(example: Example, checks: dict[str, Any]) -> str:
    """Return an example's page: the problem, the code, the pictures, the checks and the sources."""
    language = "python" if example.path.suffix == ".py" else "yaml"
    files = [example.path, *data_files(example)]
    downloads = [f"[the notebook]({example.name}.ipynb)"]
    downloads += [f"[`{path.name}`]({link(path)})" for path in files]
    parts = [f"# {example.title}", example.text]
    if picture := example.solution_picture:
        parts.append(f"```{{container}} picture\n![The solution]({link(picture)})\n```")
    parts += ["## Code", f"Download {' or '.join(downloads)}."]
    parts.append(f"```{language}\n{example.code}\n```")
    for path in example.modules + example.helpers:
        parts += [f"`{path.name}`:", f"```{{literalinclude}} {link(path)}\n```"]
    if example.typical_case.method:
        call = f"{problem_code(example)}\n{solving_code(example)}"
        parts += ["One case of its study is:", f"```python\n{call}\n```"]
    parts.append("## Checks")
    for name, figure in example.figures.items():
        parts.append(f"![{escaped(figure.get('title', name))}]({link(figure_path(name))})")
        parts.append(escaped(figure.get("caption", "")))
    for name, claim in example.claims.items():
        columns = ("subject", "ours", "criterion", "verdict")
        rows = [" | ".join(escaped(check[key]) for key in columns) for check in checks[name]]
        table = ["quantity | result | criterion | verdict", "---|---|---|---", *rows]
        parts += [f"**{escaped(claim['statement'])}**", "\n".join(f"|{row}|" for row in table)]
    if example.literature:
        parts += ["## Literature", example.literature]
    return "\n\n".join(parts) + "\n"


def gallery_cards(examples: list[Example]) -> str:
    """Return a picture and a link for each example, and their table of contents."""
    cards = []
    for example in examples:
        picture = example.solution_picture or next(map(figure_path, example.figures), None)
        image = f"![]({link(picture).removeprefix('../')})" if picture else ""
        cards.append(f"[{image}{example.title}](generated/{example.name}.md)")
    pages = "\n".join(f"generated/{example.name}" for example in examples)
    grid = "\n\n".join(cards)
    return f"\n```{{container}} cards\n{grid}\n```\n\n```{{toctree}}\n:hidden:\n\n{pages}\n```\n"


def verdict_page() -> str:
    """Return the verdict that the workflow wrote, with its pictures and anchors for Sphinx."""
    text = (ROOT / "paper_figures/README.md").read_text(encoding="utf-8")
    text = re.sub(r'<a id="([\w-]+)"></a>', r"(\1)=", text)
    return re.sub(r"\]\(([\w/]+\.png)\)", r"](../../paper_figures/\1)", text)


def generate(app: Sphinx) -> None:
    """Write docs/generated/ anew."""
    shutil.rmtree(GENERATED, ignore_errors=True)
    GENERATED.mkdir()
    (GENERATED / "verdict.md").write_text(verdict_page(), encoding="utf-8")
    checks = json.loads(CHECKS.read_text(encoding="utf-8"))
    for example in read_gallery():
        if missing := [name for name in example.claims if name not in checks]:
            logger.warning("no result of %s; run ./run gallery && ./run pictures", missing)
        page = example_page(example, dict.fromkeys(missing, ()) | checks)
        (GENERATED / f"{example.name}.md").write_text(page, encoding="utf-8")
        nbformat.write(notebook_of(example), GENERATED / f"{example.name}.ipynb")


def complete(app: Sphinx, page: str, source: list[str]) -> None:
    """Add the generated parts to a hand-written page, and point its links into the site."""
    if page == "index":
        readme = (ROOT / "README.md").read_text(encoding="utf-8")
        readme = re.sub(r"\]\((?!https?:|#)", "](../", readme).replace("](../docs/", "](")
        source[0] = f"{readme}\n{source[0]}"
    elif page == "gallery":
        source[0] += gallery_cards(read_gallery())
    text = source[0].replace("](../paper_figures/README.md)", "](generated/verdict.md)")
    # A link to a figure, unlike the figure itself, leads to its place in the verdict.
    figure = r"(?<!!)(\[[^\]]*\])\(\.\./paper_figures/extras/(\w+)\.png\)"
    source[0] = re.sub(figure, r"\1(#extras-\2)", text)


def setup(app: Sphinx) -> None:
    app.connect("builder-inited", generate)
    app.connect("source-read", complete)
