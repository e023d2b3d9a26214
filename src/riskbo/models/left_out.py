"""What a GP predicts for each of its observations from all the others."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

LEFT_OUT_SAMPLES = 199


class LeftOut(NamedTuple):
    """A GP's n targets (n x S), and the mean (n x S) and the variance (n) of each, given all the others."""

    targets: np.ndarray
    mean: np.ndarray
    variance: np.ndarray

    @property
    def scores(self) -> np.ndarray:
        """The errors, which are standard normal if the model is right."""
        return (self.targets - self.mean) / np.sqrt(self.variance)[:, None]

    def samples(self, rng: np.random.Generator) -> np.ndarray:
        """n x M x S."""
        normals = np.column_stack([shuffled_normals(rng) for _ in self.mean.T])
        return self.mean[:, None] + np.sqrt(self.variance)[:, None, None] * normals


def shuffled_normals(rng: np.random.Generator) -> np.ndarray:
    """Evenly spaced quantiles, in a random order."""
    return rng.permutation(ndtri((np.arange(LEFT_OUT_SAMPLES) + 0.5) / LEFT_OUT_SAMPLES))
