"""A result as one HTML page for someone who was not there. It needs no network, and users' text stays text."""

import base64
import datetime
import io
import os
from html import escape
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from riskbo.problem.criteria import writer
from riskbo.problem.definition import Problem
from riskbo.result import plots
from riskbo.result.estimates import Estimate
from riskbo.result.findings import Findings
from riskbo.result.statement import NEAR_A_LIMIT, UNNAMED, in_words, name_of, plainly
from riskbo.result.summaries import limit_rows
from riskbo.utils.files import write_atomically
from riskbo.utils.wording import encodable

STYLE = """body {font: 16px/1.5 system-ui, sans-serif; max-width: 62rem; margin: 2rem auto; padding: 0 1rem}
table {border-collapse: collapse} tbody th {white-space: nowrap}
th, td {padding: .2rem .8rem; border-bottom: 1px solid #ddd; text-align: left}
img {max-width: 100%} .wide {overflow: auto; max-height: 32rem} .lead {font-size: 120%} figure {margin: 1rem 0}
.caution {border-left: 4px solid #D55E00; padding-left: .8rem} .date, figcaption {color: #555}"""
POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
LONGEST_CELL = 60
PAGE_STARTS = ("<!doctype html", "<html")
PAGE_SUFFIXES = (".html", ".htm")


def write_report(result: Findings, path: str | os.PathLike, title: str | None, confirmation: Any) -> Path:
    if not isinstance(confirmation, Estimate | None):
        raise TypeError(f"confirmation must be what rb.confirm returned, not {confirmation!r:.80}.")
    path = Path(path).expanduser()
    if path.exists() and not _is_page(path):
        raise ValueError(f"{path} exists and is not an HTML page, so nothing was written. Name another file.")
    problem, title = result.problem, escape(str(title or "A study by riskbo"))
    sections = {
        "The recommendation": _recommendation(result),
        "Confirmation": _confirmation(result, confirmation),
        "The problem": "<ul>" + "".join(f"<li>{escape(line)}</li>" for line in in_words(problem)) + "</ul>",
        **({"The efficient decisions": _table(result.frontier)} if problem.objectives else {}),
        "What drives the risk": "<p>An uncertain variable's <i>share</i> is the part of the variance that it "
        "explains alone. A decision's <i>effect</i> is the most that the risk changes within a tenth of its range.</p>"
        + _table(result.sensitivity().round({"share": 2}).reset_index(), index=False),
        "Pictures": "".join(_pictures(result)),
        "Every evaluation": _table(_history(result)),
    }
    head = f'<meta charset="utf-8"><meta http-equiv="Content-Security-Policy" content="{POLICY}">'
    head += f'<meta name="viewport" content="width=device-width"><style>{STYLE}</style><title>{title}</title>'
    body = f'<h1>{title}</h1><p class="date">{datetime.date.today()}, by riskbo</p>'
    body += "".join(f"<h2>{heading}</h2>{content}" for heading, content in sections.items())
    write_atomically(path.resolve(), encodable(f'<!doctype html><html lang="en">{head}{body}</html>'))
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


def _recommendation(result: Findings) -> str:
    """Beside the baseline, if there is one."""
    problem, columns = result.problem, {"recommended": _column(result, result.problem)}
    subject = f"{result.measure} of {name_of(problem, problem.criteria[0].output)}"
    lead = f"The {subject} is {columns['recommended'].iloc[len(result.decision)]}."
    if problem.baseline:
        columns["baseline"] = _column(result.risk_at(problem.baseline), problem)
        lead = f"Beside the baseline, the {subject} is {result._gain_over_baseline()}."
    said = {*result.decision, result._label(), result._interval_name, "over the baseline", "caution"}
    said |= {name for name, _ in limit_rows(result.limits)}
    rest = [f"{name[0].upper()}{name[1:]}: {text}." for name, text in result._rows() if name not in said]
    table = pd.DataFrame(
        {name: column.to_numpy() for name, column in columns.items()}, columns["recommended"].index
    )
    notes = " ".join(["In brackets are 95% intervals, by a model of the evaluations.", *rest])
    return (
        f'<p class="lead">{escape(plainly(lead, problem))}</p>{_table(table)}<p>{escape(plainly(notes, problem))}</p>'
        + _cautions(result.cautions, problem)
    )


def _column(found: Any, problem: Problem) -> pd.Series:
    """A decision, its risk and its limits."""
    output, (low, high) = problem.criteria[0].output, found.interval
    written = writer(found.measure, problem.unit(output))
    ends = (
        f"{written(low, high - low)} to {written(high, high - low)}"
        if np.isfinite(high - low)
        else "no interval"
    )
    risk = written(found.risk, high - low)
    if high - low > 1e-12 * abs(found.risk):
        risk += f" ({ends})"
    rows = [
        *found._rows()[: len(found.decision)],
        (f"{output if problem.objective else UNNAMED}, {found.measure}", risk),
    ]
    names, texts = zip(*rows, *limit_rows(found.limits, problem.units))
    return pd.Series(texts, [plainly(name, problem) for name in names])


def _confirmation(result: Findings, found: Any) -> str:
    if found is None:
        return "<p>None was made, so these numbers rest on the model. Fresh evaluations would check them.</p>"
    which = (
        "the recommendation"
        if found.decision == result.decision
        else "another decision than the recommended one"
    )
    return (
        f"<p>{len(found.history)} fresh evaluations of {which} gave these numbers, without a model.</p>"
        + _table(_column(found, result.problem).to_frame("confirmed"))
        + (f"<p>{NEAR_A_LIMIT}</p>" if len(found.limits) else "")
        + _cautions(found.cautions, result.problem)
    )


def _cautions(sentences: list[str], problem: Problem) -> str:
    return "".join(
        f'<p class="caution"><strong>Caution.</strong> {escape(plainly(each, problem))}</p>'
        for each in sentences
    )


def _history(result: Findings) -> pd.DataFrame:
    problem, history = result.problem, result.history.set_axis(range(1, len(result.history) + 1))
    name = problem.objective or UNNAMED
    if name in history and history["value"].dropna().equals(history[name][history["value"].notna()]):
        history = history.drop(columns="value")
    names = {
        "value": f"{name}, {problem.risk}" if name in history or "values" in history else name,
        "values": UNNAMED,
    }
    history = history.rename(columns=names | {"value_sem": f"{name}_sem"})
    if "reason" in history:
        history["reason"] = [plainly(reason, problem) for reason in history["reason"]]
    return history.rename(columns=lambda name: plots.labelled(problem, name, name))


def _pictures(result: Findings) -> list[str]:
    problem, pages = result.problem, []
    rows, limits = -(-len(problem.decisions) // 3), len(result.limits)
    wanted = [
        ("convergence", True, (6.5, 3.6), "The estimate as the evaluations came in. It should level off."),
        (
            "frontier",
            bool(problem.objectives),
            (6, 4),
            "No other decision is better in every objective than those on this curve.",
        ),
        (
            "risk_profiles",
            True,
            (10, 3 * rows),
            "The risk as each decision moves and the others stay. A flat valley is forgiving.",
        ),
        (
            "limits",
            bool(limits),
            (min(1.5 + 4.2 * limits, 14), 3.4),
            "Each limited quantity against its limit.",
        ),
        (
            "outcomes",
            bool(problem.uncertainty.names)
            and bool(result.appraisal.models.modelled_for(problem.criteria[0])),
            (10, 3.6),
            "The outcomes at the recommendation, and where the bad ones come from.",
        ),
        (
            "cross_validation",
            True,
            (5.5, 3.8),
            "Each evaluation, as the others predict it. Most bars should cross the line.",
        ),
    ]
    for name, applies, size, caption in wanted:
        if applies:
            figure, image = Figure(size, layout="constrained"), io.BytesIO()
            getattr(plots, name)(
                result,
                figure.add_subplot() if name in ("convergence", "frontier", "cross_validation") else figure,
            )
            figure.savefig(image, format="png", dpi=100)
            source = f"data:image/png;base64,{base64.b64encode(image.getvalue()).decode()}"
            pages.append(
                f'<figure><img alt="{name}" src="{source}"><figcaption>{caption}</figcaption></figure>'
            )
    return pages


def _table(frame: pd.DataFrame, **options: bool) -> str:
    def cell(value: object) -> str:
        if isinstance(value, list):
            return f"{str(value)[:LONGEST_CELL]}..."
        return "" if value != value else f"{value:.5g}" if isinstance(value, float) else str(value)

    with pd.option_context("display.max_colwidth", None):
        return f'<div class="wide">{frame.map(cell).to_html(border=0, escape=True, **options)}</div>'
