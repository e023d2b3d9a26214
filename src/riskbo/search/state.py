"""What a method knows when it proposes or recommends."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist

from riskbo.models.outputs import SAME_POINT, OutputModels
from riskbo.problem.calls import is_finest, keeps_known_limits, level_of
from riskbo.problem.definition import Point
from riskbo.problem.trial import Trial
from riskbo.search.settings import Settings

APART = 0.01  # the least distance of a proposal from a pending or a failed point
PROBES = 8  # environment points on which a decision's rate of success is judged
MOST_RAW = 160  # new decisions from which a search begins


@dataclass
class SearchState:
    """Points are rows on the unit cube, unless they are named.

    Attributes:
        models: The models of the outputs. They come to take the pending points as known.
        prudence: A decision is reliable if it works this often, as a share of a typical success's rate.
        asked: The pending points, by name.
        given: Variables that cannot be set, but whose values are known beforehand.
        trials: The evaluations so far.
    """

    models: OutputModels
    settings: Settings
    rng: np.random.Generator
    prudence: float = 0.75
    asked: Sequence[Point] = ()
    given: Point = field(default_factory=dict)
    trials: Sequence[Trial] = ()

    def __post_init__(self) -> None:
        self.data = self.models.data
        self.problem = self.data.problem
        self.dx = len(self.problem.decisions)
        self.succeeded = self.data.inputs[self.data.succeeded]
        self.failed = self.data.inputs[~self.data.succeeded]
        self.pending = self.problem.to_unit(self.asked)
        if self.asked:
            self.models = replace(self.models, pending=self.pending)

    @property
    def step(self) -> int:
        return len(self.data.inputs) + len(self.pending)

    @cached_property
    def tried(self) -> np.ndarray:
        """The distinct decisions of the latest successes, where those can be chosen."""
        x = self.succeeded[-200:, : self.dx]
        space = self.problem.space
        return np.unique(space.snap_most(x) if self.problem.perturbations else x[space.contains(x)], axis=0)

    @property
    def spent(self) -> np.ndarray:
        """The points that have nothing more to tell: failures, and an exact simulator's successes."""
        return self.data.inputs if self.problem.noise_std == 0 else self.failed

    def raw_decisions(self, most: float = MOST_RAW) -> np.ndarray:
        """Where a search over decisions begins: new ones, and the latest evaluated ones."""
        count = int(min(self.settings.inner_raw_points * self.dx, most))
        return np.concatenate([self.problem.space.sample(count, self.rng), self.tried])

    def distances(self, decisions: np.ndarray) -> np.ndarray:
        """From each decision, as it may be built, to the nearest that has worked at the finest level."""
        worked = self.succeeded[is_finest(self.problem, self.succeeded), : self.dx]
        return self.problem.space.distances(decisions, worked) - self._perturbation_size

    def chance_to_work(self, points: np.ndarray) -> np.ndarray:
        chances = np.ones(len(points))
        for level, failures in self.models.failures_by_level.items():
            if (rows := level_of(self.problem, points) == level).any():
                chances[rows] -= failures.probability(points[rows])
        return chances

    def reliability(self, decisions: np.ndarray, probes: np.ndarray) -> np.ndarray:
        """Each decision's chance to work, as a mean over these points of the uncertainty."""
        return self.chance_to_work(self.problem.points(decisions, probes)).reshape(len(decisions), -1).mean(1)

    def usual_reliability(self, probes: np.ndarray, level: float) -> float:
        """A quantile of that of the latest successes' decisions."""
        return np.quantile(self.reliability(self.succeeded[-100:, : self.dx], probes), level)

    def allowed(self, points: np.ndarray) -> np.ndarray:
        """Keep off pending and spent points, off known limits, and away from where failure is likely."""
        allowed = distance_to(points, np.concatenate([self.pending, self.failed])) > APART
        allowed &= distance_to(points, self.spent) > SAME_POINT
        allowed &= keeps_known_limits(self.problem, points[:, : self.dx])
        if self.models.failures_by_level:
            allowed &= (self.chance_to_work(points) >= self._least_chance) | self._is_baseline(points)
        return allowed

    def _is_baseline(self, points: np.ndarray) -> np.ndarray | bool:
        """Its runs are needed even where they may fail."""
        if not self.problem.baseline:
            return False
        baseline = self.problem.decision_to_unit(self.problem.baseline)
        return distance_to(points[:, : self.dx], baseline[None]) < SAME_POINT

    @cached_property
    def _perturbation_size(self) -> float:
        """Twice the root mean square error of a decision. The evaluations of its tail lie about that far from it."""
        if not self.problem.perturbations:
            return 0.0
        centre = np.full((1, self.dx), 0.5)
        errors = self.problem.uncertainty.sample(4 * PROBES, np.random.default_rng(0))
        return 2 * np.sqrt(np.mean((self.problem.built(centre, errors) - centre) ** 2))

    @cached_property
    def _least_chance(self) -> float:
        probes = self.problem.uncertainty.sample(PROBES, np.random.default_rng(0))
        return self.prudence * self.usual_reliability(probes, 0.5)


def distance_to(points: np.ndarray, others: np.ndarray) -> np.ndarray:
    """From each point to the nearest of the others."""
    return cdist(points, others).min(1, initial=np.inf)
