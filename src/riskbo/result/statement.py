"""A problem and its criteria in words, for someone who writes no Python."""

from collections.abc import Iterator

import numpy as np

from riskbo.problem.criteria import Chance, Criterion
from riskbo.problem.decisions import Choice, Linear, Range
from riskbo.problem.definition import Problem
from riskbo.problem.environment import Scenarios
from riskbo.problem.marginals import Marginal
from riskbo.problem.parts import marginals_of, parts_of
from riskbo.problem.perturbations import Relative
from riskbo.problem.risk import CVaR, Mean, Probability, RiskMeasure, VaR, WorstCase
from riskbo.utils.wording import number, percent, shown

UNNAMED = "outcome"
BASELINE = "baseline"
MEASURE_NAMES: dict[type, str] = {Mean: "mean", Probability: "probability", WorstCase: "worst case"}
FAMILY_NAMES = {
    "lognorm": "lognormal",
    "expon": "exponential",
    "gumbel_r": "Gumbel",
    "weibull_min": "Weibull",
}


def measure_name(measure: RiskMeasure) -> str:
    return MEASURE_NAMES.get(type(measure), str(measure))


def output_name(problem: Problem, criterion: Criterion) -> str:
    return criterion.output if problem.objective else f"the {UNNAMED}"


def risk_name(problem: Problem, criterion: Criterion) -> str:
    """Such as "CVaR(0.9) of cost"."""
    return f"{measure_name(criterion.risk)} of {output_name(problem, criterion)}"


def in_which_cases(criterion: Criterion) -> str:
    """What follows an output's name, to say which number of it is meant without naming the measure."""
    risk = criterion.risk
    plain = {
        Mean: "on average",
        Probability: "its chance",
        WorstCase: "in the worst case",
        CVaR: f"on average in the worst {percent(1 - risk.alpha)} of cases" if risk.alpha else "on average",
        VaR: f"in all but the worst {percent(1 - risk.alpha)} of cases",
    }
    return f" ({plain.get(type(risk), 'with extra weight on the bad cases')})"


def quantity(digits: str, unit: str) -> str:
    return f"{digits} {unit}".rstrip()


def amount(problem: Problem, criterion: Criterion, value: float, error: float = 0.0) -> str:
    """A criterion's risk with its unit, and with the digits that an `error` of this size leaves."""
    if isinstance(criterion, Chance):
        return percent(value, error)
    return quantity(number(value, error), problem.unit(criterion.output))


def in_words(problem: Problem) -> Iterator[str]:
    """A sentence for each part of the problem."""
    for objective in problem.objective_criteria:
        verb = "Minimise" if objective.sign > 0 else "Maximise"
        yield f"{verb} the {risk_name(problem, objective)}: {objective.risk.in_words()}."
    for limit in problem.criteria[1:]:
        yield f"Keep the {risk_name(problem, limit)} {demand(problem, limit)}: {limit.risk.in_words()}."
    for linear in (each for each in problem.constraints if isinstance(each, Linear)):
        terms = " + ".join(f"{factor:g} × {name}" for name, factor in linear.coefficients.items())
        ends = {"at least": linear.lower, "at most": linear.upper}
        yield f"Keep {terms} {' and '.join(f'{side} {end:g}' for side, end in ends.items() if end is not None)}."
    for name, bounds in problem.decisions.items():
        yield f"Choose {name} {_values(bounds, problem.unit(name))}."
    yield from _uncertainty(problem)
    if fidelity := problem.fidelity:
        costs = ", ".join(f"{cost:g} at {shown(level)}" for level, cost in fidelity.costs.items())
        yield f"By its {fidelity.name}, a run costs {costs}. The result speaks of the last alone."
    for name, source in problem.formulas.items():
        yield f"{name} = {source}" if isinstance(source, str) else f"{name} is computed by a function."


def demand(problem: Problem, limit: Criterion) -> str:
    return f"{'at most' if limit.sign > 0 else 'at least'} {amount(problem, limit, limit.sign * limit.bound)}"


def _uncertainty(problem: Problem) -> Iterator[str]:
    for part in parts_of(problem.environment):
        if isinstance(part, Scenarios):
            names = ", ".join(part.names if len(part.names) <= 12 else [*part.names[:12], "..."])
            sample = ", which are a sample of what may happen" if part.sample_size else ""
            yield f"{names}: one of {len(part):,} scenarios{sample}."
        elif part.correlation is not None:
            for i, j in np.argwhere(np.triu(part.correlation, 1)):
                yield f"{part.names[i]} and {part.names[j]} have a correlation of {part.correlation[i, j]:g}."
    for name, marginal in marginals_of(problem.uncertainty).items():
        if name in problem.environment.names:
            measured = " It can only be measured." if name in problem.observed else ""
            yield f"{name} is {_distribution(marginal, problem.unit(name))}.{measured}"
        elif isinstance(problem.perturbations.get(name), Relative):
            yield f"{name} is built with a relative error, which is {_distribution(marginal, '')}."
        elif name in problem.perturbations:
            yield f"{name} is built with an added error, which is {_distribution(marginal, problem.unit(name))}."
    if problem.stochastic:
        yield "The simulator's own randomness is a part of the outcome."


def _values(bounds: Range | Choice, unit: str) -> str:
    if isinstance(bounds, Choice):
        return quantity(f"from {', '.join(map(shown, bounds.values))}", unit)
    words = quantity(f"between {number(bounds.low)} and {number(bounds.high)}", unit)
    step = bounds.step or bounds.integer
    return f"{words}, in steps of {step:g}" if step else words


def _distribution(marginal: Marginal, unit: str) -> str:
    family = marginal.description.get("family")
    if family == "norm":
        mean, deviation = (
            quantity(number(value), unit) for value in (marginal.law.mean(), marginal.law.std())
        )
        return f"normal, with a mean of {mean} and a standard deviation of {deviation}"
    if family == "uniform":
        return quantity(
            f"uniform between {number(marginal.support[0])} and {number(marginal.support[1])}", unit
        )
    low, median, high = (
        number(float(f"{value:.3g}")) for value in marginal.quantile(np.array([0.05, 0.5, 0.95]))
    )
    name = FAMILY_NAMES.get(family, f"{family}-distributed") if family else "uncertain"
    middle = quantity(f"between {low} and {high}", unit)
    return f"{name}, with a median of {quantity(median, unit)}, and {middle} nine times in ten"
