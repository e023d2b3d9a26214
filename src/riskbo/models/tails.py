"""Where in a weighted population a risk measure's weight lies."""

from typing import NamedTuple

import numpy as np

from riskbo.problem.criteria import Criterion
from riskbo.problem.importance import effective_size
from riskbo.problem.risk import Entropic, WorstCase
from riskbo.utils.sampling import share_above

BY_SIZE = 0.3
FEWEST_TO_AIM = 4  # effective points of a tail that show where it lies


class Tail(NamedTuple):
    """
    Attributes:
        share: the probability of the tail; 1 for a mean.
        depth: for each point, the probability of a worse one over `share`. Under 1, it is in the tail.
        weights: each point's part in the risk, up to a factor.
        density: where quadrature nodes should lie: half in the tail, and most others close to it.
    """

    share: float
    depth: np.ndarray
    weights: np.ndarray
    density: np.ndarray
    severity: np.ndarray

    @property
    def position(self) -> np.ndarray:
        """Each point's rank from the worst, as a share of the density."""
        return share_above(self.severity, self.density)

    def aim(self, count: int) -> np.ndarray:
        """The weights around which to draw more points. While the tail has next to none, the `count` worst."""
        if effective_size(self.weights) >= FEWEST_TO_AIM:
            return self.weights
        return 1.0 * (self.depth <= np.partition(self.depth, count)[count])


def tail_of(criterion: Criterion, severity: np.ndarray, mass: np.ndarray) -> Tail:
    """`severity` is the loss. For a probability it is the margin, or the loss of 0 or 1 times the sign."""
    risk, share, worse = criterion.risk, criterion.tail_share(severity, mass), share_above(severity, mass)
    depth = worse / share
    if isinstance(risk, WorstCase):
        ranks = 1.0 + (-severity).argsort(kind="stable").argsort()
        weights, density = 1.0 * (ranks == 1), ranks**-1.5
        depth += ranks * np.finfo(float).eps
    elif isinstance(risk, Entropic):
        weights = density = risk.tail_weights(severity, mass)
    else:
        weights, density = mass * (depth <= 1), mass / depth.clip(1) ** 2
        excess = weights * (severity - severity[depth <= 1].min())
        if criterion.weighs_size and excess.sum() > 0:  # a rare loss counts by its size too
            density = density / density.sum() + BY_SIZE * excess / excess.sum()
    return Tail(share, depth, weights, density / density.sum(), severity)
