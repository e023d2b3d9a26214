"""V-UCB, CV-UCB and Thompson sampling (Nguyen, Dai, Low and Jaillet, 2021).

Each picks a decision optimistically, then a *lacing value*: an environment whose confidence interval holds
that of the VaR, so that evaluating it narrows the doubt about the risk.
"""

from collections.abc import Callable

import numpy as np
import torch
from botorch.sampling.pathwise import draw_matheron_paths
from torch import Tensor

from riskbo.paper.posterior import in_chunks
from riskbo.paper.risk_posterior import at_environment
from riskbo.problem.risk import TOLERANCE, CVaR, RiskMeasure, VaR, WorstCase
from riskbo.search.default import POPULATION, descent_batches
from riskbo.search.pool import CandidatePool
from riskbo.search.state import SearchState

DEVIATIONS = 3.0


def propose_ucb(situation: SearchState) -> np.ndarray:
    def lower_bound(points: Tensor) -> Tensor:
        mean, sd = situation.belief.posterior.mean_and_sd(points)
        return mean - DEVIATIONS * sd

    return _propose(situation, lower_bound)


def propose_thompson(situation: SearchState) -> np.ndarray:
    if situation.settings.adaptive_model and situation.models:
        settings = situation.settings
        pool = CandidatePool(situation, nodes=settings.num_environment, samples=2, population=POPULATION)

        def goal(risks: np.ndarray) -> np.ndarray:
            return risks[:, :1, 0]

        pool.minimise(goal, rounds=2, batches=descent_batches(pool))
        return _laced(situation, pool.points[pool.ranking(goal)[:4]])
    with torch.random.fork_rng(devices=[]), torch.no_grad():
        torch.default_generator.manual_seed(int(situation.rng.integers(2**31)))
        path = draw_matheron_paths(situation.belief.posterior.model, torch.Size([]))
    return _propose(situation, lambda points: path(points.flatten(0, 1)).view(points.shape[:2]))


def lacing_order(lower: np.ndarray, upper: np.ndarray, weights: np.ndarray, risk: RiskMeasure) -> np.ndarray:
    """The environment points (L), lacing values first; then by probability, then by the width of the interval.

    For CVaR the level is the one, from alpha up, at which the VaRs of the two bounds lie furthest apart.
    For a measure in which every loss counts, it is any level.
    """
    orders = [bound.argsort() for bound in (lower, upper)]
    sums = [weights[order].cumsum() for order in orders]
    levels = np.array([1.0 if isinstance(risk, WorstCase) else risk.alpha])
    if not isinstance(risk, VaR | WorstCase):
        lowest = risk.alpha if isinstance(risk, CVaR) else 0.0
        levels = np.concatenate([running[running > lowest + TOLERANCE] for running in sums])
    low, high = (
        bound[order][np.searchsorted(running, levels - TOLERANCE)]
        for bound, order, running in zip((lower, upper), orders, sums)
    )
    widest = (high - low).argmax()
    return np.lexsort((lower - upper, -weights, ~((lower <= low[widest]) & (upper >= high[widest]))))


def _propose(situation: SearchState, optimistic: Callable[[Tensor], Tensor]) -> np.ndarray:
    belief = situation.belief

    def risk(decisions: Tensor) -> Tensor:
        return in_chunks(
            lambda x: belief.risk_of(optimistic(at_environment(x, belief.w))), decisions, 4 * belief.cost
        )

    return _laced(situation, situation.best_decisions(risk, situation.raw_decisions()))


def _laced(situation: SearchState, decisions: np.ndarray) -> np.ndarray:
    belief, ranked = situation.belief, []
    for points in at_environment(torch.from_numpy(decisions), belief.w):
        mean, sd = belief.posterior.mean_and_sd(points)
        lower, upper = (belief.posterior.unwarp(mean + side * DEVIATIONS * sd).numpy() for side in (-1, 1))
        ranked.append(points.numpy()[lacing_order(lower, upper, belief.weights, belief.risk)])
    return np.concatenate(ranked)
