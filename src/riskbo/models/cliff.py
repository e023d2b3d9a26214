"""An output that jumps: a regression on each side of the cliff, and a classifier of the side."""

from dataclasses import dataclass, replace

import numpy as np

from riskbo.models.classifier import GPClassifier
from riskbo.models.protocol import UNBOUNDED
from riskbo.models.regression import WarpedEnsemble, WarpedGP
from riskbo.models.sampling import SampleFunction, Sampler, mean

LEAST_BEYOND = 4  # values beyond a cliff that can speak for their own spread. Of fewer, the mean is used.
LEAST_UNDER = 1 / 8  # the share of the values that must lie under a jump
MOST_CLEARANCE = 10  # a threshold lies at most this many ranges of the lower values above them


@dataclass(frozen=True, eq=False)
class Cliff:
    """The values beyond the cliff are higher. They are never less than the least that was seen."""

    under: WarpedEnsemble
    beyond: WarpedGP
    side: GPClassifier

    bounds = UNBOUNDED
    has_edge = True

    @property
    def main_gp(self) -> WarpedGP:
        return self.under.main_gp

    def sample_function(self, sampler: Sampler) -> SampleFunction:
        under = self.under.sample_function(sampler)
        is_beyond = self.side.labels(sampler)
        seen = self.beyond.regression.data.values
        beyond = self.beyond.sample_function(
            sampler if len(seen) >= LEAST_BEYOND else replace(sampler, method=mean, count=1)
        )
        return lambda x: np.where(is_beyond(x), beyond(x).clip(seen.min()), under(x))

    def with_pending(self, points: np.ndarray) -> "Cliff":
        return replace(self, under=self.under.with_pending(points), beyond=self.beyond.with_pending(points))

    def left_out(self, seen: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Given its side of the cliff, too."""
        is_beyond = seen > self.main_gp.regression.data.values.max()
        sides = np.concatenate([self.under.left_out(seen, rng), self.beyond.left_out(rng)[..., 0]])
        return sides[is_beyond.argsort(kind="stable").argsort()]


def thresholds(values: np.ndarray, least_beyond: int) -> list[float]:
    """Where the sorted values may jump: in a gap that is wider than the range under it.

    A long tail has such gaps too, but they go on growing. So the lower half of the values beyond must lie closer
    together than the gap. Of several gaps, the widest is taken, and the widest for the range under it.
    """
    values = np.sort(values)
    places = np.arange(len(values) - 1)
    gaps = np.diff(values)
    under = values[:-1] - values[0]
    beyond = values[(places + len(values)) // 2] - values[1:]
    enough = (places >= max(2, int(LEAST_UNDER * len(values)))) & (places < len(values) - least_beyond)
    jumps = places[enough & (gaps > np.maximum(under, beyond)) & (under > 0)]
    if not len(jumps):
        return []
    widest = {jumps[gaps[jumps].argmax()], jumps[(gaps[jumps] / under[jumps]).argmax()]}
    return [values[i] + min(gaps[i] / 2, MOST_CLEARANCE * under[i]) for i in sorted(widest)]
