"""A few points that stand for many: cut a weighted population into strata, and take one point from each."""

import numpy as np

TINY = 1e-300


def stratified(coordinates: np.ndarray, density: np.ndarray, count: int) -> np.ndarray:
    """Each point's stratum, of up to `count` that hold equal shares of `density`. `coordinates` are K x N.

    As in a k-d tree, every stratum is cut in two along the coordinate in which it is widest, until there are enough.
    """
    stratum = np.zeros(len(density), int)
    quotas = np.array([count])
    rows = np.arange(len(density))
    while quotas.max() > 1:
        widest = _variances(coordinates, density, stratum).argmax(0)
        order = np.lexsort((coordinates[widest[stratum], rows], stratum))
        totals = np.bincount(stratum, density)
        before = np.empty(len(density))
        before[order] = density[order].cumsum() - density[order] / 2
        share = (before - (totals.cumsum() - totals)[stratum]) / (totals[stratum] + TINY)
        lower = np.maximum(quotas // 2, 1)
        is_upper = (share > (lower / quotas)[stratum]) & (quotas[stratum] > 1)
        used, stratum = np.unique(2 * stratum + is_upper, return_inverse=True)
        quotas = np.column_stack([lower, quotas - lower]).ravel()[used]
    return stratum


def central_members(values: np.ndarray, mass: np.ndarray, stratum: np.ndarray) -> np.ndarray:
    """The row of each stratum whose `values` (K x N) lie nearest to its mean: the midpoint rule."""
    offsets = values - _means(values, mass, stratum)[:, stratum]
    spreads = _variances(values, mass, stratum)[:, stratum]
    return _least_of_each((offsets**2 / (spreads + TINY)).sum(0), stratum)


def random_members(mass: np.ndarray, stratum: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A row of each stratum, drawn by its mass. That is unbiased whatever is evaluated there."""
    return _least_of_each(np.log(rng.exponential(size=len(mass))) - np.log(mass + TINY), stratum)


def _means(values: np.ndarray, weights: np.ndarray, stratum: np.ndarray) -> np.ndarray:
    return np.array([np.bincount(stratum, weights * row) for row in values]) / (
        np.bincount(stratum, weights) + TINY
    )


def _variances(values: np.ndarray, weights: np.ndarray, stratum: np.ndarray) -> np.ndarray:
    return _means((values - _means(values, weights, stratum)[:, stratum]) ** 2, weights, stratum)


def _least_of_each(keys: np.ndarray, stratum: np.ndarray) -> np.ndarray:
    order = np.lexsort((keys, stratum))
    return order[np.unique(stratum[order], return_index=True)[1]]
