"""What a method knows when it proposes or recommends."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from scipy.spatial.distance import cdist
from torch import Tensor

from riskbo.acquisition.descent import around, minimise
from riskbo.problem.definition import Problem
from riskbo.settings import Settings
from riskbo.support.sampling import grid
from riskbo.surrogate.belief import Belief
from riskbo.surrogate.knowledge import Knowledge
from riskbo.surrogate.model import Model
from riskbo.surrogate.posterior import Posterior
from riskbo.surrogate.tail import risks_of

APART = 0.01  # the least distance of a proposal from a pending or a failed point


@dataclass(frozen=True)
class Situation:
    """Points are rows on the unit cube. `fit` is called only if the method needs a model."""

    problem: Problem
    settings: Settings
    fit: Callable[[], Posterior]
    rng: np.random.Generator
    succeeded: np.ndarray
    failed: np.ndarray
    shunned: np.ndarray  # the failures that do not look like chance
    pending: np.ndarray
    knowledge: Knowledge | None = None
    prudence: float = (
        0.75  # a decision works if it does so this often, as a share of a typical success's rate
    )

    @property
    def dx(self) -> int:
        return len(self.problem.decisions)

    @property
    def step(self) -> int:
        return len(self.succeeded) + len(self.failed) + len(self.pending)

    @cached_property
    def belief(self) -> Belief:
        """On a fresh sample of the environment. Nothing is to be learned at pending and shunned points."""
        posterior = self.fit().believing(torch.from_numpy(np.concatenate([self.pending, self.shunned])))
        w, weights = self.problem.environment.represent(
            self.settings.environment_size(self.problem), self.rng
        )
        return Belief(posterior, self.problem.risk, w, weights, self.settings.num_samples, self.rng)

    @cached_property
    def models(self) -> list[Model]:
        """The default model of each criterion. Nothing is to be learned at pending points."""
        if self.knowledge is None:
            raise ValueError("This method needs a Situation that holds the default model's knowledge.")
        return [model.believing(self.pending) for model in self.knowledge.models]

    def chance_to_work(self, points: np.ndarray) -> np.ndarray:
        failures = self.knowledge.failures if self.knowledge and self.settings.adaptive_model else None
        return 1 - failures.chance(points) if failures else np.ones(len(points))

    def works(self, decisions: np.ndarray) -> np.ndarray:
        """Which decisions fail no more often, over the environment, than those that have worked."""
        if not len(self.failed) or not len(self.succeeded):
            return np.ones(len(decisions), bool)
        return self._rate(decisions) >= self.prudence * self._usual_rate

    def _rate(self, decisions: np.ndarray) -> np.ndarray:
        return self.chance_to_work(grid(decisions, self._probes)).reshape(len(decisions), -1).mean(1)

    @cached_property
    def _probes(self) -> np.ndarray:
        return self.problem.environment.sample(8, np.random.default_rng(0))

    @cached_property
    def _usual_rate(self) -> float:
        return float(np.median(self._rate(self.succeeded[-100:, : self.dx])))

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
        if len(self.failed) and len(self.succeeded):
            allowed &= self.chance_to_work(points) >= self.prudence * self._usual_rate
        if len(self.shunned) and len(self.succeeded):
            allowed &= cdist(points, self.shunned).min(1) > cdist(points, self.succeeded).min(1)
        return allowed

    def remote_points(self) -> np.ndarray:
        """Random points from the better decisions, those furthest from any tried first."""
        points = self.problem.sample(64, self.rng)
        if self.knowledge:
            w, weights = self.problem.environment.represent(32, self.rng)
            risks = risks_of(self.models[0].mean(w)(points[:, : self.dx]), self.problem.risk, weights)[:, 0]
        else:
            risks = self.belief.expected_risk(torch.from_numpy(points[:, : self.dx])).numpy()
        points = points[risks.argsort(kind="stable")[:40]]
        tried = np.concatenate([self.succeeded, self.pending])
        distances = cdist(points[:, : self.dx], tried[:, : self.dx]).min(1)
        return points[(-distances).argsort(kind="stable")]

    def raw_decisions(self) -> np.ndarray:
        """Where a search over decisions begins: new ones, and the (latest) evaluated ones."""
        tried = self.succeeded[-200:, : self.dx]
        new = self.problem.space.sample(self.settings.inner_raw_points * self.dx, self.rng)
        return np.concatenate([new, np.unique(tried[self.problem.space.contains(tried)], axis=0)])

    def best_decisions(
        self, objective: Callable[[Tensor], Tensor], raw: np.ndarray, steps: int = 20
    ) -> np.ndarray:
        restarts = self.settings.inner_restarts * self.dx
        return minimise(objective, raw, self.problem.space, restarts=restarts, steps=steps)[0]

    @torch.no_grad()
    def promising_decisions(self) -> np.ndarray:
        """The minimiser of r_n, then the decisions with the lowest confidence bounds on their risk."""
        belief, space, count = self.belief, self.problem.space, self.settings.screen
        raw = self.raw_decisions()
        risks = belief.risk_samples(torch.from_numpy(raw))
        leaders = raw[risks.mean(1).argsort()[:3].numpy()]
        best, _ = minimise(belief.expected_risk, leaders, space, restarts=3, steps=8)
        near = space.snap(around(best[:2], 2 * count, space, self.rng))
        risks = torch.cat([risks, belief.risk_samples(torch.from_numpy(near))])
        # A quantile, because a warp skews the samples. For normal ones it is about two deviations down.
        hopeful = risks.quantile(0.03, dim=1).argsort()[: count - 1].numpy()
        return np.concatenate([best[:1], np.concatenate([raw, near])[hopeful]])
