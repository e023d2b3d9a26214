"""How much better than the recommendation any decision could be."""

import numpy as np
from scipy import stats

from rhokg.numerics.threads import one_thread
from riskbo.models import sampling
from riskbo.models.cross_validation import evaluated_losses, left_out_losses
from riskbo.models.dataset import Dataset
from riskbo.models.estimator import MARGINAL_SAMPLES, RiskEstimator
from riskbo.problem.calls import is_finest
from riskbo.problem.environment import Sampled
from riskbo.problem.space import NEAR
from riskbo.result.posterior import POPULATION, PosteriorRisk, error_scales
from riskbo.result.recommendation import posed_to_beat, state_for
from riskbo.search import goals
from riskbo.search.options import ESTIMATE
from riskbo.search.pool import LENIENT, CandidatePool
from riskbo.search.probabilities import as_quantile

LEVEL = 0.99  # of the gains, for a 95% bound. The rest is left for better decisions that the models rule out.
SEARCHES = 6  # samples whose best decision gets a search of its own
RESOLUTION = 1e-2  # of a spread: a search of samples on a few nodes may miss a smaller gain
ROUNDING = 1e-3  # of a spread: a smaller error of the models is none
DRAWS = 1024  # of decisions, to measure the share that was searched
OUTLIER = 6.0  # robust standard deviations of the models' errors, from which one is no noise


@one_thread()
def regret_of(risk: PosteriorRisk) -> float:
    """The 95% bound, for the objective's risk at the recommendation. It is infinite if that has no support."""
    models = risk.models
    problem = models.data.problem
    objective = risk.criterion
    if risk.unsupported:
        return np.inf
    criteria = [objective, *(as_quantile(models, limit) for limit in problem.criteria[1:])]
    if isinstance(problem.uncertainty, Sampled):  # a search of a chance would find the gaps between nodes
        criteria[0] = posed_to_beat(models, risk.options, risk.x)
    state = state_for(models, risk.options, ESTIMATE, LENIENT)
    pool = CandidatePool(state, criteria, nodes=48, samples=128, population=512, thorough=True)
    gains = _sample_gains(pool, risk.x)
    gains *= error_scales(models, objective, len(gains), state.rng)
    if models.data.modelled:
        gains += RESOLUTION * pool.spreads[0, 0]
    if criteria[0] != objective:
        gains = _chances_gained(risk, gains)
    bound = min(np.quantile(gains, LEVEL), np.ptp(risk.plausible))
    return float(max(bound, overlooked_gain(risk)))


def searched_share(data: Dataset) -> float:
    """Of the decisions, the share near an evaluation at the finest level. A failure has searched its place too."""
    space = data.problem.space
    tried = data.inputs[is_finest(data.problem, data.inputs), : space.size]
    return float(np.mean(space.distances(space.sample(DRAWS, np.random.default_rng(0)), tried) <= NEAR))


def _sample_gains(pool: CandidatePool, x: np.ndarray) -> np.ndarray:
    """In each sample, the gain over `x` of the best reliable decision that keeps its limits."""
    pool.add(x[None])
    own = pool.risks[-1, 0]

    def gains() -> np.ndarray:
        allowed = goals.keeps_limits(pool, pool.risks) & (pool.unreliability <= 0)[:, None]
        return np.where(allowed, own - pool.risks[:, 0], 0).clip(0)

    pool.minimise(goals.expected_improvement(pool, own), rounds=goals.ROUNDS)
    before = gains().max(0)
    decisive = (-before).argsort(kind="stable")[:SEARCHES]
    for sample in decisive:
        pool.minimise(goals.one_sample(pool, sample), rounds=0)
    after = gains().max(0)
    # With many decisions the samples' optima lie far apart, so the others would gain as much from a search.
    missed = (after - before)[decisive].mean()
    return np.maximum(after, before + missed)


def _chances_gained(risk: PosteriorRisk, gains: np.ndarray) -> np.ndarray:
    """The probability of the bad outcomes that would be good if all margins moved by each gain."""
    estimator = RiskEstimator(
        risk.models, [risk.criterion], risk.options.rng(ESTIMATE), population=POPULATION
    )
    estimator.focus(risk.x[None])
    values = estimator.samples(sampling.marginals, estimator.population, MARGINAL_SAMPLES)(risk.x[None])
    margins = estimator.severity(values, risk.criterion)[0]
    return np.array([estimator.mass @ ((margins > 0) & (margins <= gain)).mean(1) for gain in gains])


@one_thread()
def overlooked_gain(risk: PosteriorRisk) -> float:
    """The gain of a decision that is as much better than its model as one of its runs was."""
    models = risk.models
    problem = models.data.problem
    objective = risk.criterion
    points = models.data.inputs[models.data.succeeded]
    seen = evaluated_losses(models, objective)
    predicted = left_out_losses(models, objective)
    errors = np.median(predicted, 1) - seen
    rounding = ROUNDING * models.data.spread(objective)
    is_outlier = errors > OUTLIER * stats.median_abs_deviation(errors, scale="normal") + rounding
    is_outlier &= (seen < predicted.min(1)) & is_finest(problem, points)
    if problem.stochastic or problem.whole_table or not is_outlier.any():
        return 0.0
    allowed = (
        objective.sign * models.at_points(points[is_outlier], 64, np.random.default_rng(0))[objective.output]
    )
    gaps = allowed.min(1) - seen[is_outlier]
    estimator = RiskEstimator(models, problem.criteria, risk.options.rng(ESTIMATE))
    risks = estimator.plug_in(np.vstack([risk.x, points[is_outlier, : len(risk.x)]]))
    is_feasible = (risks[1:] <= [criterion.ceiling for criterion in problem.criteria]).all(1)
    return float((risks[0, 0] - risks[1:, 0] + gaps)[is_feasible & (gaps > rounding)].max(initial=0))
