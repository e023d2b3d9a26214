"""The default recommendation: the least expected risk in a pool, checked by a finer look than the pool's nodes give."""

from collections.abc import Iterator

import numpy as np
from scipy.stats import trim_mean

from riskbo.result.intervals import RiskSampler
from riskbo.result.summaries import chance_to_hold
from riskbo.search import goals
from riskbo.search.default import descent_batches
from riskbo.search.optima import least_expected_risk
from riskbo.search.pool import CandidatePool
from riskbo.search.probabilities import SmoothedQuantile, as_quantile, posed_at
from riskbo.search.state import SearchState

BESIDE, FAR = 0.02, 0.2  # distances from the nearest evaluation, as a root mean square share of the ranges
SAMPLES = {False: 96, True: 384}  # by whether they jump. A rare jump's share must not be left to chance.
SECOND_STARTS = 7  # rows of the first pool that the second begins with
SECOND_NODES = 128
DIGITS = 14  # of a recommendation, since a descent ends at 1e-20 for a bound of 0
ADJUSTMENTS = 3  # of the limits' bounds in a pool, to what a finer look finds
ROOM = 0.5  # in standard deviations of a limit's risk, for the error of the finer look itself
JUMP = 0.05  # of a spread: a larger error of the pool's comes from a jump
STRAY = (
    0.01  # the share of samples that may cross a far jump by chance. With a huge penalty, one would decide.
)
RETREATS = np.geomspace(1e-3, 1, 7)  # the costs, in spreads of the objective, at which safer rows are sought


def recommend(state: SearchState, finer: RiskSampler) -> np.ndarray:
    has_edges = any(model.has_edge for model in state.believer.models.values())
    pool = CandidatePool(state, nodes=48, samples=SAMPLES[has_edges], population=1024, radius=_radius(state))
    row = least_expected_risk(pool)
    if not pool.estimator.is_whole or pool.estimator.criteria[0] != state.problem.criteria[0]:
        pool = _second_pool(pool, row, finer)
        row = least_expected_risk(pool)
    if len(state.problem.criteria) > 1:
        row = next(
            (safer for safer in _safer_rows(pool, row, finer) if _is_feasible(pool, safer, finer)), row
        )
    if not pool.estimator.is_whole:
        row = _clear_of_jumps(pool, row, finer)
    return pool.points[row].round(DIGITS)


def _radius(state: SearchState) -> float:
    """How far from every evaluation a recommendation may lie. A classifier has no slope to extrapolate by."""
    models, objective = state.believer, state.problem.criteria[0]
    classified = any(name not in models.regressions for name in models.modelled_for(objective))
    return BESIDE if classified else state.problem.space.near


def _second_pool(first: CandidatePool, row: int, finer: RiskSampler) -> CandidatePool:
    """With more nodes, for the tails of the first pool's best; and with a probability posed at what that reaches."""
    state, criteria, objective = first.state, list(first.estimator.criteria), first.state.problem.criteria[0]
    criteria[0] = posed_at(
        state.believer, objective, lambda: finer(first.points[[row]], [objective], 1).mean()
    )
    starts = first.points[[row, *first.ranking(goals.expected_risk(first))[:SECOND_STARTS]]]
    return CandidatePool(
        state,
        nodes=SECOND_NODES,
        samples=64,
        population=state.design.sizes.population,
        criteria=criteria,
        starts=starts,
        radius=first.radius,
        thorough=True,
    )


def _safer_rows(pool: CandidatePool, row: int, finer: RiskSampler) -> Iterator[int]:
    """Move the pool's bounds by the error that a finer look finds in its limits, and search again.

    That cannot help a risk that rests on its bound. Then the pool's next best are tried, at a growing cost.
    """
    limits = [as_quantile(pool.state.believer, limit) for limit in pool.state.problem.criteria[1:]]
    stated = pool.bounds[1:, 0].copy()
    level, hopeful = goals.limit_level(len(limits)), _seems_feasible(pool, [row])[0]
    # A quantile of margins that is smoothed, or taken on a few nodes, is always a little off: it is adjusted first.
    is_smoothed = [isinstance(limit.risk, SmoothedQuantile) for limit in pool.estimator.criteria[1:]]
    is_rough = not pool.estimator.is_whole and limits != pool.state.problem.criteria[1:]
    if not (hopeful and (any(is_smoothed) or is_rough)):
        yield row
    for attempt in range(ADJUSTMENTS if hopeful else 0):
        risks = finer(pool.points[[row]], limits, replicates=2)[0]
        error = np.quantile(risks, level, axis=1) - np.quantile(pool.risks[row, 1:], level, axis=1)
        room = risks.std(1) * ROOM * (1 + 2 * attempt) + goals.SOFTNESS * pool.spreads[1:, 0]
        pool.bounds[1:, 0] = stated - error - room
        nearer = pool.minimise(
            goals.expected_risk(pool), rounds=0, batches=2 * descent_batches(pool), start=row
        )
        # A smoothed quantile never rests on its bound. A descent that ends just short of it is worth a look.
        if not (all(is_smoothed) or _seems_feasible(pool, [nearer])[0]):
            break
        yield (row := nearer)
    pool.bounds[1:, 0] = stated
    yield from _next_best(pool, row)


def _clear_of_jumps(pool: CandidatePool, row: int, finer: RiskSampler) -> int:
    """Beside a jump, the pool's best is where its last node is just safe. A finer look picks among the next."""

    def samples(row: int) -> np.ndarray:
        return finer(pool.points[[row]], pool.estimator.criteria[:1], 1).ravel()

    def risk(row: int) -> float:
        return float(samples(row).mean())

    ours, seen = samples(row), pool.risks[row, 0]
    risks = {row: float(ours.mean())}
    if trim_mean(ours, STRAY) - seen.mean() > JUMP * pool.spreads[0, 0] + 2 * seen.std():
        risks |= {other: risk(other) for other in _next_best(pool, row) if _is_feasible(pool, other, finer)}
    return min(risks, key=risks.__getitem__)


def _next_best(pool: CandidatePool, row: int) -> list[int]:
    """Rows that seem feasible, and whose risk exceeds that of `row` by about each of RETREATS."""
    order = pool.ranking(goals.expected_risk(pool))
    order = order[_seems_feasible(pool, order) & (pool.unreliability[order] <= 0)]
    costs = (pool.risks[order, 0].mean(1) - pool.risks[row, 0].mean()) / pool.spreads[0]
    places = np.unique(np.searchsorted(costs, RETREATS))
    return order[places[places < len(order)]].tolist()


def _seems_feasible(pool: CandidatePool, rows: list[int] | np.ndarray) -> np.ndarray:
    return np.asarray((goals.probable_excess(pool, pool.risks[rows]) <= 0).all(1))


def _is_feasible(pool: CandidatePool, row: int, finer: RiskSampler) -> bool:
    """Of the very decision that a result would hold. Its last digit can change the samples, and so the verdict."""
    problem, limits = pool.state.problem, pool.state.problem.criteria[1:]
    reported = problem.decision_to_unit(problem.decision_from_unit(pool.points[row].round(DIGITS)))
    return not limits or chance_to_hold(finer(reported[None], limits)[0], limits) >= goals.SURE
