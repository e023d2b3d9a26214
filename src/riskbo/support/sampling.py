"""Quasi-random numbers that never touch the global random state."""

import numpy as np
import torch
from scipy.special import ndtri
from torch.quasirandom import SobolEngine


def sobol(count: int, dimension: int, rng: np.random.Generator) -> np.ndarray:
    """Scrambled Sobol points (count x dimension), strictly inside the unit cube."""
    if count == 0 or dimension == 0:
        return np.empty((count, dimension))
    engine = SobolEngine(dimension, scramble=True, seed=int(rng.integers(2**31)))
    points = engine.draw(count, dtype=torch.float64).numpy()
    points[0] = points[0].astype(np.float32)  # torch rounds this one to its default dtype, whichever that is
    return points.clip(1e-9, 1 - 1e-9)


def grid(decisions: np.ndarray, w: np.ndarray) -> np.ndarray:
    """Every decision beside every environment point (X L x d)."""
    return np.hstack([decisions.repeat(len(w), 0), np.tile(w, (len(decisions), 1))])


def antithetic_normals(count: int, dimension: int, rng: np.random.Generator) -> np.ndarray:
    """Sobol normals (count x dimension) in opposite pairs, so that their mean is exactly zero."""
    half = ndtri(sobol(count // 2, dimension, rng))
    return np.concatenate([half, -half, np.zeros((count % 2, dimension))])


def symmetric_normals(count: int) -> np.ndarray:
    """Evenly spaced normal quantiles, scaled to a variance of exactly one."""
    quantiles = ndtri((np.arange(count) + 0.5) / count)
    return quantiles / quantiles.std()


def tail_strata(
    worst_first: np.ndarray,
    weights: np.ndarray,
    alpha: float,
    count: int,
    rng: np.random.Generator,
    *,
    even: float = 0.15,
) -> tuple[np.ndarray, np.ndarray]:
    """Up to `count` rows that stand for all, and their weights: one from each stratum of a ranking.

    With u the probability of being worse, strata have the density 1 / max(u, 1 - alpha)^2, which puts half of
    them beyond `alpha` and most others close to it. The share `even` is spread over everything instead.
    """
    tail, grid = 1 - alpha, np.append(0, np.geomspace(1 - alpha, 1, 200))
    focus = np.append(0, 2 - tail / grid[1:]) / (2 - tail)
    edges = np.interp(np.linspace(0, 1, count + 1), even * grid + (1 - even) * focus, grid)
    levels = edges[:-1] + rng.random(count) * np.diff(edges)
    members = worst_first[np.searchsorted(weights[worst_first].cumsum(), levels).clip(max=len(weights) - 1)]
    rows, merged = np.unique(members, return_inverse=True)
    return rows, np.bincount(merged, np.diff(edges))
