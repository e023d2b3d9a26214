"""The default search: a few contenders for the recommendation, and the evaluation that best tells them apart.

The *incumbent* is what would be recommended now: the least expected risk near the evaluations. Its challengers are

    local    the best decision of one posterior sample, in a trust region around it; and of another, in a wider one;
    remote   the greatest expected improvement over it anywhere, in case of a better basin;
    sure     no decision, but a certain risk equal to its median: whatever would replace it if it disappoints.

The next evaluation is the call z, at any contender and in any environment, that maximises

    a(z) = P(z does not fail) / cost(z)  sum over challengers c of  weight_c KG_c(z)

`knowledge_gradient` has KG, and `candidates` the calls. Once no challenger promises anything, only a basin that the
models rule out can, so some points fill the largest gaps. Before all that come the `probes` that an answer needs.
"""

from collections.abc import Iterator

import numpy as np
from scipy.spatial.distance import cdist
from scipy.stats import iqr

from riskbo.models.fitting import MANY_OUTPUTS
from riskbo.problem.calls import is_finest
from riskbo.problem.definition import Point
from riskbo.search import candidates, frontier, goals
from riskbo.search.initial_design import random_points
from riskbo.search.knowledge_gradient import differences, knowledge_gradients
from riskbo.search.pool import CandidatePool
from riskbo.search.probes import probes
from riskbo.search.state import SearchState, distance_to

POPULATION = 512  # doubled beyond FAR_TAIL
FAR_TAIL = 0.95
JOINT_SAMPLES = 256
RADIUS = 0.17  # of the trust region along each axis, with four decisions
WIDER = 2.2  # a factor on that, for the second local challenger
SHRINKING = 0.6  # the power of the number of decisions by which it shrinks
REMOTE_WEIGHT = 0.2  # of the challenger that the models can say least about. The local ones have 1.
SURE_WEIGHT = 0.45  # under 1, since the probes check the incumbent too
# In its place. A run under one label says nothing of the others, so the check of the incumbent would never end.
WITH_LABELS = 0.2
NEGLIGIBLE = 1e-4  # a gain, as a share of the interquartile range of the decisions' risks
GAP_PERIOD = 3  # steps for each filled gap. The others go on to settle the incumbent's last digits.
GAP_DRAWS = 128  # random points, on which the gaps are measured and among which one is chosen
# Of their distances from the evaluations, so that a large gap counts for more than several small ones.
GAP_POWER = 3


def offers(state: SearchState) -> Iterator[Point]:
    pool = _pool(state)
    decisions = contenders(pool)
    sure = WITH_LABELS if state.problem.environment.levels else SURE_WEIGHT
    weights = np.array([1, 1, REMOTE_WEIGHT, sure] if state.settings.explore else [1, 1, sure])
    calls, values, gains = acquisition(pool, decisions, weights)
    values *= candidates.may_be_next(state, calls)
    first = probes(state, pool.estimator, decisions[0])
    is_settled = max(*gains[:2], *REMOTE_WEIGHT * gains[2:]) < NEGLIGIBLE * iqr(pool.risks[:, 0].mean(1))
    is_due = (is_settled and state.step % GAP_PERIOD == 0) or not values.any()
    if is_due and state.settings.explore and not len(first):
        first = largest_gaps(state)
    return map(state.problem.from_unit, np.concatenate([first, calls[(-values).argsort(kind="stable")]]))


def contenders(pool: CandidatePool) -> np.ndarray:
    """The incumbent, the two local challengers, and unless the settings leave it out, the remote one."""
    near = pool.within(pool.space.near)
    row = near.minimise(goals.expected_risk(near))
    found = [near.points[row]]
    radius = RADIUS * (4 / pool.state.dx) ** SHRINKING
    anywhere = near.within(1)
    local = anywhere.around(near.points[row], radius)
    wider = anywhere.around(near.points[row], WIDER * radius)
    samples = pool.risks.shape[2]  # the first third and the second come from different members of an ensemble
    searches = [(local, goals.sampled_risk(pool, 0)), (wider, goals.sampled_risk(pool, samples // 3))]
    if pool.state.settings.explore:
        searches.append((pool, goals.expected_improvement(pool, goals.to_beat(pool, near.risks[row]))))
    for part, goal in searches:
        part.minimise(goal)
        ranked = part.points[part.ranking(goal)]
        found.append(ranked[(distance_to(ranked, np.array(found)) > 0).argmax()])
    return np.array(found)


def acquisition(pool: CandidatePool, decisions: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, ...]:
    """The calls at these contenders, a(z) of each, and each challenger's expected improvement, the sure one last."""
    state = pool.state
    estimator = pool.estimator
    estimator.focus(decisions)
    extra = candidates.observed_nodes(state, estimator.nodes)
    estimator.nodes = np.vstack([estimator.nodes, extra])
    estimator.weights = np.pad(estimator.weights, (0, len(extra)))
    risks, outputs = estimator.joint(decisions, JOINT_SAMPLES)

    with_sure = np.concatenate([risks, risks[:1]])
    with_sure[-1, 0] = np.median(risks[0, 0])
    least_price = 0.0 if goals.is_likely_feasible(pool, risks[0]) else pool.spreads[0, 0]
    gaps = differences(with_sure[:, 0], pool.excess(with_sure), least_price)
    gradients = knowledge_gradients(
        state.models, candidates.signals(estimator, risks, outputs), gaps, estimator.nodes
    )
    calls, values = candidates.valued(
        state, decisions, estimator.nodes, len(extra), lambda z: gradients(z) @ weights
    )
    return calls, values * state.chance_to_work(calls), (-gaps).clip(0).mean(1)


def _pool(state: SearchState) -> CandidatePool:
    settings = state.settings
    is_far = max(criterion.risk.alpha for criterion in state.problem.criteria) > FAR_TAIL
    pairs = (
        (settings.num_samples + 1) // 2 if len(state.data.modelled) > MANY_OUTPUTS else settings.num_samples
    )
    objectives = len(state.problem.objectives)
    pool = CandidatePool(
        state,
        frontier.criteria_for(state, state.step % objectives) if objectives else None,
        nodes=settings.num_environment,
        samples=2 * pairs,
        population=2 * POPULATION if is_far else POPULATION,
    )
    if objectives:
        frontier.aim(pool, state.step)
    return pool


def largest_gaps(state: SearchState) -> np.ndarray:
    """Random points, first those that bring the others nearest to an evaluation.

    The point that is itself furthest from any would lie on the box's edge, where half of its reach is wasted.
    """
    points = random_points(state.problem, GAP_DRAWS, state.rng, even=True)
    tried = np.concatenate([state.data.inputs, state.pending])
    tried = tried[is_finest(state.problem, tried)]  # a coarse level may hide a basin
    x = points[:, : state.dx]
    remaining = np.minimum(distance_to(x, tried[:, : state.dx]), cdist(x, x))
    return points[(remaining**GAP_POWER).sum(1).argsort(kind="stable")]
