"""Where in a weighted population a risk measure's weight lies."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from riskbo.problem.criteria import Criterion
from riskbo.problem.importance import ImportanceSample, effective_size
from riskbo.problem.risk import Entropic, WorstCase
from riskbo.utils.sampling import share_above

BY_SIZE = 0.3  # the weight, in the density of nodes, of the size of a loss beyond the tail's start
ENOUGH = 1 / 32  # of the first population: the effective size that a tail should have
ENOUGH_IF_PRECISE = 1 / 4
ADDED = 1 / 4  # of the first population, in each round of importance sampling
MOST_ROUNDS = 8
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
    risk = criterion.risk
    share = criterion.tail_share(severity, mass)
    worse = share_above(severity, mass)
    depth = worse / share
    if isinstance(risk, WorstCase):
        ranks = 1.0 + (-severity).argsort(kind="stable").argsort()
        weights = 1.0 * (ranks == 1)
        density = ranks**-1.5
        depth += ranks * np.finfo(float).eps
    elif isinstance(risk, Entropic):
        weights = density = risk.tail_weights(severity, mass)
    else:
        weights = mass * (depth <= 1)
        density = mass / depth.clip(1) ** 2
        excess = weights * (severity - severity[depth <= 1].min())
        if criterion.weighs_size and excess.sum() > 0:  # a rare loss counts by its size too
            density = density / density.sum() + BY_SIZE * excess / excess.sum()
    return Tail(share, depth, weights, density / density.sum(), severity)


def reaching_tails(
    sample: ImportanceSample,
    criteria: Sequence[Criterion],
    severity: Callable[[np.ndarray], np.ndarray],
    rng: np.random.Generator,
    *,
    precise: bool,
) -> ImportanceSample:
    """With more points until each criterion's tail has enough. `severity` maps N scores to an array C x N."""
    first = len(sample.scores)
    enough = (ENOUGH_IF_PRECISE if precise else ENOUGH) * first
    found = severity(sample.scores)
    for _ in range(MOST_ROUNDS):
        mass = sample.mass
        tails = [tail_of(criterion, row, mass) for criterion, row in zip(criteria, found) if np.ptp(row) > 0]
        sparse = [tail for tail in tails if effective_size(tail.weights) < enough]
        if not sparse:
            break
        for tail in sparse:
            aim = np.pad(tail.aim(int(ENOUGH * first)), (0, len(sample.scores) - len(mass)))
            sample = sample.towards(aim, int(ADDED * first / np.sqrt(len(sparse))), rng)
        found = np.hstack([found, severity(sample.scores[len(mass) :])])
    return sample.redrawn(rng) if precise and len(sample.scores) > first else sample
