"""An output that jumps: a regression on each side of the cliff, and a classifier of the side."""

from dataclasses import dataclass, replace

import numpy as np

from riskbo.models.classifier import GPClassifier
from riskbo.models.regression import WarpedEnsemble, WarpedGP
from riskbo.models.sampling import Field, Sampler, mean

LEAST_UNDER = 1 / 8  # the share of the values that must lie under a jump
MOST_CLEARANCE = 10  # a threshold lies at most this many ranges of the lower values above them


@dataclass(frozen=True, eq=False)
class Cliff:
    """The values beyond the cliff are higher. Those matter little, so their mean is used, and never less than the least."""

    under: WarpedEnsemble
    beyond: WarpedGP
    side: GPClassifier

    @property
    def leading(self) -> WarpedGP:
        return self.under.leading

    def field(self, sampler: Sampler) -> Field:
        under, is_beyond = self.under.field(sampler), self.side.labels(sampler)
        beyond = self.beyond.field(replace(sampler, method=mean, count=1))
        least = self.beyond.regression.data.values.min()
        return lambda x: np.where(is_beyond(x), beyond(x).clip(least), under(x))

    def believing(self, points: np.ndarray) -> "Cliff":
        return replace(self, under=self.under.believing(points))


def thresholds(values: np.ndarray) -> list[float]:
    """Where the sorted values may jump: in a gap that is wider than the range under it.

    Of several, the widest is taken, and the widest for that range.
    """
    values = np.sort(values)
    gaps, ranges = np.diff(values), values[:-1] - values[0]
    enough = np.arange(len(gaps)) >= max(2, int(LEAST_UNDER * len(values)))
    jumps = np.flatnonzero(enough & (gaps > ranges) & (ranges > 0))
    if not len(jumps):
        return []
    places = {jumps[gaps[jumps].argmax()], jumps[(gaps[jumps] / ranges[jumps]).argmax()]}
    return [values[i] + min(gaps[i] / 2, MOST_CLEARANCE * ranges[i]) for i in sorted(places)]
