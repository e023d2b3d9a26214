"""What the rest of riskbo asks of the model of one output: to sample, to condition, and to leave one out."""

from typing import Any, NamedTuple, Protocol

import numpy as np

from riskbo.models.left_out import LeftOut
from riskbo.models.sampling import SampleFunction, Sampler


class Bounds(NamedTuple):
    floor: float = -np.inf
    ceiling: float = np.inf


UNBOUNDED = Bounds()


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
