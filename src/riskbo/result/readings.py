"""The answer under the other reading, where the problem leaves out whether it is `sampled` or `stochastic`."""

from collections.abc import Iterator, Sequence
from copy import copy

import numpy as np

from riskbo.problem.criteria import Chance
from riskbo.problem.environment import Distributions, Scenarios
from riskbo.problem.parts import AnyEnvironment, combined, parts_of, resampled
from riskbo.problem.risk import risks_of
from riskbo.result import text
from riskbo.result.posterior import PosteriorRisk
from riskbo.result.statement import amount, risk_name
from riskbo.result.summary import summarise
from riskbo.result.support import too_few_rows
from riskbo.search.options import ESTIMATE

OF_WIDTH = 0.25  # another reading matters if it adds this share of the interval's width,
OF_SPREAD = 0.05  # and this share of a spread;
OF_LIMIT = 0.02  # or this share, if it breaks a limit
DRAWS = 256  # of the bootstrap
LEAST_ROWS = 10  # a shorter table is taken for a list of cases, and not for recorded data


def other_readings(risks: Sequence[PosteriorRisk]) -> Iterator[tuple[str, str]]:
    """Rows to print, for the objective's risk and the limits' at one decision."""
    problem = risks[0].models.data.problem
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
    environment = combined(samples)
    rows = min(part.sample_size for part in samples if part.sample_size)
    for risk in risks:
        if risk.unsupported:
            continue
        effects = _sampling_effects(risk, environment)
        lacking = too_few_rows(risk.models.data, risk.criterion, rows)
        other = (risk.samples + effects).clip(*risk.models.loss_range(risk.criterion))
        if _matters(risk, np.inf if lacking else np.quantile(effects, 0.975)):
            interval = text.ends(problem, risk.criterion, *summarise(risk.criterion, other, lacking)[1:3])
            yield (
                "if the rows are a sample",
                f"the {risk_name(problem, risk.criterion)} is then {interval}. State sampled=True if other cases "
                "may happen too, and False if the table has them all.",
            )


def _sampling_effects(risk: PosteriorRisk, environment: AnyEnvironment) -> np.ndarray:
    """For each sample of the risk, how far a bootstrap of the rows moves that of the models' mean."""
    estimator = risk.estimator
    rng = risk.options.rng(ESTIMATE)
    weights = resampled(environment, estimator.population, estimator.mass, DRAWS, rng)
    losses = estimator.data.losses(estimator.mean(risk.x[None]), risk.criterion)
    risks = risks_of(np.broadcast_to(losses, (1, *weights.shape)), risk.criterion.risk, weights)
    return np.resize(risks - estimator.plug_in(risk.x[None])[0, 0], len(risk.samples))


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
