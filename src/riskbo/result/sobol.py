"""First-order Sobol indices of the objective at one decision: Var E[loss | variable] / Var loss.

The uncertainty is driven by independent normal scores. For one variable, the mean over all others is found at each
point of a grid of its own score, which is refined where that mean moves. So a rare event counts in full.

In a short table any column tells the rows apart, and so seems to explain everything. It is replaced by what it is a
sample of: its columns' own distributions, with those correlations that are beyond chance. A long table is kept.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.special import ndtr, ndtri

from riskbo.models import sampling
from riskbo.models.columns import Column
from riskbo.models.estimator import RiskEstimator
from riskbo.models.outputs import OutputModels
from riskbo.problem.definition import Problem
from riskbo.problem.environment import Distributions, Scenarios
from riskbo.problem.marginals import SCORES
from riskbo.problem.parts import parts_of
from riskbo.problem.randomness import NAME, Randomness
from riskbo.problem.risk import Mean
from riskbo.utils.sampling import sobol

INNER = 256  # draws of the other variables
GRID = np.linspace(-6, 6, 33)  # of a score, before it is refined
REFINEMENTS, REFINED = 6, 4  # rounds, and the cells that each one halves
LONG, WIDE = 300, 12  # rows and columns from which a table's own rows are used
LEAST_BINNED = 30  # rows for that to work
MOST_POINTS = 2**15  # at which the model is asked, for one table
BEYOND_CHANCE = 3e-3  # the level of the test of a correlation
AGREE = 0.15  # within this share, a grid's own variance is used, whose errors are those of its numerator
UNLIKE = 2.0  # the ratio of variances from which a short table's stand-in is not like it
CONSTANT = "By the model, the objective is the same in every outcome here."
FEW_ROWS = "The table has too few rows to tell its columns apart."


class Share(NamedTuple):
    value: float
    note: str = ""


@dataclass(frozen=True)
class _Part:
    """An independent part of the uncertainty, which `width` scores drive. `laws` stand in for a short table."""

    own: Scenarios | Distributions
    laws: Distributions | None

    @property
    def width(self) -> int:
        return self.laws.dimension if self.laws else 1

    def at(self, scores: np.ndarray) -> np.ndarray:
        if self.laws is None or self.laws is self.own:
            return self.own.at_scores(scores)
        return self.laws.values_at(self.laws.at_scores(scores))


def first_order_shares(estimator: RiskEstimator, x: np.ndarray) -> dict[str, Share]:
    """For each uncertain variable. The `estimator` is of the objective, and has reached its tail at `x`."""
    models, objective, rng = estimator.models, estimator.criteria[0], estimator.rng
    problem, seen = (
        models.problem,
        _flat(models.losses(estimator.mean(x[None]), objective), len(estimator.mass)),
    )
    names = [NAME if name.startswith(NAME) else name for name in problem.uncertainty.names]
    if (variance := _variance(seen, estimator.mass)) <= 1e-24 * np.abs(seen).max() ** 2:
        return dict.fromkeys(names, Share(np.nan, CONSTANT))
    parts = [_Part(part, _laws(part)) for part in parts_of(problem.uncertainty)]
    if parts[0].laws and problem.set_environment is not problem.environment:
        return first_order_shares(_across_rows(problem.table, estimator.population, seen), np.array([0.5]))
    ends = np.cumsum([part.width for part in parts])

    def losses(scores: np.ndarray) -> np.ndarray:
        pieces = np.split(scores.reshape(-1, ends[-1]), ends[:-1], axis=1)
        points = np.hstack([part.at(piece) for part, piece in zip(parts, pieces)])
        values = estimator.samples(sampling.mean, points, 1)(x[None])
        return _flat(models.losses(values, objective), len(points)).reshape(scores.shape[:-1])

    inner, shares = (
        ndtri(sobol(INNER if ends[-1] > 1 else 1, ends[-1], rng)),
        dict.fromkeys(names, Share(0.0)),
    )
    is_alike = True
    if any(part.laws not in (None, part.own) for part in parts):
        variance, of_table = losses(ndtri(sobol(16 * INNER, ends[-1], rng))).var(), variance
        is_alike = 1 / UNLIKE < variance / of_table < UNLIKE
    for part, end in zip(parts, ends):
        columns = slice(end - part.width, end)
        if not is_alike:
            shares |= dict.fromkeys(part.own.axes, Share(np.nan, FEW_ROWS))
        elif isinstance(part.own, Randomness) and part.width > 1:
            means = losses(_beside(inner[:64], columns, ndtri(sobol(INNER, part.width, rng)))).mean(1)
            shares[NAME] = Share(min(means.var() / variance, 1))
        elif part.laws:
            for name, direction in zip(part.laws.names, part.laws.directions):
                along = np.zeros(ends[-1])
                along[columns] = direction
                shares[name] = Share(_along(losses, inner, along, variance))
        elif isinstance(part.own, Scenarios):
            shares |= _by_rows(
                part.own, lambda rows, c=columns: losses(_beside(inner[:64], c, rows)), variance, len(inner)
            )
    return {name: shares[name] for name in names}


def _along(losses: Callable, inner: np.ndarray, direction: np.ndarray, variance: float) -> float:
    """The share of the score along a unit `direction`."""
    others = inner - np.outer(inner @ direction, direction)
    grid = GRID
    found = losses(others + grid[:, None, None] * direction)
    for _ in range(REFINEMENTS):
        squares = np.square(found.mean(1) - _cell_masses(grid) @ found.mean(1))
        unsure = np.diff(ndtr(grid)) * np.abs(np.diff(squares))
        added = ((grid[1:] + grid[:-1]) / 2)[unsure.argsort()[-REFINED:]]
        grid, found = (
            np.append(grid, added),
            np.vstack([found, losses(others + added[:, None, None] * direction)]),
        )
        grid, found = grid[grid.argsort()], found[grid.argsort()]
    return _share(found, _cell_masses(grid), variance)


def _share(losses: np.ndarray, mass: np.ndarray, variance: float) -> float:
    """Of the variance, that between the means of the rows of `losses`."""
    between = _variance(losses.mean(1), mass)
    own = between + mass @ losses.var(1)
    return min(between / (own if abs(own / variance - 1) < AGREE else variance), 1)


def _by_rows(table: Scenarios, losses: Callable, variance: float, draws: int) -> dict[str, Share]:
    """The share of a row as a whole, times the share of that which each column explains."""
    weights, most = table.weights / table.weights.sum(), MOST_POINTS // min(draws, 64)
    levels, mass = weights.cumsum() - weights / 2, weights
    if len(table) > most:
        levels, mass = (
            (np.arange(most) + np.random.default_rng(0).random(most)) / most,
            np.full(most, 1 / most),
        )
    found, points = losses(ndtri(levels)[:, None]), table.at_levels(levels[:, None])
    of_row = _share(found, mass, variance)
    if len(table.axes) > 1 and len(mass) < LEAST_BINNED:
        return dict.fromkeys(table.axes, Share(np.nan, FEW_ROWS))
    is_all, means = len(table.axes) == 1, found.mean(1)
    return {
        name: Share(of_row * _explained(column, means, mass, is_all) if of_row else 0.0)
        for name, column in zip(table.axes, points.T)
    }


def _explained(column: np.ndarray, losses: np.ndarray, mass: np.ndarray, is_all: bool) -> float:
    """The variance between groups of neighbouring values, less what chance alone would put there (omega squared)."""
    distinct, groups = np.unique(column, return_inverse=True)
    if (
        len(distinct) > (count := int(2 * np.sqrt(len(mass)) if len(mass) >= LONG else np.sqrt(len(mass))))
        and not is_all
    ):
        shares = np.bincount(groups, mass)
        groups = np.unique(((shares.cumsum() - shares / 2) * count).astype(int), return_inverse=True)[1][
            groups
        ]
    totals = np.bincount(groups, mass)
    share = _variance(np.bincount(groups, mass * losses) / totals, totals) / _variance(losses, mass)
    by_chance = 0.0 if is_all else (len(totals) - 1) * (mass @ mass) / (1 - mass @ mass)
    return float(np.clip((share - by_chance) / (1 - by_chance), 0, 1))


def _laws(part: Scenarios | Distributions) -> Distributions | None:
    """A part's own distributions, or those that stand in for a short table's unit columns."""
    if isinstance(part, Distributions):
        return part
    if not 1 < len(part.axes) <= WIDE or len(part) >= LONG:
        return None
    weights, laws, scores = part.weights / part.weights.sum(), {}, []
    for name, column in zip(part.axes, part.points.T):
        values, places = np.unique(column, return_inverse=True)
        under = np.bincount(places, weights).cumsum()
        quantiles = values[np.searchsorted(under[:-1], ndtr(SCORES))]
        laws[name] = {"discrete": True, "quantiles": quantiles.tolist(), "bounded": True}
        scores.append(ndtri((under + np.append(0, under[:-1])) / 2)[places])
    covariance = np.cov(scores, aweights=weights, ddof=0)
    correlation = covariance / np.sqrt(np.outer(covariance.diagonal(), covariance.diagonal()))
    half = max(len(part) - 2, 1) / 2  # with no dependence, (1 + r) / 2 has the distribution Beta(half, half)
    is_real = stats.beta.sf((1 + np.abs(correlation)) / 2, half, half) < BEYOND_CHANCE / 2
    sizes, vectors = np.linalg.eigh(np.where(is_real, correlation, 0))
    root = vectors * np.sqrt(sizes.clip(1e-9))
    root /= np.linalg.norm(root, axis=1, keepdims=True)
    return Distributions(laws, correlation=root @ root.T)


def _across_rows(table: Scenarios, rows: np.ndarray, losses: np.ndarray) -> RiskEstimator:
    """A model of a whole table's losses as a function of its columns, which the study's own models are not."""
    problem = Problem({"\0": (0, 1)}, table, Mean())
    inputs = np.column_stack([np.full(len(rows), 0.5), rows[:, : table.dimension]])
    models = OutputModels.of(problem, inputs, {"value": Column(losses, np.full(len(rows), np.nan))})
    return RiskEstimator(models, problem.criteria, np.random.default_rng(0), nodes=LONG, population=LONG)


def _beside(inner: np.ndarray, columns: slice, outer: np.ndarray) -> np.ndarray:
    """Each of the `outer` scores of one part, beside all `inner` ones of the others."""
    scores = np.tile(inner, (len(outer), 1, 1))
    scores[..., columns] = outer[:, None]
    return scores


def _cell_masses(grid: np.ndarray) -> np.ndarray:
    return np.diff(ndtr((grid[1:] + grid[:-1]) / 2), prepend=0, append=1)


def _variance(values: np.ndarray, mass: np.ndarray) -> float:
    return float(mass @ np.square(values - mass @ values))


def _flat(losses: np.ndarray, count: int) -> np.ndarray:
    return np.broadcast_to(losses.ravel(), count).astype(float)
