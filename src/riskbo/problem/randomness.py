"""A simulator's own randomness, as a part of the uncertainty that no call can set."""

import numpy as np
from scipy import stats

from riskbo.problem.environment import Distributions

NAME = "own randomness"
MOST_SCORES = 8  # more outputs share them
WORST_SCORE = 3.1  # no number of runs shows a worst case, so one in a thousand stands for it


class Randomness(Distributions):
    """Independent standard normal *scores*, which the models turn into the noise of each output."""

    def __init__(self, outputs: int, *, bounded: bool) -> None:
        law = stats.truncnorm(-WORST_SCORE, WORST_SCORE) if bounded else stats.norm()
        places = range(1, min(outputs, MOST_SCORES) + 1)
        super().__init__({f"{NAME} {place}" if outputs > 1 else NAME: law for place in places})

    def scores(self, nodes: np.ndarray) -> np.ndarray:
        """At points of the uncertainty, whose last columns are these."""
        return self.from_unit(nodes[:, -self.dimension :])
