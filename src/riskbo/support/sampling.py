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
    return engine.draw(count, dtype=torch.float64).numpy().clip(1e-9, 1 - 1e-9)


def antithetic_normals(count: int, dimension: int, rng: np.random.Generator) -> np.ndarray:
    """Sobol normals (count x dimension) in opposite pairs, so that their mean is exactly zero."""
    half = ndtri(sobol(count // 2, dimension, rng))
    return np.concatenate([half, -half, np.zeros((count % 2, dimension))])


def symmetric_normals(count: int) -> np.ndarray:
    """Evenly spaced normal quantiles, scaled to a variance of exactly one."""
    quantiles = ndtri((np.arange(count) + 0.5) / count)
    return quantiles / quantiles.std()
