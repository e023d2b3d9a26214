"""Where a search may go. A subclass of `Box` can add constraints and whole numbers."""

from typing import Any

import numpy as np
from scipy import optimize

from rhokg.numerics.checks import as_array
from rhokg.numerics.sampling import sobol


class Box:
    """A region without constraints. Points are rows."""

    constrained = False  # whether `project` does more than clip

    def __init__(self, low: np.ndarray, high: np.ndarray) -> None:
        self.low = low
        self.high = high
        self.width = high - low
        self.size = len(low)

    def project(self, points: np.ndarray) -> np.ndarray:
        """The nearest points of the region, with integer decisions relaxed."""
        return points.clip(self.low, self.high)

    def snap(self, points: np.ndarray) -> np.ndarray:
        """Nearby points that can be evaluated."""
        return self.project(points)

    def sample(self, count: int, rng: np.random.Generator) -> np.ndarray:
        return self.low + self.width * sobol(count, self.size, rng)


def as_region(bounds: Any, size: int) -> Box:
    """A `Box` as it is, or one from the lower and upper bounds (2 x size) of the decisions."""
    if isinstance(bounds, Box):
        return bounds
    ends = as_array("bounds", bounds)
    if ends.shape != (2, size) or (ends[0] > ends[1]).any():
        raise ValueError(
            f"bounds must be 2 x {size}: finite lower, then upper, bounds of the decisions alone."
        )
    return Box(*ends)


def nearest_in_polytope(
    point: np.ndarray, rows: np.ndarray, limits: np.ndarray, slope: np.ndarray | float = 1.0
) -> np.ndarray | None:
    """The nearest point of the unit cube with `rows @ point <= limits`, or None if there is none.

    This is least-distance programming through non-negative least squares (Lawson and Hanson).
    A step of one unit of distance moves a coordinate by its `slope`, so a slope of zero fixes it.
    """
    size = len(point)
    rows = np.concatenate([rows, np.eye(size), -np.eye(size)])
    excess = rows @ point - np.concatenate([limits + 1e-13, np.ones(size), np.zeros(size)])
    system = np.vstack([-(rows * slope).T, excess])
    system /= np.linalg.norm(system, axis=0).clip(1e-300)
    target = np.append(np.zeros(size), 1.0)
    residual = system @ optimize.nnls(system, target, maxiter=100 * len(rows))[0] - target
    if residual[-1] >= 0:
        return None
    return point - slope * residual[:-1] / residual[-1]
