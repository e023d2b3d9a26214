"""The risk of one criterion from fresh evaluations alone, with samples of what the truth may be."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from rhokg.numerics.threads import one_thread
from riskbo.problem.criteria import Chance, Criterion
from riskbo.problem.risk import RiskMeasure

DRAWS = 2000


class Outcomes(NamedTuple):
    """For each value of an output: the place of its environment, and its standard error. A failure is NaN."""

    rows: np.ndarray
    values: np.ndarray
    errors: np.ndarray

    def take(self, kept: np.ndarray) -> "Outcomes":
        return Outcomes(*(part[kept] for part in self))


def counted_risk(
    criterion: Criterion,
    seen: Outcomes,
    worked: np.ndarray,
    noise: Callable[[Outcomes], tuple[float, float]],
    weights: np.ndarray,
    own: np.ndarray,
    rng: np.random.Generator,
) -> tuple[float, np.ndarray]:
    """As a loss. A failure is left out of an objective, and counts as a breach of a limit."""
    kept = worked | np.isfinite(criterion.bound)
    if isinstance(criterion, Chance):
        losses = np.where(worked, criterion.sign * seen.values, criterion.loss_range[1])
        return _chances(criterion, seen.rows[kept], losses[kept], weights, own, rng)
    values = np.where(worked, seen.values, criterion.sign * _breach(criterion, seen.values[worked]))
    return _risks(criterion, seen.rows[kept], values[kept], noise(seen.take(worked)), weights, own, rng)


def too_few(limit: Criterion, samples: np.ndarray) -> Iterator[str]:
    """A caution, if the evaluations can show neither that a chance keeps its limit nor that it breaks it."""
    low, high = np.quantile(samples, [0.025, 0.975])
    if isinstance(limit, Chance) and low <= limit.ceiling < high:
        allowed = limit.bound - limit.loss_range[0]
        needed = f"about {3 / allowed:,.0f}" if allowed > 0 else "any number of"
        yield (
            f"The budget is too small to show the limit on {limit.output} without a model: a chance of "
            f"{allowed:.3g} takes {needed} evaluations, and more the nearer it is met."
        )


def _breach(criterion: Criterion, values: np.ndarray) -> float:
    """A loss that is worse than any that was seen, and than the bound by as much as the best of them is better."""
    losses = criterion.sign * values
    return max(losses.max(), criterion.bound) + (max(criterion.bound - losses.min(), np.ptp(losses)) or 1.0)


@one_thread()
def _risks(
    criterion: Criterion,
    rows: np.ndarray,
    values: np.ndarray,
    noise: tuple[float, float],
    weights: np.ndarray,
    own: np.ndarray,
    rng: np.random.Generator,
) -> tuple[float, np.ndarray]:
    """The risk of the mean losses, and samples of what the true risk may be.

    Noise makes a tail look worse than it is, by no more than the same noise once again does. Half of the samples
    have that bias taken off twice, and half not at all, so that the interval covers both ends.
    """
    repeats = pd.Series(criterion.sign * values).groupby(rows)
    means, counts, weights = repeats.mean().to_numpy(), repeats.size().to_numpy(), weights[np.unique(rows)]
    risk, (sd, freedom), own = criterion.risk, noise, own[np.unique(rows)]
    complete, spreads = (own >= weights).all(), repeats.std().fillna(0).to_numpy()
    plain = float(risk(means, weights))
    if sd and freedom < 1e6:
        # The noise may be uneven: where an environment's own repeats show more, they are believed.
        sd, freedom = np.maximum(sd, spreads), min(freedom, 5)
    errors = sd * np.sqrt(freedom / rng.chisquare(freedom, (DRAWS, 1))) / np.sqrt(counts)
    shaken = risk(means + errors * rng.standard_normal(errors.shape), weights) - plain
    samples = plain + shaken - shaken.mean() * rng.choice([1, 3], DRAWS)
    if not complete:
        samples += _resampled(risk, means, weights, own, rng) - plain
    if complete and not np.any(sd):
        return plain, np.full(DRAWS, plain)
    return plain - float(shaken.mean()), samples


def _resampled(
    risk: RiskMeasure, losses: np.ndarray, weights: np.ndarray, own: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """A Bayesian bootstrap of the weight that the losses carry for environments that were not run.

    One more loss was never seen: it lies beyond the worst, by an exponential tail.
    """
    worst, borrowed = np.argsort(-losses)[: max(len(losses) // 5, 2)], weights - own
    unseen = losses[worst[0]] + rng.exponential(np.mean(losses[worst] - losses[worst[-1]]), DRAWS)
    shares = np.append(borrowed, borrowed[worst].mean()) * rng.exponential(size=(DRAWS, len(losses) + 1))
    masses = np.append(own, 0) + shares * borrowed.sum() / shares.sum(1, keepdims=True)
    return np.array([risk(np.append(losses, loss), mass) for loss, mass in zip(unseen, masses)])


def _chances(
    criterion: Criterion,
    rows: np.ndarray,
    losses: np.ndarray,
    weights: np.ndarray,
    own: np.ndarray,
    rng: np.random.Generator,
) -> tuple[float, np.ndarray]:
    """A probability as a loss, and samples whose central 95% is Clopper and Pearson's interval, for unequal weights.

    Their upper half allows for one more bad outcome of the largest weight, and their lower half for one more good one.
    """
    repeats = pd.Series(losses).groupby(rows)
    counts, total = np.bincount(rows)[rows], weights[np.unique(rows)].sum()
    steady = (
        repeats.nunique() == 1
    ).all()  # if repeats differ, an evaluation does not even settle its own point
    known = own[rows] / counts / total * steady
    open_mass = weights[rows] / counts / total - known
    plain = float(np.clip(weights[rows] / counts @ losses / total, -1, 1))  # the sum may round to over one
    if open_mass.sum() < 1e-12:
        return plain, np.full(DRAWS, plain)
    shares = np.append(open_mass, open_mass.max()) * rng.exponential(size=(DRAWS, len(rows) + 1))
    shares *= open_mass.sum() / shares.sum(1, keepdims=True)
    low, high = (
        np.sort(known @ losses + shares @ np.append(losses, one)) for one in sorted((0, criterion.sign))
    )
    return plain, np.concatenate([low[: DRAWS // 2], high[DRAWS // 2 :]])
