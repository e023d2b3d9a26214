"""The recommendation: the least expected risk in a pool, checked by a finer look than the pool's nodes give."""

from collections.abc import Iterator

import numpy as np
from scipy.stats import trim_mean

from rhokg.numerics.threads import one_thread
from riskbo.models.outputs import OutputModels
from riskbo.problem.criteria import Criterion
from riskbo.problem.definition import Point
from riskbo.result.posterior import risk_samples
from riskbo.result.summary import joint_chance, summarise
from riskbo.search import goals
from riskbo.search.options import RECOMMENDATION, Options
from riskbo.search.pool import CandidatePool
from riskbo.search.probabilities import SmoothedQuantile, as_quantile
from riskbo.search.state import SearchState

PRUDENCE = 0.95  # a recommendation must be nearly as reliable as any evaluated decision
BESIDE = 0.02  # a distance from the nearest evaluation, as a root mean square share of the ranges
SAMPLES = {False: 96, True: 384}  # by whether they jump. A rare jump's share must not be left to chance.
SECOND_STARTS = 7  # rows of the first pool that the second begins with
DIGITS = 14  # of a recommendation, since a descent ends at 1e-20 for a bound of 0
ADJUSTMENTS = 3  # of the limits' bounds in a pool, to what a finer look finds
ROOM = 0.5  # in standard deviations of a limit's risk, for the error of the finer look itself
JUMP = 0.05  # of a spread: a larger error of the pool's comes from a jump
# The share of samples that may cross a far jump by chance. With a huge penalty, one would decide.
STRAY = 0.01
RETREATS = np.geomspace(1e-3, 1, 7)  # the costs, in spreads of the objective, at which safer rows are sought


@one_thread()
def best_decision(models: OutputModels, options: Options) -> Point:
    problem = models.data.problem
    refine = options.settings.refine
    has_edges = any(model.has_edge for model in models.models.values())
    # A classifier has no slope to extrapolate by.
    is_classified = any(
        name not in models.regressions for name in models.data.modelled_for(problem.criteria[0])
    )
    radius = BESIDE if is_classified else problem.space.near if refine else 1.0
    state = state_for(models, options, RECOMMENDATION)
    pool = CandidatePool(state, nodes=48, samples=SAMPLES[has_edges], population=1024, radius=radius)
    is_rough = not pool.estimator.is_whole or pool.estimator.criteria[0] != problem.criteria[0]
    if refine and is_rough:
        pool = _second_pool(pool, goals.nearly_least_expected_risk(pool), options)
    row = goals.least_expected_risk(pool)
    if problem.criteria[1:]:
        row = next(
            (safer for safer in _safer_rows(pool, row, options) if _is_feasible(pool, safer, options)), row
        )
    if refine and not pool.estimator.is_whole:
        row = _clear_of_jumps(pool, row, options)
    return _decision(pool, row)


def state_for(
    models: OutputModels, options: Options, purpose: int, prudence: float = PRUDENCE
) -> SearchState:
    return SearchState(
        models, options.settings, options.rng(purpose, int(models.data.succeeded.sum())), prudence
    )


def posed_to_beat(models: OutputModels, options: Options, x: np.ndarray) -> Criterion:
    """The objective, for a search that is to beat `x`. A probability becomes a quantile of its margins."""
    objective = models.data.problem.criteria[0]
    if not models.margins.cover(objective):
        return objective
    return as_quantile(models, objective, risk_samples(models, options, objective, x[None], 1).mean())


def _decision(pool: CandidatePool, row: int) -> Point:
    return pool.state.problem.decision_from_unit(pool.points[row].round(DIGITS))


def _second_pool(first: CandidatePool, row: int, options: Options) -> CandidatePool:
    """With more nodes, for the tails of the first pool's best; and with a probability posed at what that reaches."""
    state = first.state
    return CandidatePool(
        state,
        [posed_to_beat(state.models, options, first.points[row]), *first.estimator.criteria[1:]],
        nodes=128,
        samples=64,
        population=2048 if state.problem.perturbations else 4096,
        starts=first.points[[row, *first.ranking(goals.expected_risk(first))[:SECOND_STARTS]]],
        radius=first.radius,
        thorough=True,
    )


def _safer_rows(pool: CandidatePool, row: int, options: Options) -> Iterator[int]:
    """Move the pool's bounds by the error that a finer look finds in its limits, and search again.

    That cannot help a risk that rests on its bound. Then the pool's next best are tried, at a growing cost.
    """
    models = pool.state.models
    limits = [as_quantile(models, limit) for limit in pool.state.problem.criteria[1:]]
    stated = pool.bounds[1:, 0].copy()
    level = goals.limit_level(len(limits))
    is_hopeful = goals.seem_feasible(pool)[row]
    # A quantile of margins that is smoothed, or taken on a few nodes, is always a little off: it is adjusted first.
    is_smoothed = [isinstance(limit.risk, SmoothedQuantile) for limit in pool.estimator.criteria[1:]]
    is_rough = not pool.estimator.is_whole and limits != pool.state.problem.criteria[1:]
    if not (is_hopeful and (any(is_smoothed) or is_rough)):
        yield row
    for attempt in range(ADJUSTMENTS if is_hopeful else 0):
        risks = np.vstack([risk_samples(models, options, limit, pool.points[[row]], 2) for limit in limits])
        error = np.quantile(risks, level, axis=1) - np.quantile(pool.risks[row, 1:], level, axis=1)
        room = risks.std(1) * ROOM * (1 + 2 * attempt) + goals.SOFTNESS * pool.spreads[1:, 0]
        pool.bounds[1:, 0] = stated - error - room
        nearer = pool.minimise(goals.expected_risk(pool), rounds=0, effort=2, start=row)
        # A smoothed quantile never rests on its bound. A descent that ends just short of it is worth a look.
        if not (all(is_smoothed) or goals.seem_feasible(pool)[nearer]):
            break
        row = nearer
        yield row
    pool.bounds[1:, 0] = stated
    yield from _next_best(pool, row)


def _clear_of_jumps(pool: CandidatePool, row: int, options: Options) -> int:
    """Beside a jump, the pool's best is where its last node is just safe. A finer look picks among the next."""

    def finer(row: int) -> np.ndarray:
        return risk_samples(pool.state.models, options, pool.estimator.criteria[0], pool.points[[row]], 1)[0]

    seen = pool.risks[row, 0]
    if trim_mean(finer(row), STRAY) - seen.mean() <= JUMP * pool.spreads[0, 0] + 2 * seen.std():
        return row
    others = [other for other in _next_best(pool, row) if _is_feasible(pool, other, options)]
    return min([row, *others], key=lambda each: finer(each).mean())


def _next_best(pool: CandidatePool, row: int) -> list[int]:
    """Rows that seem feasible, and whose risk exceeds that of `row` by about each of RETREATS."""
    is_feasible = goals.seem_feasible(pool)
    if not is_feasible.any():  # that asks for some room, which a classifier may leave nowhere
        is_feasible = goals.keeps_limits(pool, pool.risks).mean(1) >= goals.SURE
    means = pool.risks[:, 0].mean(1)
    order = means.argsort(kind="stable")
    order = order[(is_feasible & (pool.unreliability <= 0))[order]]
    costs = (means[order] - means[row]) / pool.spreads[0]
    places = np.unique(np.searchsorted(costs, RETREATS))
    return order[places[places < len(order)]].tolist()


def _is_feasible(pool: CandidatePool, row: int, options: Options) -> bool:
    """Of the very decision that a result would hold. Its last digit can change the samples, and so the verdict."""
    problem = pool.state.problem
    x = problem.decision_to_unit(_decision(pool, row))[None]
    summaries = [
        summarise(limit, risk_samples(pool.state.models, options, limit, x)) for limit in problem.criteria[1:]
    ]
    return joint_chance(summary.probability for summary in summaries) >= goals.SURE
