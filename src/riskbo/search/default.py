"""The default search. It is top-two sampling with an informed choice of the environment.

1. The *incumbent* has the least expected risk among the decisions that probably keep their limits.
2. Each *challenger* has the greatest expected improvement over the incumbent and the challengers before it.
3. A *margin* is a challenger's risk over the incumbent's, or any risk over its limit. Their signs settle who wins.
4. The next evaluation is the point z, at any of these decisions and in any environment, that maximises

       a(z) = P(z does not fail) sum over margins q of  weight_q R^2(q | the outputs at z)

   where R^2 is the share of the margin's posterior variance that the evaluation would explain.
"""

from functools import partial

import numpy as np
from scipy.spatial.distance import cdist

from riskbo.evaluation.design import Worth
from riskbo.models.fitting import MANY_OUTPUTS
from riskbo.models.outputs import OutputModels
from riskbo.problem.formulas import Values
from riskbo.search import frontier, goals
from riskbo.search.pool import CandidatePool
from riskbo.search.state import SearchState

CHALLENGERS = 2
ROUNDS = 1  # of evolution, before each descent
POPULATION = 512  # doubled beyond FAR_TAIL
FAR_TAIL = 0.95
JOINT_SAMPLES = 384
LEAST_STAKE = 0.02  # of the best challenger's, so that a hopeless one's limits still count
OUTLIERS = 0.01  # the share of a margin's samples that is clipped at each end: a rare fall off a cliff
VERIFYING = 4  # steps
BESIDE = 0.02  # of the decisions' ranges, as a root mean square
MISSED_BASIN = 0.05  # the prior chance of a better basin that the models rule out


def propose_default(state: SearchState) -> np.ndarray:
    return candidates_and_gain(state)[0]


def candidates_and_gain(state: SearchState) -> tuple[np.ndarray, float]:
    """Candidates, best first; and the best challenger's expected improvement, in the objective's units."""
    settings, far = state.settings, max(c.risk.alpha for c in state.problem.criteria) > FAR_TAIL
    many = len(state.believer.modelled) > MANY_OUTPUTS
    samples = 2 * (-(-settings.num_samples // 2) if many else settings.num_samples)  # in opposite pairs
    objectives = len(state.problem.objectives)
    criteria = frontier.criteria_for(state, state.step % objectives) if objectives else None
    pool = CandidatePool(
        state,
        nodes=settings.num_environment,
        samples=samples,
        population=POPULATION * (1 + far),
        criteria=criteria,
    )
    if objectives:
        frontier.aim(pool, state.step)
    typical = np.median(pool.risks[:, 0].mean(1))
    decisions, sure = contenders(pool)
    pool.estimator.focus(decisions)
    extra = state.design.extra_nodes(pool.estimator.nodes, state.given, state.rng)
    pool.estimator.include(extra)
    risks, outputs = pool.estimator.joint(decisions, JOINT_SAMPLES)
    gains, nodes = improvements(pool, risks, sure), pool.estimator.nodes
    margins = weighted_margins(pool, risks, gains)
    worth = Worth(
        partial(explained, state.believer, outputs, margins),
        margins.var(1).reshape(len(decisions), -1).sum(1),
    )
    points, values = state.design.candidates(decisions, nodes, len(extra), worth)
    values *= state.chance_to_work(points)
    values *= (cdist(points, state.succeeded) < 1e-9).sum(1) < state.most_repeats
    if _verifies(state, decisions[0]):
        values[len(values) // len(decisions) :] *= 0
    candidates, gain = points[(-values).argsort(kind="stable")], gains.max() * pool.spreads[0, 0]
    prize = np.clip(typical - np.median(risks[0, 0]), 0, 3 * pool.spreads[0, 0])
    surprise = MISSED_BASIN * prize / len(state.succeeded)
    if not values.any() or (
        settings.explore
        and "remote" not in settings.without
        and state.rng.random() * (2 * surprise + gain) < surprise
    ):
        return np.concatenate([state.remote_points(), candidates]), max(surprise, gain)
    return candidates, gain


def contenders(pool: CandidatePool) -> tuple[np.ndarray, bool]:
    """The incumbent and its challengers; and whether the incumbent probably keeps its limits."""
    batches = descent_batches(pool)
    rows = [pool.minimise(goals.expected_risk(pool), rounds=ROUNDS, batches=batches)]
    sure = bool((goals.probable_excess(pool, pool.risks[rows]) <= 0).all())
    best = _to_beat(pool, pool.risks[rows], sure)
    for place in range(1 if "challengers" in pool.state.settings.without else CHALLENGERS):
        goal = goals.expected_improvement(pool, best)
        if place == 0:
            pool.minimise(goal, rounds=ROUNDS, batches=batches)
        order = pool.ranking(goal)
        rows.append(int(order[(cdist(pool.points[order], pool.points[rows]).min(1) > 0).argmax()]))
        risks = pool.risks[rows[-1:]]
        best = np.where(goals.keeps_limits(pool, risks)[0], np.minimum(best, risks[0, 0]), best)
    return pool.points[rows], sure


def descent_batches(pool: CandidatePool) -> int:
    """A quasi-Newton method needs more steps with more decisions to learn the curvature."""
    return 3 + pool.state.dx // 2


def improvements(pool: CandidatePool, risks: np.ndarray, sure: bool) -> np.ndarray:
    """Each contender's expected improvement over the first, in spreads."""
    gains = (_to_beat(pool, risks, sure) - risks[:, 0]).clip(0) / pool.spreads[0]
    return (gains * goals.keeps_limits(pool, risks)).mean(1)


def weighted_margins(pool: CandidatePool, risks: np.ndarray, gains: np.ndarray) -> np.ndarray:
    """Samples of all margins (X C x M), centred, and each with its weight as its variance.

    A challenger's stake is its expected improvement. Its margins share that by how open each is: p (1 - p), if it is
    won with probability p. The incumbent's own margin is over its median, and its stake the expected disappointment.
    """
    margins = risks - np.nan_to_num(pool.bounds, posinf=0)
    margins[:, 0] = risks[:, 0] - risks[0, 0]
    margins[0, 0] = risks[0, 0] - np.median(risks[0, 0])
    won = ((margins < 0).sum(-1) + 0.5) / (margins.shape[-1] + 1)
    openness, largest = won * (1 - won), gains.max() or 1.0
    weights = openness / openness.sum(1, keepdims=True) * (gains / largest + LEAST_STAKE)[:, None]
    disappointment = margins[0, 0].clip(0).mean() / pool.spreads[0, 0]
    weights[0] = [min(disappointment / largest, 1), *openness[0, 1:]]
    clipped = margins.clip(*np.quantile(margins, [OUTLIERS, 1 - OUTLIERS], axis=-1, keepdims=True))
    return (np.sqrt(weights)[..., None] * _standardised(clipped)).reshape(-1, margins.shape[-1])


def explained(models: OutputModels, samples: Values, margins: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The margins' variance that an evaluation at each of the X L points would explain.

    Outputs are independent, so their squared correlations add up. Noise leaves only a share of each. A formula counts
    too, since an output that acts only in some samples, as under a maximum, correlates weakly by itself.
    """
    count, total = margins.shape[1], np.zeros(len(points))
    shares = {name: gp.signal_share(points) for name, gp in models.regressions.items()}
    usual = np.mean(list(shares.values()), 0) if shares else 1.0
    for name in models.columns:
        values = samples.get(name, np.empty(0))
        if values.ndim == 3 and values.size == len(points) * count:
            signal = _standardised(np.nan_to_num(values.reshape(-1, count).astype(float), posinf=0, neginf=0))
            total += shares.get(name, usual) * np.square(signal @ margins.T / count).sum(1)
    return total


def _verifies(state: SearchState, incumbent: np.ndarray) -> bool:
    """Every few steps an incumbent that has not been tried is, so that the answer has been whenever the study ends."""
    if state.step % VERIFYING or "verification" in state.settings.without:
        return False
    return not state.design.has_tried(state.distances(incumbent[None])[0], BESIDE)


def _to_beat(pool: CandidatePool, risks: np.ndarray, sure: bool) -> np.ndarray:
    """The first decision's risk (M). Unless it is `sure` to keep its limits, any that does beats it where it fails."""
    if sure:
        return risks[0, 0]
    worst = np.median(pool.risks[:, 0], axis=1).max() + pool.spreads[0]
    return np.where(goals.keeps_limits(pool, risks[:1])[0], risks[0, 0], worst)


def _standardised(samples: np.ndarray) -> np.ndarray:
    centred = samples - samples.mean(-1, keepdims=True)
    spread = np.sqrt(np.einsum("...m,...m->...", centred, centred) / samples.shape[-1])[..., None]
    return centred / np.where(np.ptp(samples, axis=-1, keepdims=True) > 0, spread, np.inf)
