"""The decisions that may be chosen: a box in the user's units, cut by linear constraints."""

from typing import Any

import numpy as np

from rhokg.numerics.checks import as_array
from rhokg.numerics.region import Box, nearest_in_polytope
from rhokg.numerics.sampling import sobol

SLACK = 1e-10  # by how much of the unit cube a constraint may be missed
OVERSAMPLING = 16  # draws for each point that is wanted, where constraints reject some


class Decisions(Box):
    """The feasible decisions, on the unit cube. There the constraints are `rows @ point <= limits`.

    Args:
        bounds: The lower and the upper bounds in the user's units, 2 x dx.
        constraints: A pair (A, b) that demands A x <= b in the user's units, or None.
    """

    def __init__(self, bounds: Any, constraints: tuple[Any, Any] | None = None) -> None:
        ends = as_array("bounds", bounds)
        if ends.shape[:-1] != (2,) or not ends.size or not (ends[0] < ends[1]).all():
            raise ValueError(
                f"bounds must be 2 x dx: the lower bounds, then the larger upper bounds. They are {ends.tolist()}."
            )
        self.least, self.most = ends
        self.span = self.most - self.least
        super().__init__(np.zeros_like(self.span), np.ones_like(self.span))
        self.rows = np.empty((0, self.size))
        self.limits = np.empty(0)
        if constraints is not None:
            self._constrain(*constraints)

    def to_unit(self, values: np.ndarray) -> np.ndarray:
        return (values - self.least) / self.span

    def from_unit(self, points: np.ndarray) -> np.ndarray:
        values = (self.least + points * self.span).clip(self.least, self.most)
        return np.where(points >= 1, self.most, values)

    def satisfies(self, points: np.ndarray) -> np.ndarray:
        """Which points keep the constraints."""
        return np.all(points @ self.rows.T - self.limits <= SLACK, axis=-1)

    def project(self, points: np.ndarray) -> np.ndarray:
        nearest = points.clip(0, 1)
        for row in np.flatnonzero(~self.satisfies(nearest)):
            found = nearest_in_polytope(points[row], self.rows, self.limits)
            if found is None or not self.satisfies(found.clip(0, 1)):
                raise ValueError(
                    "No decision within the bounds satisfies the constraints. Loosen one of them."
                )
            nearest[row] = found.clip(0, 1)
        return nearest

    def snap(self, points: np.ndarray) -> np.ndarray:
        """Feasible points, rounded as they will be by their trip through the user's units."""
        return self.to_unit(self.from_unit(self.project(points)))

    def sample(self, count: int, rng: np.random.Generator, *, even: bool = True) -> np.ndarray:
        """Uniform points: a Sobol sequence if `even`, and otherwise independent ones.

        Where the constraints reject nearly all draws, the rest are moved to the nearest feasible points.
        """
        draws = OVERSAMPLING * count if self.constrained else count
        points = sobol(draws, self.size, rng) if even else rng.random((draws, self.size))
        feasible_first = np.argsort(~self.satisfies(points), kind="stable")
        return self.snap(points[feasible_first[:count]])

    def _constrain(self, matrix: Any, limits: Any) -> None:
        matrix = np.atleast_2d(as_array("The constraints' A", matrix))
        limits = as_array("The constraints' b", limits).ravel()
        if matrix.shape != (len(limits), self.size) or not matrix.any(1).all():
            raise ValueError(f"constraints must be (A, b), with A of m x {self.size} and no row of zeros.")
        scales = 1 / np.linalg.norm(matrix * self.span, axis=1)
        self.constrained = True
        self.rows = scales[:, None] * matrix * self.span
        self.limits = scales * (limits - matrix @ self.least)
        self.project(self.high[None])  # fails if no decision is feasible


def decisions_of(bounds: Any, constraints: tuple[Any, Any] | None = None) -> Decisions:
    """From bounds and constraints. A region that has its own units and constraints is taken as it is."""
    return bounds if hasattr(bounds, "from_unit") else Decisions(bounds, constraints)
