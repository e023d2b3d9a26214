"""The risk of one criterion from fresh evaluations alone, with samples of what the truth may be.

The evaluations are a Series of losses, whose index is the place of each one's environment. A failure is NaN.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from rhokg.numerics.threads import one_thread
from riskbo.problem.criteria import Chance, Criterion
from riskbo.problem.risk import RiskMeasure, risks_of

DRAWS = 2000
KNOWN = 1e6  # the degrees of freedom of a noise whose size is stated


class Quadrature(NamedTuple):
    """Unit points of the uncertainty; their weights; and the part of those that stands for no other point."""

    points: np.ndarray
    weights: np.ndarray
    own: np.ndarray


class Counted(NamedTuple):
    """The losses, the estimate of their risk, and samples of it."""

    losses: pd.Series
    risk: float
    samples: np.ndarray


class Noise(NamedTuple):
    deviation: float
    freedom: float = KNOWN


def noise_of_repeats(losses: pd.Series) -> Noise:
    moves = losses - losses.groupby(level=0).transform("first")  # exactly zero for an exact simulator
    freedom = len(losses) - losses.index.nunique()
    return Noise(
        np.sqrt(np.square(moves - moves.groupby(level=0).transform("mean")).sum() / freedom), freedom
    )


@one_thread()
def counted_risk(
    criterion: Criterion, losses: pd.Series, noise: Noise, quadrature: Quadrature, rng: np.random.Generator
) -> Counted:
    """A failure is left out of an objective, and counts as a breach of a limit."""
    if np.isinf(criterion.bound):
        known = losses.dropna()
    elif isinstance(criterion, Chance):
        known = losses.fillna(criterion.loss_range[1])
    else:  # worse than any loss that was seen, and than the bound by as much as the best of them is better
        worst = max(losses.max(), criterion.bound)
        known = losses.fillna(worst + (worst - losses.min() or 1.0))
    if isinstance(criterion, Chance):
        return Counted(losses, *_chances(criterion.loss_range, known, quadrature))
    return Counted(losses, *_risks(criterion.risk, known, noise, quadrature, rng))


def paired_difference(
    criterion: Criterion, ours: Counted, theirs: Counted, quadrature: Quadrature
) -> tuple[float, np.ndarray]:
    """An estimate and samples of our risk minus theirs, from evaluations in the same environments."""
    if isinstance(criterion, Chance):
        return _chances((-1, 1), (ours.losses - theirs.losses).dropna(), quadrature)
    return ours.risk - theirs.risk, ours.samples - theirs.samples


def _risks(
    risk: RiskMeasure, losses: pd.Series, noise: Noise, quadrature: Quadrature, rng: np.random.Generator
) -> tuple[float, np.ndarray]:
    """The risk of the mean losses, and samples of what the true risk may be.

    Noise makes a tail look worse than it is, by no more than the same noise once again does. Half of the samples
    have that bias taken off twice, and half not at all, so that the interval covers both ends.
    """
    repeats = losses.groupby(level=0).agg(["mean", "size", "std"]).fillna(0)
    means, counts, spreads = repeats.to_numpy().T
    weights = quadrature.weights[repeats.index]
    own = quadrature.own[repeats.index]
    plain = float(risk(means, weights))
    deviation, freedom = noise
    is_complete = (own >= weights).all()
    if is_complete and not deviation:
        return plain, np.full(DRAWS, plain)
    if deviation and freedom < KNOWN:  # it may be uneven: where repeats show more, they are believed
        deviation = np.maximum(deviation, spreads)
        freedom = min(freedom, 5)
    errors = deviation * np.sqrt(freedom / rng.chisquare(freedom, (DRAWS, 1))) / np.sqrt(counts)
    shaken = risk(means + errors * rng.standard_normal(errors.shape), weights) - plain
    samples = plain + shaken - shaken.mean() * rng.choice([1, 3], DRAWS)
    if not is_complete:
        samples += _resampled(risk, means, weights, own, rng) - plain
    return plain - shaken.mean(), samples


def _resampled(
    risk: RiskMeasure, losses: np.ndarray, weights: np.ndarray, own: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """A Bayesian bootstrap of the weight that the losses carry for environments that were not run.

    One more loss was never seen: it lies beyond the worst, by an exponential tail. If no run was aimed at the tail,
    that loss may be a rare event of any size, and so has a Pareto tail in half of the draws. In the other half it is
    as good as the best, since a sample may as well have had more than its share of such events.
    """
    worst = np.argsort(-losses)[: max(len(losses) // 5, 2)]
    borrowed = weights - own
    excess = losses[worst] - losses[worst[-1]]
    if own.any():
        unseen = losses.max() + rng.exponential(excess.mean(), DRAWS)
    else:  # this scale is the mean excess for an exponential tail, and more for a heavier one
        unseen = losses.max() + excess.var() / (excess.mean() or 1) * rng.pareto(1, DRAWS)
        unseen[::2] = losses.min()
    masses = np.append(own, 0) + _bootstrap(borrowed, borrowed[worst].mean())
    outcomes = np.column_stack([np.tile(losses, (DRAWS, 1)), unseen])
    return risks_of(outcomes.T[None], risk, masses.T / masses.sum(1))[0]


def _chances(
    ends: tuple[float, float], losses: pd.Series, quadrature: Quadrature
) -> tuple[float, np.ndarray]:
    """A probability as a loss, and samples whose central 95% is Clopper and Pearson's interval, for unequal weights.

    Their upper half allows for one more bad outcome of the largest weight, and their lower half for one more good one.
    """
    repeats = losses.groupby(level=0)
    scale = repeats.transform("size").to_numpy() * quadrature.weights[losses.index.unique()].sum()
    mass = quadrature.weights[losses.index] / scale
    is_steady = (repeats.nunique() == 1).all()  # if not, a run does not even settle its own point
    known = quadrature.own[losses.index] / scale * is_steady
    plain = np.clip(mass @ losses, -1, 1)  # the sum may round to over one
    if (mass - known).sum() < 1e-12:
        return plain, np.full(DRAWS, plain)
    shares = _bootstrap(mass - known, (mass - known).max())
    low, high = (np.sort(known @ losses + shares @ np.append(losses, end)) for end in ends)
    return plain, np.concatenate([low[: DRAWS // 2], high[DRAWS // 2 :]])


def _bootstrap(mass: np.ndarray, unseen: float) -> np.ndarray:
    """Random shares of the whole `mass`, among its outcomes and one more that was not seen.

    Every call makes the same draws, which pairs the samples of two decisions that were run in the same environments.
    """
    shares = np.append(mass, unseen) * np.random.default_rng(0).exponential(size=(DRAWS, len(mass) + 1))
    return shares * mass.sum() / shares.sum(1, keepdims=True)
