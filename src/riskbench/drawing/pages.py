"""The executed notebooks as linked HTML pages, with an index. They need no network."""

import re
from html import escape
from pathlib import Path

import nbformat
import pandas as pd
from latex2mathml.converter import convert
from nbconvert import HTMLExporter
from pygments.formatters import HtmlFormatter

from riskbench.running.experiment import Experiment
from riskbench.scoring.claims import Claim
from riskbo.support.durable import write_atomically

_CSS = """
body { font: 16px/1.55 system-ui, sans-serif; color: #1c1c1c; max-width: 62rem; margin: 0 auto; padding: 1rem; }
nav { display: flex; flex-wrap: wrap; gap: .3rem 1.2rem; border-bottom: 1px solid #ccc; padding-bottom: .6rem; }
a { color: #0060a0; } nav a[aria-current] { color: inherit; font-weight: 600; text-decoration: none; }
img { max-width: 100%; height: auto; } pre, code { font-size: 13.5px; } pre { margin: 0; }
.highlight { background: #f5f5f5; padding: .5rem .7rem; margin: .7rem 0; }
.highlight, .output_subarea, math[display=block] { overflow-x: auto; }
math { font-family: "STIX Two Math", "Cambria Math", "Latin Modern Math", "DejaVu Math TeX Gyre", math; }
math[display=block] { font-size: 1.1em; padding: .6rem 0; overflow-y: hidden; }
table { border-collapse: collapse; border: 0; font-size: 14px; margin: .7rem 0; }
th, td { border: 0; border-bottom: 1px solid #e2e2e2; padding: .2rem .6rem; text-align: left; }
table.dataframe thead tr th { text-align: left; } /* over pandas, so that a heading stands above its values */
.anchor-link, .prompt { display: none; }
"""


def write_pages(experiment: Experiment) -> Path:
    folder, profile = experiment.folder, experiment.profile
    paths = [
        path
        for kind in ("summary", "experiments")
        for path in sorted(folder.glob(f"notebooks/{kind}/*.ipynb"))
    ]
    notebooks = {path: nbformat.read(path, 4) for path in paths if not path.name.endswith(".failed.ipynb")}
    titles = {
        path: notebook.cells[0].source.splitlines()[0].lstrip("# ") for path, notebook in notebooks.items()
    }
    summaries = {path.stem: title for path, title in titles.items() if path.parent.name == "summary"}
    experiments = {path.stem: title for path, title in titles.items() if path.parent.name != "summary"}
    menu = {"index": "Index"} | summaries
    exporter = HTMLExporter(template_name="basic", exclude_input_prompt=True, exclude_output_prompt=True)
    for path, notebook in notebooks.items():
        _write(folder, path.stem, titles[path], menu, _html(notebook, exporter))

    def listed(pages: dict[str, str]) -> str:
        return "<ul>" + "".join(f"<li>{_link(name, title)}</li>" for name, title in pages.items()) + "</ul>"

    title = f"Bayesian optimization of risk measures: the {profile.name} profile"
    body = f"""<h1>{title}</h1><p>An independent reproduction, not by the paper's authors. {experiment.caveat}</p>
<img src="figures/figure-2.png" alt="Figure 2: the eight methods on the five problems">
<h2>Read in this order</h2>{listed(summaries)}
<h2>Cases of each claim, by verdict</h2>{Claim.counts(pd.read_csv(folder / "verdicts.csv")).to_html()}"""
    body += f"<h2>The experiments</h2>{listed(experiments)}" if experiments else ""
    return _write(folder, "index", title, menu, body)


def _html(notebook: nbformat.NotebookNode, exporter: HTMLExporter) -> str:
    """With its equations as MathML, which a browser sets without a script."""
    equations: list[str] = []

    def set_aside(match: re.Match) -> str:  # out of Markdown's reach
        equations.append(convert(match[2].strip(), display="block" if match[1] == "$$" else "inline"))
        return f"EQUATION{len(equations) - 1}X"

    for cell in notebook.cells:
        if cell.cell_type == "markdown":
            cell.source = re.sub(r"(\$\$?)([^$]+)\1", set_aside, cell.source)
    page = exporter.from_notebook_node(notebook)[0].replace(
        'href="../../', 'href="'
    )  # pages lie two folders up
    return re.sub(r"EQUATION(\d+)X", lambda match: equations[int(match[1])], page)


def _link(name: str, title: str, current: bool = False) -> str:
    return f'<a href="{name}.html"{" aria-current=page" * current}>{escape(title)}</a>'


def _write(folder: Path, name: str, title: str, menu: dict[str, str], body: str) -> Path:
    navigation = "".join(_link(page, text, page == name) for page, text in menu.items())
    page = f"""<!doctype html><html lang="en"><meta charset="utf-8"><title>{escape(title)}</title>
<meta name="viewport" content="width=device-width, initial-scale=1">
<style>{_CSS}{HtmlFormatter().get_style_defs(".highlight")}</style><nav>{navigation}</nav><main>{body}</main></html>"""
    write_atomically(folder / f"{name}.html", page)
    return folder / f"{name}.html"
