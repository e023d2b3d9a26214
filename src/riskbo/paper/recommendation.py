"""Searches over the decisions alone, on the posterior of the risk. The recommendation is the paper's equation 4."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import torch
from torch import Tensor

from riskbo.paper.descent import around, minimise
from riskbo.paper.risk_posterior import RiskPosterior

if TYPE_CHECKING:
    from riskbo.search.state import SearchState

# A quantile, because a warp skews the samples. For normal ones it is about two deviations down.
HOPEFUL = 0.03


def risk_posterior(state: "SearchState") -> RiskPosterior:
    """On a fresh sample of the environment. Nothing is to be learned at pending and shunned points."""
    problem, settings = state.problem, state.settings
    posterior = state.fit().believing(torch.from_numpy(np.concatenate([state.pending, state.shunned])))
    w, weights = problem.environment.represent(settings.environment_size(problem), state.rng)
    return RiskPosterior(posterior, problem.risk, w, weights, settings.num_samples, state.rng)


def expected_risks(state: "SearchState", decisions: np.ndarray) -> np.ndarray:
    return state.belief.expected_risk(torch.from_numpy(decisions)).numpy()


def best_decisions(
    state: "SearchState", objective: Callable[[Tensor], Tensor], raw: np.ndarray, steps: int
) -> np.ndarray:
    restarts = state.settings.inner_restarts * state.dx
    return minimise(objective, raw, state.problem.space, restarts=restarts, steps=steps)[0]


@torch.no_grad()
def recommend(state: "SearchState", *, evaluated_only: bool) -> np.ndarray:
    """The decision that minimises r_n."""
    belief, problem = state.belief, state.problem
    if evaluated_only:
        return state.evaluated[expected_risks(state, state.evaluated).argmin()]
    best = best_decisions(state, belief.expected_risk, state.raw_decisions(), steps=30)
    if not state.settings.refine:
        return best[0]
    fine, weights = problem.environment.represent(1 << int(np.log2(32 * len(belief.w))), state.rng)
    if len(fine) <= len(belief.w):
        return best[0]
    refined, _ = minimise(
        partial(belief.corrected_risk, fine, weights), best, problem.space, restarts=1, steps=15
    )
    return refined[0]


@torch.no_grad()
def promising_decisions(state: "SearchState") -> np.ndarray:
    """The minimiser of r_n, then the decisions with the lowest confidence bounds on their risk."""
    belief, space, count = state.belief, state.problem.space, state.settings.screen
    raw = state.raw_decisions()
    risks = belief.risk_samples(torch.from_numpy(raw))
    starts = raw[risks.mean(1).argsort()[:3].numpy()]
    best, _ = minimise(belief.expected_risk, starts, space, restarts=3, steps=8)
    near = space.snap(around(best[:2], 2 * count, space, state.rng))
    risks = torch.cat([risks, belief.risk_samples(torch.from_numpy(near))])
    hopeful = risks.quantile(HOPEFUL, dim=1).argsort()[: count - 1].numpy()
    return np.concatenate([best[:1], np.concatenate([raw, near])[hopeful]])
