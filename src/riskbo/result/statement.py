"""A problem, and our sentences about it, in words for someone who writes no Python."""

import re

import numpy as np

from riskbo.problem.criteria import writer
from riskbo.problem.definition import Problem
from riskbo.problem.environment import Distributions, Scenarios
from riskbo.problem.marginals import Marginal
from riskbo.problem.outputs import Limit
from riskbo.problem.parts import marginals_of, parts_of
from riskbo.problem.perturbations import Relative
from riskbo.problem.space import Choice, Linear, Range
from riskbo.result.estimates import Estimate, aligned
from riskbo.utils.wording import number, shown

UNNAMED = "outcome"
NEAR_A_LIMIT = (
    "A limit's probability says how sure these evaluations make us that it holds. The best decision often lies close "
    "to a limit, and then a few cannot tell on which side. They speak against it only if their whole interval lies "
    "beyond the limit."
)
_FAMILIES = {"lognorm": "lognormal", "expon": "exponential", "gumbel_r": "Gumbel", "weibull_min": "Weibull"}
_FAMILIES |= {
    "triang": "triangular",
    "truncnorm": "truncated normal",
    "t": "Student's t",
    "poisson": "Poisson",
}
_PLAIN = {
    r"See rb\.plots\.cross_validation, and check": "Check",
    r"rb\.confirm": "a confirmation",
    r"; result\.frontier has the others": "",
    r"\brb\.(?=[A-Z])": "",
    r"Mean\(\)": "mean",
    r"Probability\(\)": "probability",
    r"WorstCase\(\)": "worst case",
    r"Such values": "Such conditions",
    r"For the value as built": "To have it as built",
    r"no finite value": "no finite result",
    r"(?<=stochastic)=True": " = true",
}


def plainly(text: str, problem: Problem) -> str:
    """One of our sentences, without the library's names."""
    for pattern, words in (_PLAIN | ({} if problem.objective else {"the value": f"the {UNNAMED}"})).items():
        text = re.sub(pattern, words, text)
    return text


def printed(estimate: Estimate, problem: Problem) -> str:
    labels = {str(estimate.measure): f"{problem.objective or UNNAMED}, {estimate.measure}"}
    return aligned(
        [
            (plainly(labels.get(name, name), problem), plainly(text, problem))
            for name, text in estimate._rows()
        ]
    )


def name_of(problem: Problem, output: str) -> str:
    return output if problem.objective else f"the {UNNAMED}"


def in_words(problem: Problem) -> list[str]:
    lines = [
        f"{'Minimise' if c.sign > 0 else 'Maximise'} the {c.risk} of {name_of(problem, c.output)}: {c.risk.in_words()}."
        for c in problem.objective_criteria
    ]
    lines += [_demand(problem, constraint) for constraint in problem.constraints]
    lines += [
        f"Choose {name} {_values(each, problem.unit(name))}." for name, each in problem.decisions.items()
    ]
    lines = [plainly(line, problem) for line in lines]
    for part in parts_of(problem.environment):
        if isinstance(part, Scenarios):
            names = ", ".join(part.names[:12]) + ", ..." * (len(part.names) > 12)
            sample = ", which are a sample of what may happen" * bool(part.sample_size)
            lines.append(f"{names}: one of {len(part):,} scenarios{sample}.")
        if isinstance(part, Distributions) and part.correlation is not None:
            for i, j in zip(*np.nonzero(np.triu(part.correlation, 1))):
                lines.append(
                    f"{part.names[i]} and {part.names[j]} have a correlation of {part.correlation[i, j]:g}."
                )
    for name, marginal in marginals_of(problem.environment).items():
        measured = " It can only be measured." * (name not in problem.asked)
        lines.append(f"{name} is {_distribution(marginal, problem.unit(name))}.{measured}")
    for name, marginal in marginals_of(problem.uncertainty).items():
        if (error := problem.perturbations.get(name)) is not None:
            kind, unit = (
                ("a relative", "") if isinstance(error, Relative) else ("an added", problem.unit(name))
            )
            lines.append(f"{name} is built with {kind} error, which is {_distribution(marginal, unit)}.")
    lines += ["The simulator's own randomness is a part of the outcome."] * bool(problem.randomness)
    if fidelity := problem.fidelity:
        costs = ", ".join(f"{cost:g} at {shown(level)}" for level, cost in fidelity.costs.items())
        lines.append(f"By its {fidelity.name}, a run costs {costs}. The result speaks of the last alone.")
    for name, source in problem.formulas.items():
        lines.append(
            f"{name} = {source}" if isinstance(source, str) else f"{name} is computed by a function."
        )
    return lines


def _amount(value: float, unit: str) -> str:
    return f"{number(value)} {unit}".rstrip()


def _values(bounds: Range | Choice, unit: str) -> str:
    if isinstance(bounds, Choice):
        return f"from {', '.join(map(shown, bounds.values))} {unit}".rstrip()
    step = bounds.step or bounds.integer
    return (
        f"between {number(bounds.low)} and {_amount(bounds.high, unit)}"
        + f", in steps of {step:g}" * bool(step)
    )


def _distribution(marginal: Marginal, unit: str) -> str:
    family = marginal.description.get("family", "")
    if family == "norm":
        mean, deviation = (_amount(value, unit) for value in (marginal.law.mean(), marginal.law.std()))
        return f"normal, with a mean of {mean} and a standard deviation of {deviation}"
    if family == "uniform":
        return f"uniform between {number(marginal.support[0])} and {_amount(marginal.support[1], unit)}"
    low, median, high = (float(f"{value:.3g}") for value in marginal.quantile(np.array([0.05, 0.5, 0.95])))
    return (
        f"{_FAMILIES.get(family, f'{family}-distributed') if family else 'uncertain'}, with a median of "
        f"{_amount(median, unit)}, and between {number(low)} and {_amount(high, unit)} nine times in ten"
    )


def _demand(problem: Problem, constraint: Linear | Limit) -> str:
    written, meaning = writer(""), ""
    if isinstance(constraint, Limit):
        subject = f"the {constraint.risk} of {constraint.output}"
        written, meaning = (
            writer(constraint.risk, problem.unit(constraint.output)),
            f": {constraint.risk.in_words()}",
        )
    else:
        subject = " + ".join(f"{factor:g} × {name}" for name, factor in constraint.coefficients.items())
    ends = (("at least", constraint.lower), ("at most", constraint.upper))
    return f"Keep {subject} {' and '.join(f'{side} {written(end)}' for side, end in ends if end is not None)}{meaning}."
