"""What a pool of decisions is searched for. Each goal maps risks (X x C x M) to an objective and constraints."""

import numpy as np

from riskbo.search.pool import CandidatePool, Goal

ROUNDS = 3  # of evolution, in a thorough search
SURE = 0.9  # the probability with which the limits must hold together
# Gains under this share of a spread are blurred, which gives expected improvement a slope everywhere.
SOFTNESS = 1e-4
LIMIT_SOFTNESS = 0.2  # of a limit's posterior standard deviation, in the same way


def expected_risk(pool: CandidatePool) -> Goal:
    """The posterior mean of the risk, among the decisions that probably keep their limits."""
    return lambda risks: np.column_stack([risks[:, 0].mean(1), probable_excess(pool, risks)])


def nearly_least_expected_risk(pool: CandidatePool) -> int:
    """Its row, after evolution and one descent."""
    return pool.minimise(
        expected_risk(pool), rounds=1 if pool.state.problem.perturbations else ROUNDS, effort=2
    )


def least_expected_risk(pool: CandidatePool) -> int:
    """The same after a second descent, which starts the quasi-Newton method afresh, past any kink."""
    nearly_least_expected_risk(pool)
    return pool.minimise(expected_risk(pool), effort=2)


def to_beat(pool: CandidatePool, risks: np.ndarray) -> np.ndarray:
    """One decision's risk (M). If it is likely to break a limit, any that keeps them beats it where it does."""
    if is_likely_feasible(pool, risks):
        return risks[0]
    worst = np.median(pool.risks[:, 0], axis=1).max() + pool.spreads[0]
    return np.where(keeps_limits(pool, risks[None])[0], risks[0], worst)


def expected_improvement(pool: CandidatePool, best: np.ndarray) -> Goal:
    """Minus the log of E[(best - risk)+ if the limits hold], where `best` (M) is the objective's risk to beat.

    The kink and the step are smoothed with heavy tails, as in LogEI (Ament and others, 2023). A limit that is
    known beforehand is a plain constraint.
    """
    known = [limit.output for limit in pool.state.problem.known_limits]
    is_known = np.array([limit.output in known for limit in pool.estimator.criteria[1:]], bool)

    def goal(risks: np.ndarray) -> np.ndarray:
        gains = _softplus((best - risks[:, 0]) / (SOFTNESS * pool.spreads[0]))
        excess = pool.excess(risks)
        holds = _sigmoid(-excess / (LIMIT_SOFTNESS * excess.std(-1, keepdims=True) + SOFTNESS))
        improvement = (gains * holds[:, ~is_known].prod(1)).mean(1) + np.finfo(float).tiny
        return np.column_stack([-np.log(improvement), excess[:, is_known, 0]])

    return goal


def sampled_risk(pool: CandidatePool, sample: int) -> Goal:
    """The risk in one posterior sample, among the decisions that probably keep their limits."""
    return lambda risks: np.column_stack([risks[:, 0, sample], probable_excess(pool, risks)])


def one_sample(pool: CandidatePool, sample: int) -> Goal:
    """The same among those that keep their limits in that very sample."""
    return lambda risks: np.column_stack([risks[:, 0, sample], pool.excess(risks)[..., sample]])


def seem_feasible(pool: CandidatePool) -> np.ndarray:
    """Which of the pool's decisions probably keep their limits."""
    return np.all(probable_excess(pool, pool.risks) <= 0, axis=1)


def probable_excess(pool: CandidatePool, risks: np.ndarray) -> np.ndarray:
    """An upper quantile of each limit's excess (X x C - 1). If none is positive, all hold with probability SURE."""
    limits = risks.shape[1] - 1
    if not limits:
        return np.empty((len(risks), 0))
    return np.quantile(pool.excess(risks), limit_level(limits), axis=-1)


def limit_level(limits: int) -> float:
    """The limits share half of the chance of a breach. The other half is room for the error of a few samples."""
    return 1 - (1 - SURE) / 2 / limits


def keeps_limits(pool: CandidatePool, risks: np.ndarray) -> np.ndarray:
    """In which samples all limits hold (X x M)."""
    return np.asarray((risks <= pool.bounds).all(1))


def is_likely_feasible(pool: CandidatePool, risks: np.ndarray) -> bool:
    """Whether one decision (C x M) keeps its limits in most samples."""
    return bool(keeps_limits(pool, risks[None]).mean() > 0.5)


def _softplus(u: np.ndarray) -> np.ndarray:
    """(u + sqrt(u^2 + 1)) / 2, in a form that is exact far below zero too."""
    return np.maximum(u, 0) + 0.5 / (np.hypot(u, 1) + np.abs(u))


def _sigmoid(u: np.ndarray) -> np.ndarray:
    """The slope of `_softplus`."""
    return _softplus(u) / np.hypot(u, 1)
