"""An estimate or a result in words, as rows of a name and a text. Printing, the command and the report all use them."""

from html import escape
from typing import Any

import numpy as np
import pandas as pd

from riskbo.problem.criteria import Criterion
from riskbo.problem.definition import Problem
from riskbo.result.cautions import ASSUMED
from riskbo.result.statement import amount, demand, measure_name, quantity
from riskbo.utils.wording import shown

Rows = list[tuple[str, str]]
UNKNOWN = "cannot be given: the evaluations do not support one"
EXACT = 1e-12  # of a risk: a narrower interval is only rounding
NEAR_A_LIMIT = (
    "A limit's probability says how sure these evaluations make us that it holds. The best decision often lies close "
    "to a limit, and then a few cannot tell on which side. They speak against it only if their whole interval lies "
    "beyond the limit."
)


class Printed:
    """Whatever has `rows` prints as a table."""

    def rows(self) -> Rows:
        """Returns what is printed, as pairs of a name and a text."""
        raise NotImplementedError

    def __str__(self) -> str:
        rows = self.rows()
        width = max(len(name) for name, _ in rows)
        return "\n".join(f"{name:<{width}}  {text}" for name, text in rows)

    def _repr_html_(self) -> str:
        cells = '<tr><th>{}</th><td style="text-align: left">{}</td></tr>'
        rows = "".join(cells.format(escape(name), escape(text)) for name, text in self.rows())
        return f'<table class="tex2jax_ignore mathjax_ignore">{rows}</table>'


def head(found: Any, meaning: str = "", interval: str = "credible") -> Rows:
    """The decision, the risk and the interval of an estimate or a result."""
    problem = found.problem
    objective = problem.criteria[0].under(found.measure)
    risk = amount(problem, objective, found.risk, np.ptp(found.interval))
    return [
        *decision_rows(found),
        (label(problem, objective), f"{risk} ({meaning or found.measure.in_words()})"),
        (f"95% {interval} interval", ends(problem, objective, *found.interval)),
    ]


def brief(found: Any) -> Rows:
    """The same with the interval beside the risk, and then the limits."""
    objective = found.problem.criteria[0].under(found.measure)
    risk = with_interval(found.problem, objective, found.risk, *found.interval)
    return [*decision_rows(found), (label(found.problem, objective), risk), *limit_rows(found)]


def decision_rows(found: Any) -> Rows:
    return [
        (name, quantity(shown(value), found.problem.unit(name))) for name, value in found.decision.items()
    ]


def label(problem: Problem, objective: Criterion) -> str:
    name = problem.objectives[0].title if problem.objectives else problem.objective
    return ", ".join(filter(None, [name, measure_name(objective.risk)]))


def ends(problem: Problem, criterion: Criterion, low: float, high: float) -> str:
    if np.isinf(high - low):
        return UNKNOWN
    return f"{amount(problem, criterion, low, high - low)} to {amount(problem, criterion, high, high - low)}"


def with_interval(problem: Problem, criterion: Criterion, risk: float, low: float, high: float) -> str:
    written = amount(problem, criterion, risk, high - low)
    if high - low <= EXACT * abs(risk):
        return written
    return f"{written} ({'no interval' if np.isinf(high - low) else ends(problem, criterion, low, high)})"


def verdict(probability: float) -> str:
    return "cannot be shown to hold" if np.isnan(probability) else f"holds with probability {probability:.0%}"


def limit_rows(found: Any) -> Rows:
    problem = found.problem
    rows = []
    for limit, row in zip(problem.criteria[1:], found.limits.itertuples()):
        risk = with_interval(problem, limit, row.risk, row.low, row.high)
        rows.append(
            (
                f"{limit.output}, {measure_name(limit.risk)}",
                f"{risk}; {demand(problem, limit)} {verdict(row.probability)}",
            )
        )
    return rows


def counted(history: pd.DataFrame) -> str:
    failed = history["value"].isna().sum()
    return f"{len(history)}, of which {failed} failed" if failed else str(len(history))


def gain_over_baseline(result: Any) -> str:
    """With the gain as a share of the baseline's risk, where that keeps its sign."""
    problem = result.problem
    objective = problem.criteria[0]
    gain = -problem.sign * result.baseline.risk
    low, high = np.sort(-problem.sign * np.array(result.baseline.interval))
    before = result.risk - result.baseline.risk
    words = f"{'better' if gain >= 0 else 'worse'} by {amount(problem, objective, abs(gain), high - low)}"
    if before * result.risk > 0:
        words += f", or {abs(gain / before):.0%}"
    if high - low > EXACT * abs(gain):
        words += f" (95% interval of the gain: {ends(problem, objective, low, high)})"
    return words if result.baseline.feasible else f"{words}; the baseline may break a limit"


def remarks(result: Any) -> Rows:
    """What a result says of the study as a whole."""
    problem = result.problem
    rows = []
    if data := result.uncertainty["data"]:
        advice = (
            "more data would help more than more runs"
            if data > 0.5
            else "more runs would help more than more data"
        )
        rows.append(
            ("its uncertainty", f"{data:.0%} from having few rows, {1 - data:.0%} from few runs: {advice}")
        )
    for formula, table in result.specifications.groupby("formula", sort=False):
        worst = table.iloc[0]
        if worst.share > 0 and len(table) > 1:
            rows.append(
                (f"{formula}, fails most", f"{worst.specification}, in {worst.share:.0%} of the bad outcomes")
            )
    if problem.objectives:
        rows.append(
            (
                "frontier",
                f"this decision is the best in {problem.objectives[0].title}; the frontier has the others",
            )
        )
    gain = (
        f"at most {amount(problem, problem.criteria[0], result.regret, result.regret)}, with 95% probability"
    )
    rows.append(("still to gain", gain if np.isfinite(result.regret) else UNKNOWN))
    rows.append(("evaluations", counted(result.history)))
    if fidelity := problem.fidelity:
        counts = [
            f"{(result.history[fidelity.name] == level).sum()} at {shown(level)}" for level in fidelity.costs
        ]
        rows.append((f"by {fidelity.name}", f"{', '.join(counts)}; they cost {result.spent:.4g}"))
    if result.surrogate.failures:
        rows.append(("failures", f"in about {result.failure_share:.0%} of the environment here; {ASSUMED}"))
    return rows
