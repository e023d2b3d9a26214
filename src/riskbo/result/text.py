"""An estimate or a result in words, as rows of a name and a text. Printing, the command and the report all use them."""

import re
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from riskbo.problem.criteria import Chance, Criterion
from riskbo.problem.definition import Problem
from riskbo.result.cautions import ASSUMED
from riskbo.result.statement import amount, demand, measure_name, quantity
from riskbo.utils.wording import shown

Rows = list[tuple[str, str]]
UNKNOWN = "cannot be given: too few evaluations lie where it matters"
OPEN = "without a bound"
EXACT = 1e-12  # of a risk: a narrower interval is only rounding
NO_TRUE_ZERO = re.compile(r"dB.*|(°|deg) ?[CF]|[℃℉]|pH")  # units of which a percentage means nothing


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


def head(found: Any, interval: str = "credible") -> Rows:
    """The decision, the risk and the interval of an estimate or a result."""
    problem = found.problem
    objective = problem.criteria[0].under(found.measure)
    risk = amount(problem, objective, found.risk, _error(found.risk, *found.interval))
    return [
        *decision_rows(found),
        (label(problem, objective), f"{risk} ({found.measure.in_words()})"),
        (f"95% {interval} interval", ends(problem, objective, *found.interval)),
    ]


def brief(found: Any, prefix: str = "") -> Rows:
    """The risks and the limits, each with its interval beside it. Each name gets the `prefix`."""
    objective = found.problem.criteria[0].under(found.measure)
    risk = with_interval(found.problem, objective, found.risk, *found.interval)
    return [(prefix + label(found.problem, objective), risk), *limit_rows(found, prefix)]


def decision_rows(found: Any) -> Rows:
    return [
        (name, quantity(shown(value), found.problem.unit(name))) for name, value in found.decision.items()
    ]


def in_one_line(found: Any) -> str:
    return ", ".join(map(" = ".join, decision_rows(found)))


def comparison(found: Any) -> Rows:
    """Of what `compare` returns."""
    objective = found.problem.criteria[0]
    difference = with_interval(found.problem, objective, found.risk, *found.interval)
    return [
        ("the other design", in_one_line(found)),
        (f"difference in {label(found.problem, objective)}", f"{difference}: the recommendation's minus its"),
    ]


def further_objectives(found: Any) -> Rows:
    rows = zip(found.problem.objective_criteria[1:], found.objectives[1:].iterrows())
    return [(str(title), with_interval(found.problem, criterion, *row)) for criterion, (title, row) in rows]


def beside_others(found: Any) -> Rows:
    """The decisions that a confirmation ran in the same environments, and the paired differences."""
    rows = []
    for name, other in found.others.items():
        rows += [(name, in_one_line(other)), *brief(other, f"{name}: ")]
        rows.append((f"compared with {name}", improvement_in_full(found, *other.difference)))
    return rows


def all_runs(found: Any) -> pd.DataFrame:
    return pd.concat(design.history for design in [found, *found.others.values()])


def verdict_rows(found: Any) -> Rows:
    rows = [
        ("fresh evaluations", counted(all_runs(found))),
        ("verdict", found.verdict + runs_advice(found.runs_needed)),
    ]
    return rows + [(f"  {claim.verdict}", f"that {claim.words}") for claim in found.claims]


def runs_advice(runs: float) -> str:
    """What follows the word "inconclusive"."""
    if np.isinf(runs):
        return "; no number of runs is likely to settle it"
    return f"; it would take about {runs:,.0f} runs" if runs else ""


def label(problem: Problem, objective: Criterion) -> str:
    name = problem.objectives[0].title if problem.objectives else problem.objective
    return ", ".join(filter(None, [name, measure_name(objective.risk)]))


def ends(problem: Problem, criterion: Criterion, low: float, high: float) -> str:
    if np.isinf([low, high]).all():
        return UNKNOWN
    if np.isinf(high - low):
        end, way = (high, "less") if np.isinf(low) else (low, "more")
        return f"{amount(problem, criterion, end, abs(end))} or {way}, {OPEN}"
    first, second = (amount(problem, criterion, end, high - low) for end in (low, high))
    return f"{first} at both ends" if first == second else f"{first} to {second}"


def with_interval(problem: Problem, criterion: Criterion, risk: float, low: float, high: float) -> str:
    written = amount(problem, criterion, risk, _error(risk, low, high))
    if high - low <= EXACT * abs(risk):
        return written
    is_unknown = np.isinf([low, high]).all()
    doubt = "the truth may be far from this" if is_unknown else ends(problem, criterion, low, high)
    return f"{written} ({doubt})"


def verdict(probability: float) -> str:
    return "cannot be shown to hold" if np.isnan(probability) else f"holds with probability {probability:.0%}"


def limit_rows(found: Any, prefix: str = "") -> Rows:
    problem = found.problem
    rows = []
    for limit, row in zip(problem.criteria[1:], found.limits.itertuples()):
        risk = with_interval(problem, limit, row.risk, row.low, row.high)
        if "verdict" in found.limits:
            words = f"the limit of {demand(problem, limit)} is {row.verdict}"
        else:
            words = f"{demand(problem, limit)} {verdict(row.probability)}"
        name = f"{prefix}{limit.output}, {measure_name(limit.risk)}"
        rows.append((name, f"{risk}; {words}"))
    return rows


def counted(history: pd.DataFrame) -> str:
    failed = history["value"].isna().sum()
    return f"{len(history)}, of which {failed} failed" if failed else str(len(history))


def margin(problem: Problem, limit: Criterion, row: Any) -> str:
    """The risk in a row of `limits`, and how far it is from the limit."""
    room = limit.bound - limit.sign * row.risk
    risk, distance = (amount(problem, limit, value, abs(room)) for value in (row.risk, abs(room)))
    return f"{risk}, {'a margin of' if room >= 0 else 'beyond the limit by'} {distance}"


def improvement(found: Any, difference: float, *interval: float) -> tuple[str, str]:
    """From a risk minus another's, and its interval: by how much it is better or worse, and the ends of that."""
    problem = found.problem
    objective = problem.criteria[0]
    is_better = problem.sign * difference <= 0
    low, high = np.sort(np.multiply(-problem.sign if is_better else problem.sign, interval))
    before = found.risk - difference
    is_exact = high - low <= EXACT * max(abs(found.risk), abs(before))
    if np.isinf(high):
        return f"better by at least {amount(problem, objective, low, low)}", ""
    size = amount(problem, objective, abs(difference), max(high - low, abs(difference) / 10))
    words = f"{'better' if is_better else 'worse'} by {size}"
    has_share = not (isinstance(objective, Chance) or NO_TRUE_ZERO.fullmatch(problem.unit(objective.output)))
    if has_share and before * found.risk > 0:
        words += f", or {abs(difference / before):.0%}"
    return words, "" if is_exact else ends(problem, objective, low, high)


def is_surely_better(found: Any, *interval: float) -> bool:
    return bool(np.max(np.multiply(found.problem.sign, interval)) < 0)


def improvement_in_full(found: Any, difference: float, *interval: float) -> str:
    if np.isinf(interval).any() and not is_surely_better(found, *interval):
        return UNKNOWN
    words, likely = improvement(found, difference, *interval)
    if interval[0] < 0 < interval[1]:
        words = f"not clearly different: {words}"
    return f"{words} (95% interval: {likely})" if likely else words


def gain_over_baseline(result: Any) -> str:
    words = improvement_in_full(result, result.baseline.risk, *result.baseline.interval)
    if words == UNKNOWN:
        words += "; confirm would run both designs"
    return words if result.baseline.feasible else f"{words}; the baseline may break a limit"


def remarks(result: Any) -> Rows:
    """What a result says of the study as a whole."""
    problem = result.problem
    rows = list(result.readings)
    if result.uncertainty["data"]:
        rows.append(("its uncertainty", _sources_of_uncertainty(result)))
    for formula, table in result.specifications.groupby("formula", sort=False):
        worst = table.iloc[0]
        if worst.share > 0 and len(table) > 1:
            words = f"{worst.specification}, in {worst.share:.0%} of the bad outcomes"
            rows.append((f"{formula}, fails most", words))
    if problem.objectives:
        words = f"this decision is the best in {problem.objectives[0].title}; the frontier has the others"
        rows.append(("frontier", words))
    rows += [("still to gain", _still_to_gain(result)), ("evaluations", counted(result.history))]
    if fidelity := problem.fidelity:
        counts = [
            f"{(result.history[fidelity.name] == level).sum()} at {shown(level)}" for level in fidelity.costs
        ]
        rows.append((f"by {fidelity.name}", f"{', '.join(counts)}; they cost {result.spent:.4g}"))
    if result.surrogate.failures:
        words = f"expected in {result.failure_share:.0%} of the cases at this design; {ASSUMED}"
        rows.append(("failures", words))
    return rows


def _sources_of_uncertainty(result: Any) -> str:
    runs, data = result.uncertainty
    advice = "more runs would help more than more data"
    if data > runs and result.regret < np.ptp(result.interval):
        advice = "more data would help more than more runs"
    return f"{data:.0%} from having few rows, {runs:.0%} from few runs: {advice}"


def _still_to_gain(result: Any) -> str:
    if not np.isfinite(result.regret):
        return UNKNOWN
    size = amount(result.problem, result.problem.criteria[0], result.regret, result.regret)
    words = f"at most {size}, with 95% probability"
    if round(result.searched, 2) < 1:
        share = f"{result.searched:.0%}" if result.searched >= 0.01 else "less than 1%"
        words += f", in the {share} of the designs that lie near an evaluation; the rest was not searched"
    return words


def _error(value: float, low: float, high: float) -> float:
    """What decides how many digits a value shows."""
    return abs(value) if np.isinf(high - low) else high - low
