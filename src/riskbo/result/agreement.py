"""The second rule: a number must agree with the evaluations. Each criterion is checked after its formula."""

from functools import cached_property

import numpy as np
from scipy import stats

from riskbo.models.cross_validation import dependence, evaluated_losses, left_out_losses
from riskbo.models.outputs import OutputModels
from riskbo.models.protocol import UNBOUNDED
from riskbo.problem.criteria import Criterion

MISSES = 0.15  # the share of the evaluations that may lie outside their 95% intervals
LEVEL = 1e-3  # of the test that they are more than 5%
USELESS = 0.7  # the share of an output's variance that leave-one-out predictions may miss
ROUNDING = 1e-3  # of a spread: a smaller miss is none
OUTLIER = 6.0  # robust standard deviations of the errors, from which one is no noise


class Agreement:
    """Each successful evaluation's loss, against what the models predict for it from all the others."""

    def __init__(self, models: OutputModels, criterion: Criterion) -> None:
        self.models, self.criterion = models, criterion
        self.seen = evaluated_losses(models, criterion)
        self.samples = left_out_losses(models, criterion, np.random.default_rng(0))
        self.rounding = ROUNDING * models.spread(criterion)

    @property
    def fails(self) -> bool:
        """Whether too many evaluations surprise the models, or some output's model predicts next to nothing."""
        quantiles = np.quantile(self.samples, [0.5, 0.025, 0.975], axis=1)
        low, high = quantiles[0] + (quantiles[1:] - quantiles[0]) * dependence(
            self.models, self.criterion.output
        )
        misses, count = (np.maximum(low - self.seen, self.seen - high) > self.rounding).sum(), len(self.seen)
        is_surprised = misses > MISSES * count and stats.binom.sf(misses - 1, count, 0.05) < LEVEL
        return bool(is_surprised or any(map(self._is_useless, self.models.modelled_for(self.criterion))))

    @cached_property
    def overlooked(self) -> tuple[np.ndarray, np.ndarray]:
        """The runs that were better than the models allow even now that they know them; and by how much."""
        models, errors = self.models, np.median(self.samples, 1) - self.seen
        is_outlier = errors > OUTLIER * stats.median_abs_deviation(errors, scale="normal") + self.rounding
        is_outlier &= (self.seen < self.samples.min(1)) & models.design.is_truth(
            models.inputs[models.succeeded]
        )
        points = models.inputs[models.succeeded][is_outlier & (not models.design.noise_is_outcome)]
        if not len(points):
            return points, np.empty(0)
        allowed = (
            self.criterion.sign
            * models.at_points(points, 64, np.random.default_rng(0))[self.criterion.output]
        )
        gaps = allowed.min(1) - self.seen[is_outlier] if allowed.ndim == 2 else np.zeros(len(points))
        return points[gaps > self.rounding], gaps[gaps > self.rounding]

    def _is_useless(self, name: str) -> bool:
        """Noise that is a part of the outcome is no fault of a model's."""
        model = self.models.models[name]
        if model.leading is None or model.bounds != UNBOUNDED or self.models.design.noise_is_outcome:
            return False
        targets, mean, _ = model.leading.cross_validation
        errors = (targets - mean)[:, 0]
        return bool(len(targets) >= 10 and np.mean(errors**2) > USELESS * targets[:, 0].var() > 0)
