"""Several objectives, by the epsilon-constraint method: one is minimised while the others are held under bounds."""

from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist

from riskbo.problem.criteria import Criterion
from riskbo.search import goals
from riskbo.search.pool import CandidatePool
from riskbo.search.probabilities import as_quantile
from riskbo.search.state import SearchState

GOLDEN = (np.sqrt(5) - 1) / 2
BEYOND = 1.15  # of the frontier's extent: a bound past its end leaves that objective free, and so extends it
UNBOUNDED = 1e30  # spreads
SEARCHES = 8  # for each objective, in tracing the frontier
MOST_POINTS = 40


def criteria_for(state: SearchState, first: int = 0) -> list[Criterion]:
    """The objectives from the `first` on and around, with bounds that never bind; then the limits."""
    models, objectives = state.believer, state.problem.objective_criteria
    objective, *others = objectives[first:] + objectives[:first]
    loose = [replace(other, bound=UNBOUNDED * models.spread(other)) for other in others]
    return [objective, *loose, *(as_quantile(models, limit) for limit in state.problem.criteria[1:])]


def aim(pool: CandidatePool, step: int) -> None:
    """Bound the other objectives somewhere along the pool's frontier. Successive steps spread evenly over it."""
    count = len(pool.state.problem.objective_criteria)
    others = pool.risks[efficient_rows(pool), 1:count].mean(-1)
    if len(others):
        shares = (step * GOLDEN ** np.arange(1, count) ** 0.5 % 1) * BEYOND
        pool.bounds[1:count, 0] = others.min(0) + shares * np.ptp(others, axis=0)


def traced(pool: CandidatePool, batches: int) -> np.ndarray:
    """Decisions that are spread along the frontier of the posterior mean risks."""
    count = len(pool.state.problem.objective_criteria)

    def minimise(which: int, bounds: np.ndarray) -> None:
        def goal(risks: np.ndarray) -> np.ndarray:
            means = risks[:, :count].mean(-1)
            excess = np.delete((means - bounds) / pool.spreads[:count, 0], which, 1).clip(-1e3)
            return np.column_stack(
                [means[:, which], excess, goals.probable_excess(pool, risks)[:, count - 1 :]]
            )

        pool.minimise(goal, rounds=1, batches=batches)

    for which in range(count):
        minimise(which, np.full(count, np.inf))
    for search in range(SEARCHES * count):
        means = pool.risks[efficient_rows(pool), :count].mean(-1)
        if len(means):
            minimise(
                search % count,
                means.min(0)
                + (search + 1) * GOLDEN ** np.arange(1, count + 1) ** 0.5 % 1 * np.ptp(means, axis=0),
            )
    rows = efficient_rows(pool)
    return pool.points[rows[_spread_out(pool.risks[rows, :count].mean(-1))]]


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
    beaten = np.asarray((losses[:, None] >= losses).all(-1) & (losses[:, None] > losses).any(-1))
    return np.asarray(~beaten.any(1))


def _spread_out(losses: np.ndarray) -> list[int]:
    """The best in each objective, and then ever the row that is furthest from those taken."""
    if not len(losses):
        return []
    scaled, taken = (
        losses / np.where(np.ptp(losses, axis=0) > 0, np.ptp(losses, axis=0), 1),
        sorted(set(losses.argmin(0))),
    )
    while len(taken) < MOST_POINTS and (distances := cdist(scaled, scaled[taken]).min(1)).max() > 1e-3:
        taken.append(distances.argmax())
    return taken
