"""The efficient decisions of several objectives."""

import numpy as np
import pandas as pd

from rhokg.numerics.threads import one_thread
from riskbo.models.outputs import OutputModels
from riskbo.result.posterior import PosteriorRisk
from riskbo.result.recommendation import state_for
from riskbo.result.summary import joint_chance
from riskbo.search import goals
from riskbo.search.frontier import criteria_for, efficient_rows, spread_bounds
from riskbo.search.options import RECOMMENDATION, Options
from riskbo.search.pool import CandidatePool
from riskbo.search.state import distance_to

FAR = 0.2  # how far from every evaluation a decision may lie, as a root mean square share of the ranges
SEARCHES = 8  # for each objective
MOST_POINTS = 40
TIE = 1e-3  # of the frontier's extent
WIDEST_TIE = 0.02  # the same with integer decisions, which often tie exactly where the models cannot say so
SHOWN = 2.5  # posterior deviations of a difference, beyond which it is no tie


@one_thread()
def frontier(models: OutputModels, options: Options) -> pd.DataFrame:
    """Sorted by the first objective. Each point is looked at more finely than the pool could, and kept if it stands."""
    problem = models.data.problem
    objectives = problem.objective_criteria
    state = state_for(models, options, RECOMMENDATION)
    pool = CandidatePool(state, criteria_for(state), nodes=96, samples=32, population=2048, radius=FAR)
    rows = {}
    for row in _traced(pool, len(objectives)):
        x = pool.points[row]
        limits = (PosteriorRisk(models, options, limit, x, 2).summary for limit in problem.criteria[1:])
        if joint_chance(limit.probability for limit in limits) >= goals.SURE:
            summaries = [PosteriorRisk(models, options, objective, x, 2).summary for objective in objectives]
            rows[row] = [*problem.decision_from_unit(x).values(), *np.array(summaries)[:, :3].flat]
    titles = [objective.title for objective in problem.objectives]
    columns = [title + end for title in titles for end in ("", "_low", "_high")]
    table = pd.DataFrame(rows.values(), columns=[*problem.decisions, *columns])
    losses = table[titles] * [objective.sign for objective in objectives]
    widest_tie = WIDEST_TIE if problem.space.integer.any() else TIE
    table = table.iloc[_undominated(losses, pool.risks[list(rows), : len(objectives)], widest_tie)]
    return table.sort_values(titles[0], ascending=not problem.maximize, ignore_index=True)


def _undominated(losses: pd.DataFrame, samples: np.ndarray, widest_tie: float) -> list[int]:
    """A lead that the joint `samples` cannot tell from a tie does not save a row that is clearly behind elsewhere.

    The rows are taken best first, and compared only with those kept, or a chain of ties could drop them all.
    """
    extents = (losses.max() - losses.min()).to_numpy()
    means = losses.to_numpy()
    kept: list[int] = []
    for row in (losses / extents).sum(axis=1).argsort():
        gaps = means[row] - means[kept]
        ties = (SHOWN * (samples[row] - samples[kept]).std(-1)).clip(TIE * extents, widest_tie * extents)
        is_behind = (gaps >= 0).all(1) | ((gaps >= -ties).all(1) & (gaps > ties).any(1))
        if not is_behind.any():
            kept.append(row)
    return kept


def _traced(pool: CandidatePool, count: int) -> np.ndarray:
    """The pool's rows that are spread along the frontier of the posterior mean risks of `count` objectives."""

    def minimise(which: int, bounds: np.ndarray) -> None:
        def goal(risks: np.ndarray) -> np.ndarray:
            means = risks[:, :count].mean(-1)
            excess = np.delete((means - bounds) / pool.spreads[:count, 0], which, 1).clip(-1e3)
            return np.column_stack(
                [means[:, which], excess, goals.probable_excess(pool, risks)[:, count - 1 :]]
            )

        pool.minimise(goal)

    for which in range(count):
        minimise(which, np.full(count, np.inf))
    rows = efficient_rows(pool)
    if not len(rows):
        return rows
    for search in range(SEARCHES * count):
        minimise(search % count, spread_bounds(pool.risks[rows, :count].mean(-1), search + 1))
        rows = efficient_rows(pool)
    # The best in each objective, and then ever the row that is furthest from those taken.
    means = pool.risks[rows, :count].mean(-1)
    extents = np.ptp(means, axis=0)
    scaled = means / np.where(extents > 0, extents, 1)
    taken = sorted(set(means.argmin(0)))
    while len(taken) < MOST_POINTS and distance_to(scaled, scaled[taken]).max() > TIE:
        taken.append(distance_to(scaled, scaled[taken]).argmax())
    return rows[taken]
