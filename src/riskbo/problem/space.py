"""The feasible decisions, as a search sees them."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.spatial.distance import cdist

from riskbo.problem.decisions import Choice, Linear, Range
from riskbo.problem.polytope import Polytope
from riskbo.problem.scales import ScaledBox
from riskbo.utils.sampling import sobol

FINE_STEPS = 8  # from so many, a search takes a decision as continuous
# How far from every evaluation an incumbent or a recommendation may lie, as a root mean square share of the ranges.
# At 0.2 both run off after the models' errors, over a cliff above all.
NEAR = 0.1
VERTICES = 32  # of a region that is too thin for rejection sampling, which are mixed instead
MOST_REPAIRS = 48  # in one sample, since each may be a small integer program


class Space(ScaledBox):
    """The points of the unit cube that are on the steps, and satisfy the linear constraints.

    Attributes:
        reach: a factor on how far a search reaches at once. Under four decisions leave few corners to get lost in.
        near: the distance from the evaluations within which their models are trusted.
        is_range: which decisions are continuous, or have so many steps that a search takes them as such.
    """

    def __init__(self, decisions: Mapping[str, Range | Choice], constraints: Sequence[Linear] = ()) -> None:
        super().__init__(decisions.values())
        self.reach = max(1.0, 2 / self.size**0.5)
        self.near = NEAR * self.reach
        self.is_range = ~self.integer | (~self.nominal & (self.steps >= FINE_STEPS))
        self._polytope = Polytope(self, list(decisions), constraints)
        self.rows = self._polytope.rows
        self.limits = self._polytope.limits
        if constraints:
            self._polytope.nearest_whole(self.least)  # which refuses an empty region

    def distances(self, ours: np.ndarray, theirs: np.ndarray) -> np.ndarray:
        """From each of our points to the nearest of theirs: a root mean square, in which another choice counts 1."""
        squares = cdist(ours[:, ~self.nominal], theirs[:, ~self.nominal], "sqeuclidean")
        squares += (np.abs(ours[:, None, self.nominal] - theirs[:, self.nominal]) > 1e-9).sum(2)
        return np.sqrt(squares.min(1, initial=self.size) / self.size)

    def contains(self, points: np.ndarray) -> np.ndarray:
        """Which points are feasible, to the precision that survives a trip through a text file."""
        return self.is_on_grid(points).all(-1) & self._polytope.holds(self.relaxed(points), 1e-6)

    def excess(self, points: np.ndarray) -> np.ndarray:
        """By how much each point breaks each linear constraint."""
        return self._polytope.excess(self.relaxed(points))

    def project(self, points: np.ndarray) -> np.ndarray:
        polytope = self._polytope
        clipped = points.clip(0, 1)
        if len(self.rows):
            values = self.relaxed(clipped)
            for i in np.flatnonzero(~polytope.holds(values)):
                nearest = polytope.nearest(values[i], overshoot=points[i] - clipped[i])
                clipped[i] = self.to_unit(
                    nearest if polytope.holds(nearest) else polytope.nearest_whole(values[i])
                )
        return clipped

    def snap(self, points: np.ndarray) -> np.ndarray:
        values = self.from_unit(self.project(points))
        for i in np.flatnonzero(~self._polytope.holds(values)):
            values[i] = self._polytope.repaired(values[i])
        return self.to_unit(values)

    def snap_most(self, points: np.ndarray) -> np.ndarray:
        """As `snap`, but quick: a point is left out if only other whole numbers would make it feasible."""
        values = self.from_unit(self.project(points))
        for i in np.flatnonzero(~self._polytope.holds(values) & ~self.integer.all()):
            values[i] = self._polytope.nearest(values[i], self.integer)
        kept = values[self._polytope.holds(values)]
        return self.to_unit(kept) if len(kept) else self.snap(points[:1])

    def moved(self, point: np.ndarray, place: int) -> np.ndarray:
        """A point whose decision `place` has been moved, with the others following as far as an equality demands."""
        values = self.from_unit(point)
        if self._polytope.holds(values) or not self._polytope.has_equality():
            return point
        values = self._polytope.nearest(values, np.arange(self.size) == place)
        return self.snap(self.to_unit(values)[None])[0]

    def sample(self, count: int, rng: np.random.Generator, *, even: bool = True) -> np.ndarray:
        """Feasible points: uniform where rejection finds enough, else mixtures of the region's vertices."""
        shape = (16 * count if len(self.rows) else count, self.size)
        points = sobol(*shape, rng) if even else rng.random(shape)
        margin = np.where(
            self.integer & ~self.log, 0.5 / self.steps, 0
        )  # so the ends come as often as the rest
        values = self.from_unit(points * (1 + 2 * margin) - margin)
        found = self.to_unit(values[self._polytope.holds(values)][:count])
        if len(found) == count:
            return found
        vertices = self.relaxed(self.project(6 * rng.random((VERTICES, self.size)) - 2.5))
        distinct = min(count, MOST_REPAIRS) if self.integer.any() else count
        mixtures = self.snap(self.to_unit(rng.dirichlet([0.08] * VERTICES, distinct) @ vertices))
        return np.concatenate([found, np.resize(mixtures, (count - len(found), self.size))])
