"""What the rest of riskbo asks of the model of one output: to sample, to condition, and to leave one out."""

from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy.special import ndtri

from riskbo.models.sampling import SampleFunction, Sampler

LEFT_OUT_SAMPLES = 199


class Bounds(NamedTuple):
    floor: float = -np.inf
    ceiling: float = np.inf


UNBOUNDED = Bounds()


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


class Regressor(Protocol):
    """One GP, as far as its noise and its errors go."""

    @property
    def is_exact(self) -> bool: ...

    def noise_deviation(self, points: np.ndarray) -> np.ndarray:
        """The standard deviation of a new observation's noise at each point, in the output's units."""

    @property
    def cross_validation(self) -> LeftOut: ...

    @property
    def fresh_errors(self) -> np.ndarray:
        """Standardised errors that say how far to trust it at a new point."""

    def signal_share(self, points: np.ndarray, scores: np.ndarray | None = None) -> np.ndarray:
        """The share of a new observation's variance that is neither noise nor the error of a coarse level."""


class OutputModel(Protocol):
    @property
    def bounds(self) -> Bounds:
        """The least and the greatest value that it can give."""

    @property
    def has_edge(self) -> bool:
        """Whether its samples jump."""

    @property
    def main_gp(self) -> Regressor | None:
        """Its most probable GP. A model of a true-or-false output has none."""

    def sample_function(self, sampler: Sampler) -> SampleFunction:
        """Samples, as a function of the decisions."""

    def with_pending(self, points: np.ndarray) -> "OutputModel":
        """As if these points had given their posterior mean."""

    def left_out(self, seen: np.ndarray, rng: np.random.Generator) -> Any:
        """Samples (n x M, or n x M x T) of each value that was `seen`, given all the others. Rows can be picked."""


def shuffled_normals(rng: np.random.Generator) -> np.ndarray:
    """Evenly spaced quantiles, in a random order."""
    return rng.permutation(ndtri((np.arange(LEFT_OUT_SAMPLES) + 0.5) / LEFT_OUT_SAMPLES))
