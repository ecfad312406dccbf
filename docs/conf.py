"""Sphinx's settings. `./run docs` builds the site into docs/_build."""

import sys
from pathlib import Path

import cutdg

sys.path[:0] = [str(Path(__file__).parent), str(Path(__file__).parents[1] / "workflow/scripts")]

project = "cutdg"
release = cutdg.__version__
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "extensions.api",
    "extensions.formulas",
    "extensions.pages",
]
exclude_patterns = ["_build"]

myst_enable_extensions = ["dollarmath"]
myst_fence_as_directive = ["math"]
myst_heading_anchors = 3

default_role = "py:obj"
add_module_names = False
autodoc_member_order = "bysource"
autodoc_preserve_defaults = True
autodoc_typehints = "none"
napoleon_use_ivar = True
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"cutdg {release}"
html_math_renderer = "mathml"
html_static_path = ["static"]
html_css_files = ["site.css"]
html_copy_source = False
html_show_copyright = False
