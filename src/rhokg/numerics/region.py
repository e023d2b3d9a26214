"""Where a search may go. A subclass of `Box` can add constraints and whole numbers."""

from typing import Any

import numpy as np

from rhokg.numerics.sampling import sobol


class Box:
    """A region without constraints. Points are rows."""

    def __init__(self, low: np.ndarray, high: np.ndarray) -> None:
        self.low, self.high, self.width = low, high, high - low

    def project(self, points: np.ndarray) -> np.ndarray:
        """The nearest points of the region, with integer decisions relaxed."""
        return points.clip(self.low, self.high)

    def snap(self, points: np.ndarray) -> np.ndarray:
        """Nearby points that can be evaluated."""
        return self.project(points)

    def sample(self, count: int, rng: np.random.Generator) -> np.ndarray:
        return self.low + self.width * sobol(count, len(self.low), rng)


def as_region(bounds: Any, size: int) -> Box:
    """A `Box` as it is, or one from the lower and upper bounds (2 x size) of the decisions."""
    if isinstance(bounds, Box):
        return bounds
    ends = np.array(bounds.tolist() if hasattr(bounds, "tolist") else bounds, float)
    if ends.shape != (2, size) or not (np.isfinite(ends).all() and (ends[0] <= ends[1]).all()):
        raise ValueError(
            f"bounds must be 2 x {size}: finite lower, then upper, bounds of the decisions alone."
        )
    return Box(*ends)
