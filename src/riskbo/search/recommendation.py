"""The default recommendation, and the best decision of each posterior sample."""

import numpy as np

from riskbo.search import goals
from riskbo.search.default import descent_batches
from riskbo.search.pool import CandidatePool

ROUNDS = 3  # of evolution, before each descent
CONTENDERS = 1 / 4  # the share of the pool that a regret is measured against
DECISIVE = 1 / 8  # the share of the samples, those with the greatest gains, that decides a 95% bound


def recommend(pool: CandidatePool) -> int:
    """The row with the least cautious regret."""
    effort = {"rounds": ROUNDS, "batches": 2 * descent_batches(pool)}
    expected = goals.expected_risk(pool)
    row = pool.minimise(expected, **effort)
    if "caution" in pool.state.settings.without:
        return row
    contenders = pool.risks[pool.ranking(expected)[: int(CONTENDERS * len(pool.risks)) + 1]]
    least = np.where(goals.keeps_limits(pool, contenders), contenders[:, 0], contenders[0, 0]).min(0)
    return pool.minimise(goals.cautious_regret(pool, least), **effort)


def sample_optima(pool: CandidatePool, decision: np.ndarray, searches: int) -> tuple[np.ndarray, np.ndarray]:
    """In each sample, the best reliable decision that keeps its limits (M x dx), and its gain over `decision` (M)."""
    pool.add(decision[None])
    own, batches = pool.risks[-1, 0], descent_batches(pool)

    def gains() -> np.ndarray:
        allowed = goals.keeps_limits(pool, pool.risks) & (pool.unreliability <= 0)[:, None]
        return np.where(allowed, own - pool.risks[:, 0], 0).clip(0)

    pool.minimise(goals.expected_improvement(pool, own), rounds=ROUNDS, batches=batches)
    decisive = (-gains().max(0)).argsort(kind="stable")[: int(DECISIVE * len(own))]
    for sample in decisive[:searches]:

        def goal(risks: np.ndarray, sample: int = sample) -> np.ndarray:
            return np.column_stack([risks[:, 0, sample], pool.excess(risks)[..., sample]])

        pool.minimise(goal, rounds=0, batches=batches)
    found = gains()
    return np.where(found.max(0)[:, None] > 0, pool.points[found.argmax(0)], decision), found.max(0)
