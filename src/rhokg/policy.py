"""The two choices of each round: which decision to recommend, and which point to evaluate next."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import torch

from rhokg.acquisition import RhoKG, RhoKGApx
from rhokg.domain import Domain
from rhokg.environment import Table
from rhokg.numerics.descent import minimise
from rhokg.numerics.region import Box
from rhokg.numerics.threads import one_thread
from rhokg.posterior import Posterior
from rhokg.proposal import JointRegion, Proposal
from rhokg.recommendation import best_evaluated, recommend
from rhokg.risk import RiskMeasure
from rhokg.risk_posterior import RiskPosterior
from rhokg.settings import Settings

METHODS = ("rhokg", "rhokg-apx", "rho-random")
DESIGN, PROPOSAL, RECOMMENDATION = range(3)  # each has its own stream of random numbers
INNER_STEPS = 4  # of the descent in one of rhoKG's inner problems, which starts close to its solution
RANDOM_DRAWS = 32  # of which rho-random takes the first. Another number would not give its stored runs.
SCORED_AT_ONCE = 64  # raw points in one call of a user's acquisition, whose need of memory is unknown


@dataclass(frozen=True)
class Policy:
    """A method on one problem. All points lie on the unit cube.

    Random numbers depend on the seed and the number of evaluations alone, so a resumed run goes on as it would have.
    """

    domain: Domain
    risk: RiskMeasure
    method: str | Callable[..., Any]
    settings: Settings
    seed: int

    def __post_init__(self) -> None:
        if not callable(self.method) and self.method not in METHODS:
            names = ", ".join(map(repr, METHODS))
            raise ValueError(f"method must be one of {names}, or a function, not {self.method!r}.")

    def initial_design(self, count: int) -> np.ndarray:
        return self.domain.sample(count, self._rng(DESIGN, 0))

    @one_thread()
    def recommend(self, posterior: Posterior) -> np.ndarray:
        """Equation 4. rhoKG-apx chooses among the evaluated decisions, as its approximation assumes."""
        rng = self._rng(RECOMMENDATION, len(posterior.inputs))
        belief = self._belief(posterior, rng)
        if self.method == "rhokg-apx" and self.settings.evaluated_only:
            best = best_evaluated(belief, exact=self.settings.exact)
        else:
            best = recommend(
                belief,
                self.domain.decisions,
                rng,
                raw_points=self.settings.inner_raw_points,
                restarts=self.settings.inner_restarts,
            )
        return self.domain.decisions.snap(best[None].numpy(force=True))[0]

    @one_thread()
    def propose(self, posterior: Posterior, q: int) -> np.ndarray:
        """The next `q` points."""
        count = len(posterior.inputs)
        if self.method == "rho-random":
            streams = [self._rng(PROPOSAL, count + place) for place in range(q)]
            return np.array([self.domain.sample(RANDOM_DRAWS, rng)[0] for rng in streams])
        rng = self._rng(PROPOSAL, count)
        belief = self._belief(posterior, rng)
        if callable(self.method):
            candidates = self._maximise_own(self.method, belief, q, rng)
        else:
            environment = self.domain.environment
            candidates = ranked_candidates(
                belief,
                self.risk,
                self.method,
                self.settings,
                rng,
                decisions=self.domain.decisions,
                continuous=None if isinstance(environment, Table) else environment,
                inputs=self.domain.size,
                q=q,
            )
        points = candidates.reshape(-1, self.domain.size)
        if not self.settings.choose_w:
            points[:, belief.dx :] = self.domain.environment.sample(len(points), rng, even=False)
        return points[:q]

    def _rng(self, purpose: int, count: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, purpose, count])

    def _belief(self, posterior: Posterior, rng: np.random.Generator) -> RiskPosterior:
        """The posterior of the risk, on a fresh sample of the environment."""
        size = self.settings.environment_size(self.risk.alpha)
        w, weights = self.domain.environment.represent(size, rng)
        return RiskPosterior(posterior, self.risk, w, weights, self.settings.num_samples, rng)

    def _maximise_own(
        self, build: Callable[..., Any], belief: RiskPosterior, q: int, rng: np.random.Generator
    ) -> np.ndarray:
        """Candidates by a user's acquisition, best first. A climb keeps its row of a table."""
        domain = self.domain
        is_table = isinstance(domain.environment, Table)
        region = JointRegion(domain.decisions, domain.environment.size, w_moves=not is_table, q=q)
        raw = np.hstack(
            [domain.sample(self.settings.raw_points * domain.size, rng, even=True) for _ in range(q)]
        )
        with torch.random.fork_rng(devices=[]):  # BoTorch's samplers draw from torch's global generator
            torch.default_generator.manual_seed(int(rng.integers(2**31)))
            weights = belief.w.new_tensor(belief.weights)
            acquisition = build(belief.posterior.model, belief.risk, belief.w, weights)

            def loss(points: torch.Tensor) -> torch.Tensor:
                batches = points.unflatten(1, (q, -1))
                return -torch.cat([acquisition(part) for part in batches.split(SCORED_AT_ONCE)])

            restarts = self.settings.restarts * domain.size
            ends, _ = minimise(
                loss, belief.w.new_tensor(raw), region, restarts=restarts, steps=self.settings.steps
            )
            return ends.numpy(force=True)


def ranked_candidates(
    belief: RiskPosterior,
    risk: RiskMeasure,
    method: str,
    settings: Settings,
    rng: np.random.Generator,
    *,
    decisions: Box,
    continuous: Any,
    inputs: int,
    q: int = 1,
    allowed: Callable[[np.ndarray], np.ndarray] = lambda points: np.ones(len(points), bool),
    evaluated: np.ndarray | None = None,
) -> np.ndarray:
    """Candidates by "rhokg" or "rhokg-apx", best first.

    Args:
        belief: The posterior of the risk, whose model and scenarios the acquisition takes.
        risk: The risk measure, in the user's units.
        method: The name of the acquisition.
        settings: The sample sizes and the effort of the search.
        rng: The generator of the samples and the raw points.
        decisions: The region of the decisions.
        continuous: The environment, if w may move within it. None keeps to the belief's own points.
        inputs: The number of the model's inputs, by which the effort of the search grows.
        q: The number of points in a candidate.
        allowed: A function that tells which of some points may be evaluated.
        evaluated: The decisions among which rhoKG-apx chooses. None takes those of the model's inputs.
    """
    build: Any = partial(RhoKGApx, decisions=evaluated)
    if method == "rhokg":
        build = partial(
            RhoKG,
            bounds=decisions,
            raw_points=settings.inner_raw_points,
            restarts=settings.inner_restarts,
            inner_steps=INNER_STEPS,
        )
    acquisition = build(
        belief.posterior,
        risk,
        belief.w,
        belief.weights,
        num_fantasies=max(settings.num_fantasies, 2 * q),
        num_samples=settings.num_samples,
        recentre=settings.recentre,
        exact=settings.exact,
        seed=int(rng.integers(2**31)),
    )
    round_w = continuous and (lambda w: continuous.to_unit(continuous.from_unit(w)))
    return Proposal(decisions, round_w, allowed, rng, settings, inputs, q).search(acquisition)
