"""Probabilities as a search sees them: as quantiles of margins, which have a slope even where every sample fails.

A formula is good with probability p or more exactly if the p-quantile of its margin is on the good side of zero. So a
limit on a probability is one on that quantile. And a decision beats a probability of p if it improves that quantile.
"""

from dataclasses import replace

from riskbo.models.outputs import OutputModels
from riskbo.problem.outputs import Criterion
from riskbo.problem.risk import VaR

LOWEST = 0.2  # the level that is aimed at while next to nothing passes
HIGHEST = 1 - 1e-9


def as_quantile(models: OutputModels, criterion: Criterion, risk: float | None = None) -> Criterion:
    """The criterion on its margins, if it has any. An objective is posed at the `risk` that is to be beaten."""
    on_margins = models.by_margin(criterion)
    if not on_margins.margin:
        return criterion
    bad = (criterion.bound if risk is None else risk) + (criterion.sign < 0)  # the chance of a bad outcome
    level = min(max(1 - bad, 0 if risk is None else LOWEST), HIGHEST)
    return replace(on_margins, risk=VaR(level), bound=0.0 if risk is None else criterion.bound)
