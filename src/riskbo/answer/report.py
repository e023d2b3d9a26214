"""A result as one HTML page for someone who was not there. It needs no network, and users' text stays text."""

import base64
import io
import os
from html import escape
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from riskbo.answer import plots
from riskbo.answer.findings import Findings
from riskbo.problem.definition import Problem
from riskbo.problem.environment import Scenarios
from riskbo.problem.marginals import Marginal
from riskbo.problem.outputs import Limit
from riskbo.problem.parts import marginals_of, parts_of
from riskbo.problem.perturbations import Relative
from riskbo.problem.space import Choice, Linear, Range
from riskbo.support.durable import write_atomically
from riskbo.support.wording import number, shown

STYLE = """body {font: 16px/1.5 system-ui, sans-serif; max-width: 62rem; margin: 2rem auto; padding: 0 1rem}
table {border-collapse: collapse} th, td {padding: .2rem .8rem; border-bottom: 1px solid #ddd; text-align: left}
img {max-width: 100%} .wide {overflow: auto; max-height: 32rem; font-size: 85%}
.caution {border-left: 4px solid #D55E00; padding-left: .8rem}"""
LONGEST_CELL = 60


def write_report(result: Findings, path: str | os.PathLike) -> Path:
    cautions = "".join(f'<p class="caution">{escape(sentence)}</p>' for sentence in result.cautions)
    rows = [(name, text) for name, text in result._rows() if name != "caution"]
    sections = {
        "The problem": "<ul>"
        + "".join(f"<li>{escape(line)}</li>" for line in in_words(result.problem))
        + "</ul>",
        "The recommendation": _table(pd.DataFrame(rows), header=False, index=False),
        "Cautions": cautions
        or "<p>None. The figures still rest on a model; rb.confirm checks them without one.</p>",
        "What drives the risk": "<p>An uncertain variable's <i>share</i> is the part of the variance that it "
        "explains alone. A decision's <i>effect</i> is the most that the risk changes within a tenth of its range.</p>"
        + _table(result.sensitivity().reset_index(), index=False),
        **({"The efficient decisions": _table(result.frontier)} if result.problem.objectives else {}),
        "Pictures": "".join(_pictures(result)),
        "Every evaluation": _table(result.history.set_axis(range(1, len(result.history) + 1))),
    }
    body = "".join(f"<h2>{title}</h2>{content}" for title, content in sections.items())
    policy = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
    head = f'<meta charset="utf-8"><meta http-equiv="Content-Security-Policy" content="{policy}"><style>{STYLE}</style>'
    path = Path(path).expanduser()
    write_atomically(
        path,
        f'<!doctype html><html lang="en">{head}<title>A study by riskbo</title><h1>A study by riskbo</h1>{body}</html>',
    )
    return path


def in_words(problem: Problem) -> list[str]:
    lines = [
        f"{'Minimise' if c.sign > 0 else 'Maximise'} the {c.risk} of {c.output}: {c.risk.in_words()}."
        for c in problem.objective_criteria
    ]
    lines += [f"Choose {name} {_values(bounds)}." for name, bounds in problem.decisions.items()]
    for part in parts_of(problem.environment):
        if isinstance(part, Scenarios):
            lines.append(
                f"{', '.join(part.names[:12])}{', ...' * (len(part.names) > 12)}: one of {len(part):,} scenarios."
            )
    for name, marginal in marginals_of(problem.uncertainty).items():
        if name in problem.perturbations:
            kind = "a relative" if isinstance(problem.perturbations[name], Relative) else "an added"
            lines.append(f"{name} is built with {kind} error of {_law(marginal)}.")
        else:
            lines.append(
                f"{name} follows {_law(marginal)}{', and can only be measured' * (name in problem.observed)}."
            )
    if fidelity := problem.fidelity:
        costs = ", ".join(f"{cost:g} at {shown(level)}" for level, cost in fidelity.costs.items())
        lines.append(f"By its {fidelity.name}, a run costs {costs}. The result speaks of the last alone.")
    for name, source in problem.formulas.items():
        lines.append(
            f"{name} = {source}" if isinstance(source, str) else f"{name} is computed by a function."
        )
    return lines + [_demand(constraint) for constraint in problem.constraints]


def _values(bounds: Range | Choice) -> str:
    if isinstance(bounds, Choice):
        return f"from {', '.join(map(shown, bounds.values))}"
    step = bounds.step or bounds.integer
    return f"between {number(bounds.low)} and {number(bounds.high)}" + f", in steps of {step:g}" * bool(step)


def _law(marginal: Marginal) -> str:
    if "family" not in marginal.description:
        return f"a law with a median of {number(marginal.median)}"
    parameters = ", ".join(
        f"{key}={shown(value)}" for key, value in marginal.description["parameters"].items()
    )
    return f"the law {marginal.description['family']}({parameters})"


def _demand(constraint: Linear | Limit) -> str:
    if isinstance(constraint, Limit):
        subject = f"the {constraint.risk} of {constraint.output}"
    else:
        subject = " + ".join(f"{factor:g} × {name}" for name, factor in constraint.coefficients.items())
    ends = (("at least", constraint.lower), ("at most", constraint.upper))
    return f"Keep {subject} {' and '.join(f'{side} {number(end)}' for side, end in ends if end is not None)}."


def _pictures(result: Findings) -> list[str]:
    problem, pages = result.problem, []
    rows, limits = -(-len(problem.decisions) // 3), len(result.limits)
    wanted = [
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
            bool(problem.uncertainty.names),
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
                result, figure.add_subplot() if name in ("frontier", "cross_validation") else figure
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
