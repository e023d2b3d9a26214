"""Several objectives, by the epsilon-constraint method: one is minimised while the others are held under bounds."""

from dataclasses import replace

import numpy as np

from riskbo.problem.criteria import Criterion
from riskbo.search import goals
from riskbo.search.pool import CandidatePool
from riskbo.search.probabilities import as_quantile
from riskbo.search.state import SearchState

GOLDEN = (np.sqrt(5) - 1) / 2
BEYOND = 1.15  # of the frontier's extent: a bound past its end leaves that objective free, and so extends it
UNBOUNDED = 1e30  # spreads


def criteria_for(state: SearchState, first: int = 0) -> list[Criterion]:
    """The objectives from the `first` on and around, with bounds that never bind; then the limits."""
    objectives = state.problem.objective_criteria
    objective, *others = objectives[first:] + objectives[:first]
    loose = [replace(other, bound=UNBOUNDED * state.data.spread(other)) for other in others]
    return [objective, *loose, *(as_quantile(state.models, limit) for limit in state.problem.criteria[1:])]


def aim(pool: CandidatePool, step: int) -> None:
    """Bound the other objectives somewhere along the pool's frontier."""
    count = len(pool.state.problem.objective_criteria)
    others = pool.risks[efficient_rows(pool), 1:count].mean(-1)
    if len(others):
        pool.bounds[1:count, 0] = spread_bounds(others, step, BEYOND)


def spread_bounds(risks: np.ndarray, step: int, reach: float = 1.0) -> np.ndarray:
    """A point within `reach` times the range of these risks (X x C). Successive steps spread evenly over it."""
    shares = step * GOLDEN ** np.arange(1, risks.shape[1] + 1) ** 0.5 % 1 * reach
    return risks.min(0) + shares * np.ptp(risks, axis=0)


def efficient_rows(pool: CandidatePool) -> np.ndarray:
    """Those that probably keep the limits, and that no other such row beats in every objective."""
    count = len(pool.state.problem.objective_criteria)
    allowed = (goals.probable_excess(pool, pool.risks)[:, count - 1 :] <= 0).all(1) & (
        pool.unreliability <= 0
    )
    rows = np.flatnonzero(allowed)
    return rows[is_efficient(pool.risks[rows, :count].mean(-1))]


def is_efficient(losses: np.ndarray) -> np.ndarray:
    """Which rows no other row dominates."""
    is_behind = (losses[:, None] >= losses).all(-1) & (losses[:, None] > losses).any(-1)
    return ~np.any(is_behind, axis=1)
