"""A result as one HTML page for someone who was not there. It needs no network, and users' text stays text."""

import base64
import datetime
import io
import os
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib import rc_context
from matplotlib.figure import Figure

from riskbo.problem.decisions import Range
from riskbo.result import plots, statement, text
from riskbo.result.estimate import Estimate
from riskbo.utils.files import write_atomically
from riskbo.utils.wording import encodable, number, shown

if TYPE_CHECKING:
    from riskbo.result.result import Result

LONGEST_CURVE = 60  # characters that the table of evaluations shows of one
LONGEST_TEXT = 300
PRECISION = 0.05  # of a decision's range: two digits of this much are shown
PANEL_WIDTH = 4.6  # inches, at which the letters can be read on a phone
PANEL_HEIGHT = 3.2
ON_AXES = (plots.convergence, plots.frontier, plots.cross_validation)
PAGE_STARTS = ("<!doctype html", "<html")
PAGE_SUFFIXES = (".html", ".htm")


def write_report(
    result: "Result", path: str | os.PathLike, title: str | None, confirmation: Estimate | None
) -> Path:
    if confirmation is not None and not (isinstance(confirmation, Estimate) and confirmation.verdict):
        raise TypeError(f"confirmation must be what rb.confirm returned, not {confirmation!r:.80}.")
    path = Path(path).expanduser()
    if path.exists() and not _is_page(path):
        raise ValueError(f"{path} exists and is not an HTML page, so nothing was written. Name another file.")
    jinja = Environment(
        loader=PackageLoader("riskbo.result", "."), autoescape=True, undefined=StrictUndefined
    )
    jinja.filters |= {"cell": _cell, "shown": shown, "width": np.ptp}
    page = jinja.get_template("report.html").render(
        title=title or "A study by riskbo",
        today=datetime.date.today(),
        result=result,
        confirmation=confirmation,
        design=dict(_rounded(result)),
        history=_history(result),
        pictures=dict(_pictures(result)),
        statement=statement,
        text=text,
        infinity=np.inf,
    )
    write_atomically(path.resolve(), encodable(page))
    return path


def _is_page(path: Path) -> bool:
    """Whether a report may replace the file. Its name alone cannot tell, since a study may have any name."""
    if not path.is_file():
        return False
    with path.open(encoding="utf-8-sig", errors="replace") as file:
        start = file.read(1000).lstrip()
    if path.suffix.lower() in PAGE_SUFFIXES:
        return not start or start.startswith("<")
    return start.lower().startswith(PAGE_STARTS)


def _rounded(result: "Result") -> Iterator[tuple[str, str]]:
    """Each decision's name, and the digits of its value that matter."""
    for name, bounds in result.problem.decisions.items():
        value = result.decision[name]
        is_continuous = isinstance(bounds, Range) and not (bounds.integer or bounds.step)
        yield name, number(value, PRECISION * (bounds.high - bounds.low)) if is_continuous else shown(value)


def _history(result: "Result") -> pd.DataFrame:
    """Numbered from 1, with the objective under its own name."""
    problem = result.problem
    name = problem.objective or statement.UNNAMED
    history = result.history.set_axis(range(1, len(result.history) + 1))
    if problem.whole_table:
        history = history.rename(
            columns={"value": f"{name}, {statement.measure_name(problem.risk)}", "values": name}
        )
    elif name in history:
        history = history.drop(columns="value")
    history = history.rename(columns={"value": name, "value_sem": f"{name}_sem"})
    return history.rename(columns=lambda column: plots.labelled(problem, column, column))


def _pictures(result: "Result") -> Iterator[tuple[str, str]]:
    """The name of each plot that applies, and its SVG file in base 64."""
    problem = result.problem
    has_outcomes = problem.uncertainty.names and result.surrogate.data.modelled_for(problem.criteria[0])
    applies: dict[Any, Any] = {
        plots.convergence: True,
        plots.frontier: problem.objectives,
        plots.risk_profiles: True,
        plots.limits: problem.criteria[1:],
        plots.outcomes: has_outcomes,
        plots.cross_validation: True,
    }
    for plot in filter(applies.get, applies):
        image = io.BytesIO()
        # It is upright, so that panels stand in one column; and not pyplot's, which a notebook would show.
        figure = Figure((PANEL_WIDTH, 2 * PANEL_HEIGHT), layout="constrained")
        plot(result, figure.add_subplot() if plot in ON_AXES else figure)
        rows = figure.axes[0].get_gridspec().nrows  # type: ignore[union-attr]
        figure.set_figheight(PANEL_HEIGHT * rows)
        # The browser draws the letters, since it has fonts for scripts that matplotlib's lack.
        with rc_context({"svg.fonttype": "none"}), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
            figure.savefig(image, format="svg")
        yield plot.__name__, base64.b64encode(image.getvalue()).decode()


def _cell(value: object, digits: int) -> str:
    longest = LONGEST_CURVE if isinstance(value, list) else LONGEST_TEXT
    if len(str(value)) > longest:
        return f"{value!s:.{longest}}..."
    if isinstance(value, float):
        return "" if pd.isna(value) else f"{value:.{digits}g}"
    return str(value)
