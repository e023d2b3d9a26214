"""Quasi-random numbers that never touch the global random state."""

from functools import cache

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc


def sobol(count: int, dimension: int, rng: np.random.Generator) -> np.ndarray:
    """Scrambled Sobol points (count x dimension), strictly inside the unit cube.

    With a `RandomState`, SciPy scrambles as torch does. So these are the points of BoTorch's samplers.
    """
    if count == 0 or dimension == 0:
        return np.empty((count, dimension))
    engine = qmc.Sobol(dimension, seed=np.random.RandomState(rng.integers(2**31)))
    points = engine.random_base2((int(count) - 1).bit_length())[:count]
    points[0] = points[0].astype(np.float32)  # as torch rounds it
    return points.clip(1e-9, 1 - 1e-9)


def antithetic_normals(count: int, dimension: int, rng: np.random.Generator) -> np.ndarray:
    """Sobol normals (count x dimension) in opposite pairs, so that their mean is exactly zero."""
    half = ndtri(sobol(count // 2, dimension, rng))
    return np.concatenate([half, -half, np.zeros((count % 2, dimension))])


def symmetric_normals(count: int) -> np.ndarray:
    """Evenly spaced normal quantiles, scaled to a variance of exactly one."""
    quantiles = ndtri((np.arange(count) + 0.5) / count)
    return quantiles / quantiles.std()


@cache
def batch_normals(count: int, q: int) -> np.ndarray:
    """Sobol normals (q x count) in opposite pairs. If there are q pairs, their covariance is exactly the identity."""
    left, sizes, right = np.linalg.svd(
        antithetic_normals(count, q, np.random.default_rng(0)).T, full_matrices=False
    )
    normals = left * (sizes > 1e-9) @ right
    return normals / normals.std(1, keepdims=True)
