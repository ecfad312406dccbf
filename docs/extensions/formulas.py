"""Typeset formulas as MathML while the site is built, so that a page needs no script or network."""

import re
from importlib.resources import files
from pathlib import Path
from typing import Any

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.util import logging

FONT = "STIXTwoMath-Regular.ttf"
# Where the converter's MathML departs from TeX: bars stretch, capital Greek letters are slanted,
# ∂ and a full stop are spaced like operators, and the names of functions are not spaced at all.
_CORRECTIONS = {
    r"<mo[^>]*>(&#x0007C;|&#x02016;)</mo>": r'<mo stretchy="false" lspace="0" rspace="0">\1</mo>',
    r"<mi>(&#x0039[1-9A-F];|&#x003A[0-9];)</mi>": r'<mi mathvariant="normal">\1</mi>',
    r"<mo>(&#x02202;|&#x0002E;|&#x0002F;)</mo>": r'<mo lspace="0" rspace="0">\1</mo>',
    r"<mi>(sin|cos|tan|exp|log)</mi>": r'<mo lspace="0.17em" rspace="0.17em">\1</mo>',
}
logger = logging.getLogger(__name__)


def mathml(node: Any, display: str) -> str:
    """Return a formula's MathML. Warn of an unknown command, which the converter keeps as text."""
    markup = convert(node.astext(), display=display)
    if "\\" in markup:
        logger.warning("a command of this formula is unknown: %s", node.astext(), location=node)
    for pattern, replacement in _CORRECTIONS.items():
        markup = re.sub(pattern, replacement, markup)
    return markup


def visit_inline(translator: Any, node: Any) -> None:
    translator.body.append(mathml(node, "inline"))
    raise nodes.SkipNode


def visit_block(translator: Any, node: Any) -> None:
    translator.body.append(f'<div class="math">{mathml(node, "block")}</div>')
    raise nodes.SkipNode


def copy_font(app: Sphinx) -> None:
    """Add a mathematical font to the site. MathML needs one, and many systems have none."""
    folder = Path(app.outdir) / "_static"
    folder.mkdir(parents=True, exist_ok=True)
    (folder / FONT).write_bytes((files("ziamath") / "fonts" / FONT).read_bytes())


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("mathml", (visit_inline, None), (visit_block, None))
    app.connect("builder-inited", copy_font)
