"""Thorough searches of a pool: for the least expected risk, and for the best decision of each posterior sample."""

import numpy as np

from riskbo.search import goals
from riskbo.search.default import descent_batches
from riskbo.search.pool import CandidatePool

ROUNDS = 3  # of evolution, before each descent


def least_expected_risk(pool: CandidatePool) -> int:
    """The row with the least expected risk. The second search starts the quasi-Newton method afresh, past any kink."""
    goal, batches = goals.expected_risk(pool), 2 * descent_batches(pool)
    pool.minimise(goal, rounds=pool.state.design.sizes.rounds, batches=batches)
    return pool.minimise(goal, rounds=1, batches=batches)


def sample_optima(pool: CandidatePool, decision: np.ndarray, searches: int) -> tuple[np.ndarray, np.ndarray]:
    """In each sample, the best reliable decision that keeps its limits (M x dx), and its gain over `decision` (M)."""
    pool.add(decision[None])
    own, batches = pool.risks[-1, 0], descent_batches(pool)

    def gains() -> np.ndarray:
        allowed = goals.keeps_limits(pool, pool.risks) & (pool.unreliability <= 0)[:, None]
        return np.where(allowed, own - pool.risks[:, 0], 0).clip(0)

    pool.minimise(goals.expected_improvement(pool, own), rounds=ROUNDS, batches=batches)
    before = gains().max(0)
    decisive = (-before).argsort(kind="stable")[:searches]
    for sample in decisive:

        def goal(risks: np.ndarray, sample: int = sample) -> np.ndarray:
            return np.column_stack([risks[:, 0, sample], pool.excess(risks)[..., sample]])

        pool.minimise(goal, rounds=0, batches=batches)
    found = gains()
    # With many decisions the samples' optima lie far apart, so the others would gain as much from a search.
    after, missed = found.max(0), (found.max(0) - before)[decisive].mean()
    return np.where(after[:, None] > 0, pool.points[found.argmax(0)], decision), np.maximum(
        after, before + missed
    )
