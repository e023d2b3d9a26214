"""What a method knows when it proposes or recommends."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.spatial.distance import cdist

import rhokg
from riskbo.models.outputs import OutputModels
from riskbo.problem.definition import Point, Problem
from riskbo.problem.evaluation.design import Design
from riskbo.problem.evaluation.designs import design_of
from riskbo.problem.trial import Trial
from riskbo.search.initial_design import random_points
from riskbo.search.settings import Settings

if TYPE_CHECKING:
    from rhokg.posterior import Posterior
    from rhokg.risk_posterior import RiskPosterior

REMOTE_DRAWS = 32
APART = 0.01  # the least distance of a proposal from a pending or a failed point
PROBES = 8  # environment points on which a decision's rate of success is judged
HOPEFUL = 0.03  # a quantile, because a warp skews the samples. For normal ones it is two deviations down.


@dataclass(frozen=True)
class SearchState:
    """Points are rows on the unit cube. `fit` is called only if the method needs a BoTorch GP."""

    problem: Problem
    settings: Settings
    fit: Callable[[], "Posterior"]
    rng: np.random.Generator
    succeeded: np.ndarray
    failed: np.ndarray
    shunned: np.ndarray  # the failures that do not look like chance
    pending: np.ndarray
    models: OutputModels | None = None
    # A decision is reliable if it works this often, as a share of a typical success's rate.
    prudence: float = 0.75
    # Variables that cannot be set, but whose values are known beforehand.
    given: Point = field(default_factory=dict)
    told: Sequence[Trial] = ()
    asked: Sequence[Point] = ()  # the pending points, by name

    @property
    def dx(self) -> int:
        return len(self.problem.decisions)

    @property
    def step(self) -> int:
        return len(self.succeeded) + len(self.failed) + len(self.pending)

    @cached_property
    def design(self) -> Design:
        return design_of(self.problem)

    @cached_property
    def believer(self) -> OutputModels:
        """The default models, with nothing to be learned at pending points."""
        if self.models is None:
            raise ValueError("This method needs a SearchState that holds the default models.")
        return self.models.believing(self.pending)

    @cached_property
    def most_repeats(self) -> float:
        """How often a point may be evaluated: once if the simulator is exact; twice while no repeat has differed."""
        models = self.believer
        if not models.regressions or models.has_noise:
            return np.inf
        return 1 if all(gp.is_exact for gp in models.regressions.values()) else 2

    def may_be_next(self, points: np.ndarray) -> np.ndarray:
        """Which calls would not be one repeat too many, and are not ruled out by the design."""
        repeats = (cdist(points, self.succeeded) < 1e-9).sum(1)
        earlier = np.concatenate([self.succeeded, self.pending])
        return np.asarray((repeats < self.most_repeats) & self.design.may_be_next(points, earlier))

    def distances(self, decisions: np.ndarray) -> np.ndarray:
        """From each decision to the nearest that has worked."""
        return self.problem.space.distances(decisions, self._truly_tried)

    def chance_to_work(self, points: np.ndarray) -> np.ndarray:
        failures = self.models.failures if self.models and self.settings.adaptive_model else None
        return 1 - failures.probability(points) if failures else np.ones(len(points))

    def reliability(self, decisions: np.ndarray, probes: np.ndarray) -> np.ndarray:
        """Each decision's chance to work, as a mean over these points of the uncertainty."""
        return self.chance_to_work(self.problem.points(decisions, probes)).reshape(len(decisions), -1).mean(1)

    @cached_property
    def tried(self) -> np.ndarray:
        """The distinct decisions of the latest successes, where those can be chosen."""
        return np.unique(self.design.decisions_behind(self.succeeded[-200:, : self.dx]), axis=0)

    @cached_property
    def spent(self) -> np.ndarray:
        """The points that have nothing more to tell: failures, and an exact simulator's successes."""
        exact = self.problem.noise_std == 0
        return np.concatenate([self.failed, self.succeeded]) if exact else self.failed

    @cached_property
    def evaluated(self) -> np.ndarray:
        """The distinct feasible decisions that have been tried; a few new ones if there are none."""
        tried = np.unique(np.concatenate([self.succeeded, self.pending])[:, : self.dx], axis=0)
        tried = tried[self.problem.space.contains(tried)]
        return tried if len(tried) else self.problem.space.sample(16, self.rng)

    def allowed(self, points: np.ndarray) -> np.ndarray:
        """Keep off pending and spent points, where failure is likely, and nearer to a shunned one than to a success."""
        allowed = cdist(points, np.concatenate([self.pending, self.failed])).min(1, initial=np.inf) > APART
        allowed &= cdist(points, self.spent).min(1, initial=np.inf) > 1e-9
        allowed &= self.design.keeps_known_limits(points[:, : self.dx])
        if len(self.failed) and len(self.succeeded):
            allowed &= self.chance_to_work(points) >= self.prudence * self._usual_rate
        if len(self.shunned) and len(self.succeeded):
            allowed &= cdist(points, self.shunned).min(1) > cdist(points, self.succeeded).min(1)
        return allowed

    def remote_points(self) -> np.ndarray:
        """Random points, those furthest from any that has been tried first."""
        points = random_points(self.problem, REMOTE_DRAWS, self.rng, even=True)
        tried = np.concatenate([self.succeeded, self.failed, self.pending])
        distances = cdist(points[:, : self.dx], tried[:, : self.dx]).min(1)
        return points[(-distances).argsort(kind="stable")]

    def raw_decisions(self) -> np.ndarray:
        """Where a search over decisions begins: new ones, and the latest evaluated ones."""
        new = self.problem.space.sample(self.settings.raw_decision_count(self.problem), self.rng)
        return np.concatenate([new, self.tried])

    @cached_property
    def belief(self) -> "RiskPosterior":
        """On a fresh sample of the environment. Nothing is to be learned at pending and shunned points."""
        problem, settings, posterior = self.problem, self.settings, self.fit()
        posterior = posterior.believing(
            posterior.inputs.new_tensor(np.concatenate([self.pending, self.shunned]))
        )
        w, weights = problem.environment.represent(settings.environment_size(problem), self.rng)
        return rhokg.RiskPosterior(posterior, problem.risk, w, weights, settings.num_samples, self.rng)

    def expected_risks(self, decisions: np.ndarray) -> np.ndarray:
        return self.belief.expected_risk(self.belief.w.new_tensor(decisions)).numpy()

    def best_decisions(self, objective: Callable[[Any], Any], raw: np.ndarray, steps: int = 20) -> np.ndarray:
        """The ends of descents on a function of tensors, best first."""
        from rhokg.numerics.descent import minimise  # which imports torch

        restarts = self.settings.inner_restarts * self.dx
        return minimise(objective, raw, self.problem.space, restarts=restarts, steps=steps)[0]

    def promising_decisions(self) -> np.ndarray:
        """The minimiser of the expected risk, then the decisions with the lowest confidence bounds on their risk."""
        from rhokg.numerics.descent import around, minimise  # which imports torch

        belief, space, count = self.belief, self.problem.space, self.settings.screen
        raw = self.raw_decisions()
        risks = belief.risk_samples(belief.w.new_tensor(raw)).numpy()
        best, _ = minimise(belief.expected_risk, raw[risks.mean(1).argsort()[:3]], space, restarts=3, steps=8)
        near = space.snap(around(best[:2], 2 * count, space, self.rng))
        risks = np.concatenate([risks, belief.risk_samples(belief.w.new_tensor(near)).numpy()])
        hopeful = np.quantile(risks, HOPEFUL, axis=1).argsort()[: count - 1]
        return np.concatenate([best[:1], np.concatenate([raw, near])[hopeful]])

    @cached_property
    def _truly_tried(self) -> np.ndarray:
        return self.succeeded[self.design.is_truth(self.succeeded), : self.dx]

    @cached_property
    def _usual_rate(self) -> float:
        probes = self.problem.uncertainty.sample(PROBES, np.random.default_rng(0))
        return float(np.median(self.reliability(self.succeeded[-100:, : self.dx], probes)))
