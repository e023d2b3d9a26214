"""Sphinx's settings for `make book`. The site needs no network: its search is local, and its equations are MathML."""

from typing import Any

from docutils import nodes
from latex2mathml.converter import convert

project = "riskbo"
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "docs/index"
include_patterns = [
    "README.md",
    "docs/*.md",
    "notebooks/tutorials/*.ipynb",
    "notebooks/extending/*.ipynb",
    "results/paper/notebooks/summary/*.ipynb",
]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
nb_execution_mode = "off"  # they are stored with their outputs
nb_merge_streams = True
nb_render_markdown_format = "myst"
default_role = "code"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_use_ivar = True

html_title = "riskbo"
html_theme = "furo"
html_math_renderer = "mathml"
html_show_copyright = html_copy_source = False
html_static_path, html_css_files = ["book.css"], ["book.css"]


def _writer(display: str) -> tuple[Any, None]:
    def visit(translator: Any, node: nodes.Element) -> None:
        translator.body.append(convert(node.astext(), display=display))
        raise nodes.SkipNode

    return visit, None


def setup(app: Any) -> None:
    app.add_html_math_renderer("mathml", _writer("inline"), _writer("block"))
