"""Probabilities as a search sees them: as quantiles of margins, which have a slope even where every sample fails.

A formula is good with probability p or more exactly if the p-quantile of its margin is on the good side of zero. So a
limit on a probability is one on that quantile. And a decision beats a probability of p if it improves that quantile.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from riskbo.models.estimator import RiskEstimator
from riskbo.models.outputs import OutputModels
from riskbo.problem.criteria import Criterion, Margin
from riskbo.problem.environment import Sampled
from riskbo.problem.risk import VaR
from riskbo.search.state import SearchState

LOWEST = 0.2  # the level that is aimed at while next to nothing passes
HIGHEST = 1 - 1e-9
SCREENING = 96  # points of the uncertainty on which many decisions are ranked by the models' mean
AMBITION = 0.1  # the share of its bad outcomes by which a probability is to be beaten
SMOOTHING = 3  # a smoothed quantile is that of a sample with so many points beyond it


class SmoothedQuantile(VaR):
    """The Harrell-Davis estimator: a mean of the losses around VaR, with the weights of a beta distribution.

    A plain quantile takes its slope from one quadrature node, and a descent would stop at that node's own optimum.
    """

    def _shares(self, mass: np.ndarray) -> np.ndarray:
        under = SMOOTHING * self.alpha / (1 - self.alpha)
        return np.diff(beta_cdf(mass.cumsum(-1).clip(0, 1), under, SMOOTHING), prepend=0, axis=-1)


def beta_cdf(x: np.ndarray, a: float, b: int) -> np.ndarray:
    """For a whole b it is a short sum, which is many times quicker than SciPy's general routine."""
    series = np.ones_like(x)
    for j in range(b - 1, 0, -1):
        series = 1 + series * (1 - x) * ((a + j - 1) / j)
    return x**a * series


def screening(state: SearchState, criteria: Sequence[Criterion]) -> RiskEstimator:
    return RiskEstimator(state.models, criteria, state.rng, nodes=1, population=SCREENING)


def posed(state: SearchState) -> list[Criterion]:
    """The problem's criteria. A probability is posed at a little better than the best evaluated decision's."""
    criteria = state.problem.criteria
    models = state.models
    objective, *limits = criteria
    if models.margins.cover(objective):
        risks = screening(state, criteria).plug_in(
            state.tried if len(state.tried) else state.problem.space.sample(16, state.rng)
        )
        breaches = (risks > [criterion.ceiling for criterion in criteria]).sum(1)
        best = risks[np.lexsort((risks[:, 0], breaches))[0], 0]
        perfect = min(objective.sign, 0)
        unseen = 1 / SCREENING / 4  # a chance that the screening may have missed
        objective = as_quantile(models, objective, best + AMBITION * (perfect - best) - unseen)
    limits = [as_quantile(models, limit) for limit in limits]
    if isinstance(state.problem.uncertainty, Sampled):  # a table's own quantile has no error to smooth away
        limits = [_smoothed(models, limit) for limit in limits]
    return [objective, *limits]


def as_quantile(models: OutputModels, criterion: Criterion, risk: float | None = None) -> Criterion:
    """The criterion on its margins, if it has any. An objective is posed at the `risk` that is to be beaten."""
    if not models.margins.cover(criterion):
        return criterion
    on_margins = models.margins.ranking(criterion)
    bad = (criterion.bound if risk is None else risk) + (criterion.sign < 0)  # the chance of a bad outcome
    level = min(max(1 - bad, 0 if risk is None else LOWEST), HIGHEST)
    if risk is None:
        return replace(on_margins, risk=VaR(level), bound=0.0)
    return _smoothed(models, replace(on_margins, risk=VaR(level)))


def _smoothed(models: OutputModels, quantile: Criterion) -> Criterion:
    """Margins that jump keep their plain quantile, since a mean of its neighbours would jump with them."""
    if not isinstance(quantile, Margin) or models.margins.traces[quantile.output].jumps:
        return quantile
    return replace(quantile, risk=SmoothedQuantile(quantile.risk.alpha))
