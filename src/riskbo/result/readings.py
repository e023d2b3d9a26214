"""The answer under the other reading, where the problem leaves out whether it is `sampled` or `stochastic`."""

from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import replace

import numpy as np

from riskbo.problem.criteria import Chance
from riskbo.problem.environment import Distributions, Scenarios
from riskbo.problem.parts import parts_of
from riskbo.result import text
from riskbo.result.posterior import PosteriorRisk
from riskbo.result.statement import amount, risk_name
from riskbo.result.summary import summarise

OF_WIDTH = 0.25  # another reading matters if it adds this share of the interval's width,
OF_SPREAD = 0.05  # and this share of a spread;
OF_LIMIT = 0.02  # or this share, if it breaks a limit
LEAST_ROWS = 10  # a shorter table is taken for a list of cases, and not for recorded data


def other_readings(risks: Sequence[PosteriorRisk]) -> Iterator[tuple[str, str]]:
    """Rows to print, for the objective's risk and the limits' at one decision."""
    models = risks[0].models
    problem = models.data.problem
    for risk in risks:
        if _matters(risk, effect := risk.noise_effects.mean()):
            value = amount(problem, risk.criterion, risk.summary.risk + risk.criterion.sign * effect, effect)
            yield (
                "if the noise is real",
                f"the {risk_name(problem, risk.criterion)} is about {value}. State stochastic=True if the noise is "
                "a part of the outcome, and False if it is an error of measurement.",
            )
    parts = parts_of(problem.environment)
    samples = list(map(_as_sample, parts))
    if samples == parts:
        return
    models = replace(models, data=replace(models.data, problem=replace(problem, environment=samples)))
    for risk in risks:
        other = replace(risk, models=models)
        effect = np.quantile(other.samples, 0.975) - np.quantile(risk.samples, 0.975)
        if not risk.unsupported and _matters(risk, np.inf if other.unsupported else effect):
            value = text.ends(problem, risk.criterion, *other.summary[1:3])
            yield (
                "if the rows are a sample",
                f"the {risk_name(problem, risk.criterion)} is then {value}. State sampled=True if other cases may "
                "happen too, and False if the table has them all.",
            )


def _as_sample(part: Scenarios | Distributions) -> Scenarios | Distributions:
    """A table of recorded rows as a sample, unless the problem says what it is."""
    if not isinstance(part, Scenarios) or part.sample_size is not None or len(part) < LEAST_ROWS:
        return part
    sample = copy(part)
    sample.sample_size = round(1 / part.row_weights.min())
    return sample


def _matters(risk: PosteriorRisk, effect: float) -> bool:
    """Whether a risk that is higher by `effect` would change the objective, or break a limit."""
    criterion = risk.criterion
    summary = summarise(criterion, risk.samples)
    spread = risk.models.data.spread(criterion)
    if effect <= OF_WIDTH * (summary.high - summary.low):
        return False
    if np.isinf(criterion.bound):
        return effect > OF_SPREAD * spread
    loss = criterion.sign * summary.risk
    size = criterion.allowed_chance if isinstance(criterion, Chance) else spread
    return loss <= criterion.ceiling < loss + effect and effect > OF_LIMIT * size
